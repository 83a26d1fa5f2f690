"""The paper's method in cvxpy: successive convex approximation of a relaxation, and rounding.

The two models are public, to take apart and to step by hand.

    relaxation    the relaxation as a disciplined convex program, with log-sum-exp constraints
    geometric     the same as a geometric program, with posynomials
    base          what the two have in common
    amgm          the AM-GM bound, which makes the objective affine
    pairs         the variables of a model, and the terms of its constraints
    algorithms/   condensation, rounding, and the methods `paper` and `convex` that are made of them
    user/         user-defined constraints
    solvers/      compiling a problem, and calling a solver
"""

from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.relaxation import Relaxation

__all__ = ["GeometricRelaxation", "Relaxation"]
