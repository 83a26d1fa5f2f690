import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.convex import Relaxation
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.convex.stepped import MODELS
from dcp_alloc.model.feasibility import Scaled
from references import protected
from tests import networks
from tests.networks import awkward, examples
from tests.properties.equations import generators

MODES = ("dcp", "gp")
PIPELINES = [(method, mode) for method in ("convex", "paper") for mode in MODES]
# Each of its four channels takes 0.1 mW.
LONE = networks.build({"ab": -80}, "ab", 4)


@pytest.mark.parametrize("seed", range(8))
def test_a_protected_receiver_against_an_integer_program(seed):
    network, gain, limit_mw = protected.case(8, 12, seed)
    served, fairness = protected.optimum(network, gain, limit_mw)
    result = da.solve(network, "convex", constraints=protected.protect(gain, limit_mw))
    assert protected.heard_mw(network, result.plan, gain) <= limit_mw * (1 + 1e-8)
    assert result.served_weight == pytest.approx(served)
    assert 0.95 <= np.exp((result.fairness - fairness) / served) <= 1.001


@pytest.mark.parametrize("mode", MODES)
def test_a_protected_receiver_at_the_papers_size(mode):
    network, gain, limit_mw = protected.case(15, 60, 0)
    network = network.with_previous(da.random_network().previous)
    keys = {"mode": mode, "constraints": protected.protect(gain, limit_mw), "powers": "safest"}
    result = da.solve(network, "convex", **keys)
    assert 0.9 * limit_mw < protected.heard_mw(network, result.plan, gain) <= limit_mw * (1 + 1e-8)
    assert result.unserved == ()
    assert all(step.status == "optimal" for step in result.history)


@pytest.mark.parametrize(
    ("mode", "constraint", "channels"),
    [
        ("dcp", lambda m: cp.log_sum_exp(m.log_mw) <= np.log(0.25), 2),
        ("dcp", lambda m: np.log(0.3) >= cp.log_sum_exp(m.log_mw), 3),
        ("dcp", lambda m: 1e-12 * cp.sum(cp.exp(m.log_mw)) <= 0.25e-12, 2),
        ("dcp", lambda m: 10 / np.log(10) * cp.log_sum_exp(m.log_mw) <= -6, 2),
        ("dcp", lambda m: cp.log_sum_exp(cp.hstack([m.log_mw, np.log([0.1])])) <= np.log(0.25), 1),
        ("dcp", lambda m: cp.log_sum_exp(m.log_use) <= np.log(3), 3),
        ("dcp", lambda m: cp.sum(cp.exp(m.log_use)) + 10 * cp.sum(cp.exp(m.log_mw)) <= 5, 2),
        ("dcp", lambda m: m.log_use[m.channel > 0] <= -1, 1),
        ("dcp", lambda m: cp.max(m.log_mw[m.channel < 2]) <= np.log(0.05), 2),
        ("gp", lambda m: cp.sum(m.mw) <= 0.25, 2),
        ("gp", lambda m: cp.sum(m.use) / 3 <= 1, 3),
        ("gp", lambda m: m.mw[m.channel == 1] <= 0.05, 3),
    ],
)
def test_an_upper_limit_is_known_in_any_form(mode, constraint, channels):
    assert UserFormulation(MODELS[mode], Scaled.of(LONE), None, constraint).nonlinear == {}
    assert len(da.solve(LONE, "convex", mode=mode, constraints=constraint).plan) == channels


@pytest.mark.parametrize("method", ["convex", "paper"])
def test_any_other_constraint_is_met_or_there_is_no_plan(method):
    def squares(model):
        return [cp.log_sum_exp(2 * model.log_mw) <= np.log(0.025)]

    assert len(UserFormulation(Relaxation, Scaled.of(LONE), None, squares).nonlinear) == 1
    assert 1 <= len(da.solve(LONE, method, constraints=squares).plan) <= 2
    light = da.solve(networks.clash(), method, constraints=lambda m: [m.log_use[m.link == 0] >= -0.01])
    assert [row.tx for row in light.plan] == ["a"]
    with pytest.raises(da.NoPlanError, match=r"meets constraints\[0\]"):
        da.solve(networks.clash(), method, constraints=lambda m: [m.log_use >= -0.01])


def test_the_relaxation_meets_a_linear_constraint_and_gives_its_dual():
    """With n channels f1 is ln n, so the whole of a quota has the dual 1."""
    model = Relaxation(LONE, constraints=lambda m: [cp.sum(cp.exp(m.log_use)) <= 2])
    assert model.solve().sum() == pytest.approx(2, abs=1e-3)
    assert model.ration_prices() == pytest.approx([1], abs=1e-3)


def test_a_link_that_a_constraint_leaves_out_is_told_so():
    result = da.solve(LONE, "convex", constraints=lambda m: [m.log_mw <= -9])
    assert result.unserved[0].reason == "no room was found within your constraints"


def test_every_model_has_its_vectors_over_all_its_pairs():
    seen = []
    da.solve(
        da.random_network(5, 10, 1, hold=0.3),
        "paper",
        constraints=lambda model: seen.append(model) or [cp.sum(model.mw**2) <= 1],
    )
    assert any(model.beta.size < model.gamma.size for model in seen)
    assert all(m.link.shape == m.channel.shape == m.log_use.shape == m.log_mw.shape for m in seen)


@pytest.mark.parametrize(("method", "mode"), PIPELINES)
@examples(0.4)
@given(network=awkward(), rng=generators, share=st.sampled_from([0.01, 0.3, 0.9]), safest=st.booleans())
def test_no_plan_breaks_a_constraint(method, mode, network, rng, share, safest):
    gain, group = rng.lognormal(-20, 3, network.shape), rng.random(len(network.links)) < 0.6
    free = da.solve(network, "greedy")
    limit_mw, quota = share * protected.heard_mw(network, free.plan, gain) or 1.0, rng.integers(1, 4)
    energy = share * sum(10 ** (row.power_dbm / 5) for row in free.plan) or 1.0

    def constraints(model):
        inside = np.flatnonzero(group[model.link])
        given = protected.protect(gain, limit_mw)(model)
        if model.gp:
            return [
                *given,
                cp.sum(model.mw**2) <= energy,
                *([cp.sum(model.use[inside]) <= quota] if len(inside) else []),
            ]
        given.append(cp.log_sum_exp(2 * model.log_mw) <= np.log(energy))
        return given + ([cp.log_sum_exp(model.log_use[inside]) <= np.log(quota)] if len(inside) else [])

    result = da.solve(
        network, method, mode=mode, constraints=constraints, powers="safest" if safest else "least"
    )
    assert da.verify(network, result.plan)
    assert protected.heard_mw(network, result.plan, gain) <= limit_mw * (1 + 1e-7)
    assert sum(10 ** (row.power_dbm / 5) for row in result.plan) <= energy * (1 + 1e-6)
    assert result.use[group].sum() <= quota


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"method": "exact", "constraints": lambda m: [cp.sum(m.mw**0.5) <= 1]}, "rules of DCP"),
        ({"method": "greedy", "constraints": lambda m: [cp.sum(m.mw) >= 0.2]}, "convex and paper do"),
        ({"constraints": [1]}, "must be a function"),
        ({"constraints": lambda m: None}, "must return a list"),
        ({"constraints": lambda m: [1 / 0]}, r"ZeroDivisionError in <lambda>, line \d+"),
        ({"constraints": lambda m: [m.watts <= 1]}, "A model has network, link, channel"),
    ],
)
def test_bad_constraints_get_a_clear_message(keys, cause):
    with pytest.raises(da.InputError, match=cause):
        da.solve(LONE, **{"method": "convex", "constraints": lambda m: []} | keys)


def test_a_linear_constraint_needs_no_retry_and_no_other_solver():
    network, gain, limit_mw = protected.case(8, 12, 0)
    result = da.solve(network, "convex", constraints=protected.protect(gain, limit_mw))
    assert (result.notes, {step.solver for step in result.history}) == ((), {"clarabel"})
