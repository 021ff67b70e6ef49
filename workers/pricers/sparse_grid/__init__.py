"""The `sparse_grid` method."""
