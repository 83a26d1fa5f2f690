"""The paper's method in cvxpy. `Relaxation` is the model, to take apart and to step by hand."""

from dcp_alloc.convex.relaxation import Relaxation

__all__ = ["Relaxation"]
