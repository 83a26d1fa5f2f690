"""Networks, plans, least powers, objectives and verification, in NumPy alone."""
