"""Averages of one asset's prices: the laws of arithmetic and geometric ones, and a grid for cash dividends."""
