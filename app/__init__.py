"""The front door: HTTP routes, the command line, and the processes behind them."""
