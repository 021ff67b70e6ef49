"""The `monte_carlo` and `quasi_monte_carlo` methods."""

PRICERS = ()
