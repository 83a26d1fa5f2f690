"""From any expression of a model to one that a convex solver takes.

trees       substituting into, evaluating and printing cvxpy expressions
log_space   the change of variables x = e^β, which turns posynomials into log-sum-exps
condenser   puts the AM-GM bound wherever a sum of exponentials stands on the wrong side
gp_atoms    states the result for `gp=True`
"""
