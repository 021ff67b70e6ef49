"""Black-Scholes formulas that carry their own rounding error and derivatives."""
