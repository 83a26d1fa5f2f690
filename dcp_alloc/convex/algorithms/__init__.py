"""The algorithms that run on the models.

condensation   Algorithm 1: successive convex approximation
rounding       Algorithm 2: iterative rounding
subproblems    the three problems that they solve: fairness, stability and their Chebyshev trade-off
step_solver    one convex solve, checked, with retries and fallback solvers
pipeline       what the two methods share
paper          the method `paper`, as printed
tuned/         the method `convex`
min_outage     the powers of least outage on fixed channels, for `powers="safest"`
"""
