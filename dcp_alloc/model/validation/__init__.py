"""Checks of what a user passes in: values, pandas labels, units and sizes."""
