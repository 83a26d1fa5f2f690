"""Compiling a cvxpy problem once, and calling a solver on it."""
