"""The `tree` and `random_tree` methods."""

PRICERS = ()
