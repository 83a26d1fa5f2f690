"""Fair channel and power allocation for wireless sensor networks.

The cvxpy model is in `dcp_alloc.convex`.
"""

from dcp_alloc.formats.plans import Plan
from dcp_alloc.formats.reading import read
from dcp_alloc.model.errors import InputError, InputWarning, NoPlanError
from dcp_alloc.model.generate import random_network
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.verify import Verdict, verify
from dcp_alloc.result import Front, Interrupted, Result
from dcp_alloc.solve import certify, pareto, solve

__version__ = "0.1.0"

__all__ = [
    "Assignment",
    "Front",
    "InputError",
    "InputWarning",
    "Interrupted",
    "Network",
    "NoPlanError",
    "Plan",
    "Result",
    "Verdict",
    "certify",
    "pareto",
    "random_network",
    "read",
    "solve",
    "verify",
]
