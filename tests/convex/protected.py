"""A protected receiver, and the best plan that respects it: an integer program over all sets."""

import cvxpy as cp
import numpy as np
from scipy import optimize

import dcp_alloc as da
from tests import brute_force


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
    links, channels = network.shape
    sets = [(s, *found) for s in range(channels) for found in brute_force.channel_sets(network, s)[1:]]
    power = np.zeros((links, len(sets)))
    for column, (_, members, power_mw) in enumerate(sets):
        power[list(members), column] = power_mw
    on = np.array([s for s, _, _ in sets])
    # One more variable for each link and count of channels.
    link, count = np.repeat(np.arange(links), channels), np.tile(np.arange(1, channels + 1), links)
    own = link == np.arange(links)[:, None]

    def rows(of_sets=None, of_counts=None):
        size = len(of_counts if of_sets is None else of_sets)
        parts = (of_sets, len(sets)), (of_counts, len(link))
        return np.hstack([np.zeros((size, width)) if part is None else part for part, width in parts])

    budget_mw = 10 ** (network.max_power_dbm[network.sender] / 10)
    rules = [
        optimize.LinearConstraint(rows(on == np.arange(channels)[:, None]), ub=1),
        optimize.LinearConstraint(rows(of_counts=own), ub=1),
        optimize.LinearConstraint(rows(power > 0, -1 * own * count), 0, 0),
        optimize.LinearConstraint(rows(power / budget_mw[:, None]), ub=1),
        optimize.LinearConstraint(rows((power * gain[:, on]).sum(axis=0, keepdims=True) / limit_mw), ub=1),
    ]
    best = []
    for value in (network.weight[link], network.weight[link] * np.log(count)):
        [objective] = rows(of_counts=value[None])
        found = optimize.milp(-objective, constraints=rules, integrality=1, bounds=(0, 1))
        assert found.success
        best.append(-found.fun)
        rules.append(optimize.LinearConstraint(objective, lb=best[0] - 1e-6))
    return best
