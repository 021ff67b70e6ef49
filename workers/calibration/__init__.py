"""From an option chain to a model: forwards, the quotes worth fitting, the fit, and its prices."""
