"""The `exercise_boundary` method."""

PRICERS = ()
