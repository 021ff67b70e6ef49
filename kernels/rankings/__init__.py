"""Payoffs that depend on how normal variables rank: performance awards and rainbows."""
