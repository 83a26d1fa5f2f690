"""Errors, the clock and array types. Nothing here knows of networks."""
