"""Sparse-grid quadrature against the standard normal density (Gerstner, chapters 7 and 8)."""
