"""Signomial programming on cvxpy, by successive convex approximation. It knows no network, and is not public.

program     `SignomialProgram`: the condensed constraints, the slack and its penalty
objective   a condensed objective
amgm        the AM-GM bound, put wherever a sum of exponentials stands on the wrong side
log_space   the change of variables x = e^β, which turns posynomials into log-sum-exps
products    multiplies out the products and ratios whose factors can be 0 or negative
geometric   the way back, for a problem that is to be solved with `gp=True`
"""
