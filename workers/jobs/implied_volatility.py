"""Implied volatilities as queued work."""

HANDLERS = {}
