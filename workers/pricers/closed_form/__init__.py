"""The `closed_form` method."""
