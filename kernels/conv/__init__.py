"""Prices as convolutions, computed by Fourier transform (Leentvaar; Lord, Fang, Bervoets and Oosterlee 2008)."""
