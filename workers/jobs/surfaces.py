"""Surfaces and risk runs as queued work."""

HANDLERS = {}
