"""Paths of prices and rates, from standard normal or uniform variables. Arrays are (steps, points)."""
