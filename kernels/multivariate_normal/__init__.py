"""Multivariate normal probabilities, many at a time (Gerstner, section 8.3.2)."""
