"""The mathematics: numbers and arrays in, estimates out."""
