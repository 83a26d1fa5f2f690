"""No valid plan beats a bound on an objective. An independent search tries, on many small networks."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.power.pricing import Pricer, Prices
from dcp_alloc.support.clock import Clock
from references.random_search import Air
from tests.networks import examples
from tests.properties.grammar import mw_of, rows_of
from tests.properties.outcomes import outcome, with_outcomes

seeds = st.integers(0, 2**32)


def network_of(rng, links, channels):
    """SNRs are from -20 to 80 dB, and the noise and the budgets are near 1 mW."""
    nodes = rng.choice([links + 1, 2 * links, 2 * links])
    ends = [(a, b) for a in range(nodes) for b in range(nodes) if a != b]
    pairs = [ends[i] for i in rng.permutation(len(ends))[:links]]
    if nodes == 2 * links and rng.random() < 0.7:
        pairs = [(2 * i, 2 * i + 1) for i in range(links)]
    snr_db = rng.uniform(-20, 80)
    gain_db = rng.normal(snr_db - rng.choice([-5, 5, 15, 30]), rng.choice([3, 10]), (nodes, nodes, channels))
    gain_db[rng.random(gain_db.shape) < 0.1] = -np.inf
    for tx, rx in pairs:
        gain_db[tx, rx] = rng.normal(snr_db, 5, channels)
    targets = [None, -60, min(10, snr_db - 10), snr_db - 15]
    choices = {
        "power_levels_dbm": -(rng.uniform(1, 30, rng.integers(1, 5)) ** 2) / 30,
        "avoid": [np.flatnonzero(rng.random(channels) < 0.2) for _ in pairs],
        "max_channels": 1,
        "previous": [(int(node), int(s)) for node, s in np.argwhere(rng.random((nodes, channels)) < 0.4)],
        "fading_db": rng.uniform(0, 2, gain_db.shape),
    }
    keys = {key: value for key, value in choices.items() if rng.random() < 0.25}
    return da.Network(
        gain_db,
        pairs,
        weight=rng.uniform(1, 5, links),
        min_sinr_db=[targets[i] for i in rng.integers(4, size=links)]
        if rng.random() < 0.4
        else targets[rng.integers(4)],
        max_power_dbm=rng.uniform(0, 2, nodes),
        noise_dbm=rng.uniform(-1, 1, (nodes, channels)),
        reliability=0.9 if "fading_db" in keys else None,
        quiet=True,
        **keys,
    )


def objective_of(rng, links):
    """Its name, the function, and what is maximised in NumPy, from rates and powers."""
    w = rng.uniform(0.2, 3, links)
    signed = w * rng.choice([1, 1, -1], links)
    price = 10 ** rng.uniform(-1, 2)
    choices = {
        "sum": (lambda m: cp.Maximize(w @ m.rate), lambda r, mw: r @ w),
        "signed": (
            lambda m: cp.Maximize(signed @ m.rate + 0.1 * cp.sum(m.mw)),
            lambda r, mw: r @ signed + 0.1 * mw.sum((1, 2)),
        ),
        "log": (lambda m: cp.Maximize(w @ cp.log(0.01 + m.rate)), lambda r, mw: np.log(0.01 + r) @ w),
        "geometric mean": (
            lambda m: cp.Maximize(cp.geo_mean(m.rate)),
            lambda r, mw: r.prod(1) ** (1 / links),
        ),
        "min": (lambda m: cp.Maximize(cp.min(m.rate)), lambda r, mw: r.min(1)),
        "priced": (
            lambda m: cp.Maximize(cp.sum(cp.log(1 + m.sinr)) - price * cp.sum(m.mw) - 0.2 * cp.sum(m.use)),
            lambda r, mw: np.log(2) * r.sum(1) - price * mw.sum((1, 2)) - 0.2 * (mw > 0).sum((1, 2)),
        ),
        "efficiency": (
            lambda m: cp.Maximize(cp.sum(m.rate) / (1 / price + cp.sum(m.mw))),
            lambda r, mw: r.sum(1) / (1 / price + mw.sum((1, 2))),
        ),
        "least power": (lambda m: cp.Minimize(cp.sum(m.mw)), lambda r, mw: -mw.sum((1, 2))),
        "channels": (
            lambda m: cp.Maximize(w @ cp.sqrt(m.channels)),
            lambda r, mw: np.sqrt((mw > 0).sum(2)) @ w,
        ),
    }
    name = rng.choice(list(choices))
    return name, *choices[name]


def constraints_of(rng, air, witness):
    """The function, and the same in NumPy. The witness meets them."""
    rate = air.rates(witness[None])[0]
    gain = rng.exponential(size=witness.shape)
    floor, ceiling, heard = (
        rate * rng.uniform(0.3, 0.99),
        1.1 * rate[0] + 1e-3,
        1.01 * (gain * witness).sum() + 1e-9,
    )
    most = (witness[:, 0] > 0).sum()
    choices = [
        (lambda m: m.rate >= floor, lambda r, mw: (r >= floor).all(1)),
        (lambda m: m.rate[0] <= ceiling, lambda r, mw: r[:, 0] <= ceiling),
        (lambda m: gain[m.link, m.channel] @ m.mw <= heard, lambda r, mw: (gain * mw).sum((1, 2)) <= heard),
        (lambda m: (m.channel == 0) @ m.use <= most, lambda r, mw: (mw[..., 0] > 0).sum(1) <= most),
    ]
    chosen = [each for each in choices if rng.random() < 0.25]
    return (
        lambda m: [written(m) for written, _ in chosen],
        lambda r, mw: np.all([np.ones(len(r), dtype=bool), *(is_met(r, mw) for _, is_met in chosen)], axis=0),
    )


def check_a_bound(seed, *, solves):
    """Returns the outcomes. A random valid plan is certified, so that the bound cannot lean on a good one."""
    rng = np.random.default_rng(seed)
    network = network_of(rng, *[(2, 1), (3, 1), (4, 1), (2, 2), (3, 2), (2, 3)][rng.integers(6)])
    air = Air(network)
    plans = air.random_plans(rng, 60)
    if not plans.any():
        return ["no plan"]
    plan = rng.choice(plans[plans.any(axis=(1, 2))])
    name, objective, utility = objective_of(rng, len(network.links))
    constraints, is_met = constraints_of(rng, air, plan)
    keys = {"objective": objective, "constraints": constraints, "gap": 1e-3, "time_limit": 20}
    if solves:
        try:
            result = da.solve(network, start=rows_of(network, plan), **keys)
        except da.NoPlanError:
            return ["no plan"]
        plan = mw_of(network, result.plan)
    else:
        result = da.certify(network, rows_of(network, plan), **keys)
    if result.objective_bound is None:
        return ["no bound"]

    def score(mw):
        is_on, rates = mw > 0, air.rates(mw)
        served = is_on.any(axis=2) @ (network.weight * np.isfinite(network.min_sinr_db))
        matches = (served >= result.served_weight - 1e-9) & (
            (is_on & network.held).sum((1, 2)) >= result.kept
        )
        return np.where(matches & is_met(rates, mw), utility(rates, mw), -np.inf)

    _, found = air.best(score, rng, plan)
    bound = -result.objective_bound if name == "least power" else result.objective_bound
    assert found <= bound + 1e-7 * abs(bound) + 1e-13, f"seed {seed}: {name}"
    return ["bounded", *["tight"] * bool(found >= bound - 0.01 * abs(bound))]


pytestmark = pytest.mark.filterwarnings("ignore:.* is being approximated")


@with_outcomes(bounded=0.8, tight=0.4)
@examples(4)
@given(seeds)
def test_no_plan_beats_the_bound_of_a_poor_one(seed):
    outcome(*check_a_bound(seed, solves=False))


@with_outcomes(bounded=0.7, tight=0.3)
@given(seeds)
def test_no_plan_beats_the_bound_of_exact(seed):
    outcome(*check_a_bound(seed, solves=True))


def check_the_pricing(seed):
    """On one channel, at prices of either sign, and from no incumbent but silence."""
    rng = np.random.default_rng(seed)
    links = rng.integers(2, 7)
    network = network_of(rng, links, 1)
    air, pricer = Air(network), Pricer(Scaled.of(network), Clock())
    sizes = 10 ** rng.uniform([-1, -1, -2], [1, 3, 1])[:, None] * (
        rng.random((3, 1)) < [[0.95], [0.6], [0.5]]
    )
    signs = np.where(rng.random((3, links)) < [[0.85], [0.15], [0.5]], 1, -1)
    rate, power, use = sizes * signs * rng.exponential(size=(3, links))

    def score(mw):
        return np.log(2) * air.rates(mw) @ rate + mw[..., 0] / air.budget @ power + (mw[..., 0] > 0) @ use

    _, found = air.best(score, rng, np.zeros(network.shape))
    tolerance = 1e-4 * found + 1e-9
    prices = Prices(rate[None], power[None], use[None])
    (bound,), best, (value,) = pricer.bound(
        prices, pricer.limits, np.zeros((1, links)), np.zeros(1), tolerance
    )
    assert found <= bound + 1e-9, f"seed {seed}"
    assert value == pytest.approx(score((best * air.budget).T[None])[0], abs=1e-6 * value + 1e-12)
    return ["tight"] * bool(found > 0 and bound <= 1.01 * found)


@with_outcomes(tight=0.5)
@examples(8)
@given(seeds)
def test_no_powers_beat_the_bound_of_the_pricing(seed):
    outcome(*check_the_pricing(seed))
