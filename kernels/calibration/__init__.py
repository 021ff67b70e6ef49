"""Fitting models to implied volatilities."""
