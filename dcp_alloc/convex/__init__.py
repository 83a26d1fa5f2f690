"""The paper's method in cvxpy: successive convex approximation of a relaxation, and rounding.

The paper is Byun, Kansanen, Balasingham and Gil, "Achieving Fair Spectrum Allocation and Reduced Spectrum
Handoff in Wireless Sensor Networks: Modeling via Biobjective Optimization", 2014. Numbers in brackets are its
equations. A pair is a link on a channel. It is used if x = 1, and then sends with a share p of its budget.

    Ω(f1)   maximise f1 = Σ over links of w ln Σ x     proportional fairness, with the weights w
    Ω(f2)   maximise f2 = Σ L x                        kept pairs; L is 1 where the previous plan had the pair
    c1      x (Σ F x p + u) <= p   for each pair       the SINR target; F and u are normalized gain and noise
    c2      Σ x p <= 1             for each sender     the budget, of which p is a share

The relaxation lets x lie between 0 and 1. In β = ln x and γ = ln p, the constraints are then convex.

The two models are public, to take apart and to step by hand.

    relaxation     the relaxation as a disciplined convex program, with log-sum-exp constraints
    geometric      the same as a geometric program, with posynomials
    stepped        their public steps: start, condense, solve, round
    base           what the two share: the expressions, the objectives, (13) and (20)
    objective      f1, f2 or the user's, condensed
    amgm           the AM-GM bound
    pairs          the variables of a model, and the terms of its constraints
    named          constraints by name, and their dual variables
    sensitivity    what each limit costs, per dB
    comparison     Algorithm 1, timed on each solver
    algorithms/    condensation, rounding, and the methods `paper` and `convex` that are made of them
    expressions/   the change of variables and the condensation, for any cvxpy expression
    user/          the user's objective and constraints
    solvers/       compiling a problem, and calling a solver
"""

from dcp_alloc.convex.comparison import compare_solvers
from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.relaxation import Relaxation

__all__ = ["GeometricRelaxation", "Relaxation", "compare_solvers"]
