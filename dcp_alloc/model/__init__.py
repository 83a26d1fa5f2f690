"""The problem, in NumPy alone: the network, plans, their objectives, and what makes one feasible."""
