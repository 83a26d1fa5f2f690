"""Other objectives of channels and a lower limit, each with its optimum by an integer program."""

import math
from typing import Any

import cvxpy as cp
import numpy as np

import dcp_alloc as da
from references.integer_program import IntegerProgram

OBJECTIVES = {
    "max-min": lambda model: cp.Maximize(cp.min(model.log_channels)),
    "total channels": lambda model: cp.Maximize(cp.log_sum_exp(model.log_use)),
    "least power": lambda model: cp.Minimize(cp.log_sum_exp(model.log_mw)),
}
LOWER_LIMIT = "fairness under a lower limit"
NAMES = (*OBJECTIVES, LOWER_LIMIT)
DEFAULT = "fairness, the default"


def lower_limit(network: da.Network) -> tuple[int, int]:
    """The lightest link, and three channels more than the fairest plan gives it."""
    link = int(network.weight.argmin())
    return link, int(da.solve(network, "greedy", tradeoff=(1, 0)).use[link].sum()) + 3


def arguments(name: str, network: da.Network) -> dict[str, Any]:
    if name in OBJECTIVES:
        return {"objective": OBJECTIVES[name]}
    if name == DEFAULT:
        return {}
    link, least = lower_limit(network)
    return {"constraints": lambda model: [cp.log_sum_exp(model.log_use[model.link == link]) >= np.log(least)]}


def optimum(name: str, network: da.Network) -> float:
    """In the units of `Result.objective`, with the greatest served weight."""
    program = IntegerProgram(network)
    if name == LOWER_LIMIT:
        link, least = lower_limit(network)
        program.require(program.channels[link], at_least=least)
    program.maximise(program.served_weight)
    if name == "max-min":
        program.require(program.channels - program.t, at_least=0)
        return math.log(program.maximise(program.t))
    if name == "total channels":
        return math.log(program.maximise(program.channels.sum(axis=0)))
    if name == "least power":
        unit_mw = program.mw[program.mw > 0].min()
        return math.log(-unit_mw * program.maximise(-program.mw.sum(axis=(0, 1)) / unit_mw))
    return program.maximise(program.fairness)
