"""The paper's method in cvxpy. The two models are public, to take apart and to step by hand."""

from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.relaxation import Relaxation

__all__ = ["GeometricRelaxation", "Relaxation"]
