"""Proofs under the user's linear constraints, against enumeration and an integer program."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from references import brute_force, protected
from tests.networks import examples


def plans_mw(network):
    """(plans, links, channels): every valid plan, with its least powers."""
    links, channels = network.shape
    plans = []
    for sets in itertools.product(*(brute_force.channel_sets(network, s) for s in range(channels))):
        mw = np.zeros((links, channels))
        for s, (members, power_mw) in enumerate(sets):
            mw[list(members), s] = power_mw
        if (
            np.bincount(network.sender, mw.sum(axis=1))[network.sender]
            <= 10 ** (network.max_power_dbm[network.sender] / 10)
        ).all():
            plans.append(mw)
    return np.array(plans)


@examples(2)
@given(seed=st.integers(0, 199))
def test_the_bound_is_never_below_the_optimum(seed):
    rng = np.random.default_rng(seed)
    network = da.random_network(3, 3 + seed % 2, seed, hold=0)
    mw = plans_mw(network)
    counts = (mw > 0).sum(axis=2)
    gain = rng.lognormal(0, 1, network.shape)
    heard = (gain * mw).sum(axis=(1, 2))
    witness = rng.choice(np.flatnonzero(counts.all(axis=1)))
    cap, least = 1.001 * heard[witness], counts[witness, 0] * (seed % 3 == 0)

    def constraints(m):
        return [gain[m.link, m.channel] @ m.mw <= cap, *([m.channels[0] >= least] if least else [])]

    allowed = (heard <= cap) & (counts[:, 0] >= least) & counts.all(axis=1)
    best = (np.log(counts[allowed]) @ network.weight).max()
    result = da.solve(network, constraints=constraints, gap=1e-6)
    assert result.fairness == pytest.approx(best, abs=1e-5), seed
    assert da.certify(network, result.plan, constraints=constraints).fairness_bound >= best - 1e-7, seed


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_under_a_binding_cap_is_within_two_per_cent(seed):
    network, gain, limit_mw = protected.case(8, 12, seed)
    served, fairness = protected.optimum(network, gain, limit_mw)
    constraints = protected.protect(gain, limit_mw)
    plan = da.solve(network, "greedy", constraints=constraints).plan
    bound = da.certify(network, plan, constraints=constraints).fairness_bound
    assert 1 - 1e-6 <= np.exp((bound - fairness) / served) <= 1.02


def test_verify_names_the_constraint_that_a_plan_breaks():
    network = da.random_network(4, 6, hold=0)
    plan = da.solve(network).plan
    assert da.verify(network, plan, constraints=lambda m: {"quota": cp.sum(m.use) <= len(plan)})
    verdict = da.verify(network, plan, constraints=lambda m: {"quota": cp.sum(m.use) <= len(plan) - 1})
    assert not verdict
    assert "quota" in str(verdict)


def test_certify_says_that_its_bound_ignores_a_constraint_that_is_not_convex():
    network = da.random_network(4, 6, hold=0)

    def squares(m):
        return {"squares": cp.sum(m.channels**2) >= 12}

    result = da.certify(network, da.solve(network, "convex", constraints=squares).plan, constraints=squares)
    assert any("squares" in note and "ignores" in note for note in result.notes)
    with pytest.raises(da.InputError, match="convex and paper do"):
        da.pareto(network, constraints=squares)


def test_every_point_of_the_front_meets_the_constraints():
    network = da.random_network(4, 6, 1, hold=0.4)

    def quota(m):
        return [cp.sum(m.use) <= 5]

    assert len(da.solve(network).plan) > 5
    assert {len(point.plan) for point in da.pareto(network, constraints=quota)} == {5}
