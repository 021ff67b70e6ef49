"""Europeans under a table of local volatility, by Dupire's forward equation."""
