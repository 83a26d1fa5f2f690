"""The bound on a rate, the steps, the search's slopes, and the value that a result reports."""

from itertools import islice

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.convex import Relaxation
from dcp_alloc.convex.condensation import Subproblem, printed_steps
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.convex.model import Point, model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.stages import POWERS
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.solvers.calls import Solvers
from dcp_alloc.support.clock import Clock
from tests.networks import awkward, examples
from tests.properties.equations import MODELS, accurate_solvers, generators, relaxable, set_point

# Each is written for a model, and for each link's rate and total power.
OBJECTIVES = [
    (lambda m: cp.sum(m.rate), lambda rate, mw: rate.sum()),
    (lambda m: cp.sum(cp.log(1 + m.rate)), lambda rate, mw: np.log1p(rate).sum()),
    (lambda m: cp.min(m.rate), lambda rate, mw: rate.min()),
    (lambda m: cp.sum(m.rate) / (5 + cp.sum(m.mw)), lambda rate, mw: rate.sum() / (5 + mw.sum())),
    (lambda m: cp.sum(cp.log1p(m.sinr)) - cp.sum(m.mw), lambda rate, mw: np.log(2) * rate.sum() - mw.sum()),
    (lambda m: cp.geo_mean(1 + m.rate, approx=False), lambda rate, mw: np.exp(np.log1p(rate).mean())),
]
objectives = st.sampled_from(OBJECTIVES)


def printed_rates(network, mw):
    """(links,), from (links, channels) in mW. Links that may not send at once do not interfere."""
    tx, rx = network.sender, network.receiver
    gain = 10 ** (np.where(np.isinf(network.gain_db), network.unheard_gain_db, network.gain_db) / 10)
    rate = np.zeros(len(tx))
    for i, s in np.argwhere(mw):
        apart = [j for j in range(len(tx)) if tx[j] != tx[i] and tx[j] != rx[i] and rx[j] != tx[i]]
        heard = sum(mw[j, s] * gain[tx[j], rx[i], s] for j in apart) + 10 ** (
            network.noise_dbm[rx[i], s] / 10
        )
        rate[i] += np.log2(1 + mw[i, s] * gain[tx[i], rx[i], s] / heard)
    return rate


@pytest.mark.parametrize("kind", MODELS)
@examples(2)
@given(network=relaxable(), rng=generators)
def test_the_bound_on_a_rate_is_true_and_tight(kind, network, rng):
    weight = rng.random(len(network.links))
    model = kind(network, objective=lambda m: cp.Maximize(weight @ m.rate))
    for at_first in (True, False, False, False):
        beta, gamma = rng.uniform(-6, 0, (2, model.pairs.size))
        rate = printed_rates(network, model.pairs.table(np.exp(beta + gamma) * model.pairs.budget_mw))
        set_point(model, beta, gamma)
        assert model.rate.value == pytest.approx(rate, rel=1e-9, abs=1e-12)
        point = Point(model.pairs.table(np.exp(beta)), model.pairs.table(gamma))
        if at_first:
            model.fairness.condense(point)
            assert model.fairness.at(point) == pytest.approx(weight @ rate, abs=1e-9)
        assert model.fairness.at(point) <= weight @ rate + 1e-9


@given(network=relaxable(), objective=objectives, solver=accurate_solvers)
def test_no_step_on_fixed_channels_lowers_the_objective(network, objective, solver):
    result = da.solve(network, "greedy")
    assume(not result.unserved)
    formulation = UserFormulation(
        Relaxation, Scaled.of(network), lambda m: cp.Maximize(objective[0](m)), None
    )
    model = model_on(Relaxation, Pairs(formulation.scaled, result.use, pinned=True), formulation)
    subproblem = Subproblem(POWERS, model, Solvers(solver, Clock()), [])
    gains = [gain for _, gain in islice(printed_steps(subproblem, Point(1.0 * result.use)), 4)]
    assert len(gains) == 4
    assert min(gains) >= -1e-3 * subproblem.unit


@examples(2)
@given(network=relaxable(), objective=objectives, rng=generators)
def test_the_slopes_of_the_merit_are_its_finite_differences(network, objective, rng):
    scaled = Scaled.of(network)
    functions = (lambda m: cp.Maximize(objective[0](m))), (lambda m: [m.rate >= 3, cp.sum(m.mw) <= 0.1])
    guide = UserFormulation(Relaxation, scaled, *functions).augmented_lagrangian()
    power = (scaled.usable * rng.uniform(0.1, 1, network.shape)).T[..., None]
    sinr = scaled.sinr(power)
    guide = guide.rescaled(power[..., 0]).with_next_multipliers(power[..., 0])
    _, slopes = guide.merit(power, sinr, with_slopes=True)
    in_power, in_sinr = 1e-6 * rng.normal(size=(2, *power.shape)) * [power, sinr]
    less, more = (
        guide.merit(power + k * in_power, sinr + k * in_sinr, with_slopes=False)[0] for k in (-1, 1)
    )
    terms = np.array([slopes.power * in_power, slopes.rate * in_sinr / (1 + sinr)])
    assert (more - less) / 2 == pytest.approx(
        terms.sum(), abs=1e-3 * abs(terms).sum() + 1e-12 * (1 + abs(more[0]))
    )


@pytest.mark.parametrize("method", ["convex", "paper"])
@given(network=awkward(faded=False), objective=objectives, mode=st.sampled_from(["dcp", "gp"]))
def test_the_objective_is_that_of_the_plans_own_powers(method, network, objective, mode):
    written, computed = objective
    result = da.solve(network, method, mode=mode, objective=lambda m: cp.Maximize(written(m)))
    assert da.verify(network, result.plan)
    mw = np.zeros(network.shape)
    for row in result.plan:
        mw[network.links.index(row[:2]), network.channels.index(row.channel)] = 10 ** (row.power_dbm / 10)
    rate = printed_rates(network, mw)
    assert result.rate == pytest.approx(rate, rel=1e-6)
    assert result.objective == pytest.approx(computed(rate, mw), rel=1e-6, abs=1e-12)
    assert method == "paper" or result.served_weight >= da.solve(network, "greedy").served_weight * (1 - 1e-9)
