"""A protected receiver, and the best plan that respects it: an integer program over all sets."""

import cvxpy as cp
import numpy as np

import dcp_alloc as da
from references.integer_program import IntegerProgram


def heard_mw(network, plan, gain):
    return sum(
        gain[network.links.index(row[:2]), network.channels.index(row.channel)] * 10 ** (row.power_dbm / 10)
        for row in plan
    )


def case(links, channels, seed):
    """A network, the gains to a receiver in its field, and a tenth of what the free optimum sends there."""
    network, rng = da.random_network(links, channels, seed, hold=0), np.random.default_rng([seed, 7])
    distance = np.linalg.norm(network.positions_m[network.sender] - rng.uniform(0, 100, 2), axis=1)
    gain = 1e3 * np.maximum(distance, 1)[:, None] ** -3.0 * 10 ** (rng.normal(0, 6, network.shape) / 10)
    return network, gain, heard_mw(network, da.solve(network, gap=1e-4 * links).plan, gain) / 10


def protect(gain, limit_mw):
    def constraints(model):
        if model.gp:
            return [gain[model.link, model.channel] @ model.mw <= limit_mw]
        return [cp.log_sum_exp(model.log_mw + np.log(gain[model.link, model.channel])) <= np.log(limit_mw)]

    return constraints


def optimum(network, gain, limit_mw):
    """The greatest served weight, and the greatest fairness with it."""
    program = IntegerProgram(network)
    program.require(np.tensordot(gain, program.mw) / limit_mw, at_most=1)
    return program.maximise(program.served_weight), program.maximise(program.fairness)
