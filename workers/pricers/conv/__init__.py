"""The `conv` method."""
