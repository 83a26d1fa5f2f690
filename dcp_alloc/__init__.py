"""Fair channel and power allocation for wireless sensor networks.

The cvxpy models are in `dcp_alloc.convex`, and the plots in `dcp_alloc.plots`. No other module is public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dcp_alloc.formats.plans import Plan
from dcp_alloc.formats.reading import read
from dcp_alloc.model.errors import InputError, InputWarning, NoPlanError
from dcp_alloc.model.generate import random_network
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.verify import Verdict, verify
from dcp_alloc.result import Front, Interrupted, Result
from dcp_alloc.solve import certify, judge, pareto, safest_powers, solve
from dcp_alloc.studies.epochs import Dynamics, replay

if TYPE_CHECKING:
    from dcp_alloc.studies.reproduction import Reproduction, reproduce
    from dcp_alloc.studies.runner import study
    from dcp_alloc.studies.simulation import Simulation, simulate

__version__ = "0.1.0"

__all__ = [
    "Assignment",
    "Dynamics",
    "Front",
    "InputError",
    "InputWarning",
    "Interrupted",
    "Network",
    "NoPlanError",
    "Plan",
    "Reproduction",
    "Result",
    "Simulation",
    "Verdict",
    "certify",
    "judge",
    "pareto",
    "random_network",
    "read",
    "replay",
    "reproduce",
    "safest_powers",
    "simulate",
    "solve",
    "study",
    "verify",
]

# These bring pandas or cvxpy with them, so they are imported on first use.
_STUDIES = {
    "Reproduction": "reproduction",
    "reproduce": "reproduction",
    "study": "runner",
    "Simulation": "simulation",
    "simulate": "simulation",
}


def __getattr__(name: str) -> Any:
    if name in ("convex", "plots"):
        return import_module(f"{__name__}.{name}")
    if name in _STUDIES:
        return getattr(import_module(f"{__name__}.studies.{_STUDIES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
