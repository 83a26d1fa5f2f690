"""The best set of links for one channel at given prices, and the local search that is built on it."""
