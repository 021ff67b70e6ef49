"""A chain to calibrate to, from a table in any form that a batch takes, a grid of volatilities, or a JSON body."""

from app.readers.calibration.files import ChainFile, read_chain

__all__ = ["ChainFile", "read_chain"]
