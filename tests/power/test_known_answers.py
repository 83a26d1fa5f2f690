"""`exact` and `convex` reach the best plans of problems from the literature, and no bound is below those."""

from functools import cache
from itertools import product

import cvxpy as cp
import numpy as np
import pytest
from numpy.random import default_rng

import dcp_alloc as da
from references import hard_problems
from references.power_baselines import Channel
from tests.convex.formulation.by_link import least_power, sum_rate
from tests.convex.test_power_control import MAPEL, TUTORIAL


def net(H, noise_mw, budget_mw, target_db, **keys):
    return da.Network.from_links(
        H, rows="receivers", noise_mw=noise_mw, max_power_mw=budget_mw, min_sinr_db=target_db, **keys
    )


def efficiency_under_floors():
    keys = {
        "objective": lambda m: cp.Maximize(0.18 * cp.sum(m.rate) / (0.4 + cp.sum(m.mw) / 0.35)),
        "constraints": lambda m: [0.18 * m.rate >= 1.5],
    }
    return net(default_rng(4).exponential(size=(4, 4, 4)) * 1e-11, 2.266e-15, 10, -60), keys, 6.04


def interference_limits():
    rng = default_rng(0)
    H = rng.exponential(size=(5, 5, 8)) * (0.01 + np.eye(5))[:, :, None]
    G = rng.exponential(size=(5, 8))

    def limits(m):
        return [(G[m.link, k] * (m.channel == k)) @ m.mw <= 1e-3 for k in range(4)]

    return net(H, 1e-4, 1, -120), {"objective": sum_rate, "constraints": limits}, 122.11


def binary_power_control():
    """For two links on one channel, each is best either off or at full power (Gjendemsjø et al.)."""
    network = net([[1.0, 0.05], [0.08, 0.7]], 0.1, 1, None)
    corners = np.array(list(product([0.0, 1.0], repeat=2)))[:, None]
    return network, {"objective": sum_rate}, Channel.of(network).rates(corners).sum(axis=1).max()


def downlink_sum_rate():
    """Each channel goes to its best receiver, and the power is water-filled (Jang and Lee)."""
    gains = default_rng(1).exponential(size=(3, 4))
    network, _ = hard_problems.downlink(gains)
    best = np.sort(gains.max(axis=0))[::-1]
    level = ((10 + np.cumsum(1 / best)) / np.arange(1, 5)).min()
    return (
        network.replace(min_sinr_db=None),
        {"objective": sum_rate},
        np.log2(np.maximum(level * best, 1)).sum(),
    )


def efficiency_of_one_link():
    """The best is a water-filling, at some level (Miao, Himayat and Li)."""
    gains = default_rng(2).exponential(size=6) * 20
    mw = np.maximum(np.linspace(0, 1, 100_000)[:, None] - 1 / gains, 0)
    best = (np.log2(1 + gains * mw).sum(axis=1) / (0.5 + 2 * mw.sum(axis=1))).max()
    keys = {"objective": lambda m: cp.Minimize(-cp.sum(m.rate) / (0.5 + 2 * cp.sum(m.mw)))}
    return net(gains[None, None], 1, 10, None), keys, -best


PROBLEMS = {
    "a rate under a floor on another": hard_problems.rate_target,
    "pairing 6 + 6": lambda: hard_problems.pairing(6, 4),
    "pairing 20 + 20": lambda: hard_problems.pairing(20, 5),
    "an epigraph, link by link": hard_problems.epigraph_loop,
    "no target": lambda: (
        net(default_rng(4).exponential(size=(6, 6, 1)), 1, 1e6, None),
        {"objective": sum_rate},
        22.15,
    ),
    "efficiency under floors": efficiency_under_floors,
    "interference limits": interference_limits,
    "MAPEL": lambda: (
        MAPEL.replace(min_sinr_db=None),
        {"objective": lambda m: cp.Maximize(MAPEL.weight @ m.rate)},
        4.65599,
    ),
    "least power": lambda: (
        TUTORIAL,
        {"objective": least_power, "constraints": lambda m: [m.sinr >= 2]},
        17.001365,
    ),
    "binary power control": binary_power_control,
    "the sum rate of a downlink": downlink_sum_rate,
    "the efficiency of one link": efficiency_of_one_link,
}
problem = cache(lambda name: PROBLEMS[name]())


@pytest.mark.parametrize("method", ["exact", "convex"])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_the_best_plan_is_reached(name, method):
    network, keys, best = problem(name)
    result = da.solve(network, method, **keys)
    assert da.verify(network, result.plan, constraints=keys.get("constraints"))
    assert result.objective == pytest.approx(best, rel=0.01)
    if method == "exact":
        assert (
            min(result.objective, best) >= result.objective_bound
            or max(result.objective, best) <= result.objective_bound
        )
        assert (result.status in ("within_gap", "optimal")) == (result.objective_gap <= 0.005)


def test_the_papers_index_is_no_worse_than_that_of_the_fairest_plan():
    network = da.random_network(4, 8, seed=7, hold=0)

    def index(m):
        share = m.channels / network.weight
        return cp.Maximize(cp.sum(share) ** 2 / cp.sum_squares(share) / 4)

    assert da.solve(network, "convex", objective=index).objective >= 0.997
