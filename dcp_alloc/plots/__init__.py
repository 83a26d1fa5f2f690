"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from dcp_alloc.plots.allocation import plan
from dcp_alloc.plots.epochs import timeline
from dcp_alloc.plots.holding import reliability
from dcp_alloc.plots.relaxation import convergence, relaxed_values, sensitivities
from dcp_alloc.plots.slots import slotframe
from dcp_alloc.plots.solvers import solver_times
from dcp_alloc.plots.topology import network_map
from dcp_alloc.plots.tradeoff import front

__all__ = [
    "convergence",
    "front",
    "network_map",
    "plan",
    "relaxed_values",
    "reliability",
    "sensitivities",
    "slotframe",
    "solver_times",
    "timeline",
]
