"""A formulation means what it says: no false proof, no false verdict and no false error."""

import math

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.convex import GeometricRelaxation, Relaxation
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.model.feasibility import Scaled
from tests import networks
from tests.properties.equations import MODELS
from tests.solvers.test_calls import sabotage

A = da.random_network(6, 16, hold=0)
B = da.random_network(4, 8, hold=0)
MODES = ["dcp", "gp"]


def converged(model, steps=25, solver="clarabel"):
    for _ in range(steps):
        model.condense(model.solve(solver))
    model.solve(solver)
    return model


def total_mw(plan):
    return sum(10 ** (row.power_dbm / 10) for row in plan)


@pytest.fixture(scope="module")
def one_link_shut_out():
    network = da.random_network(12, 20, 2, hold=0)
    return network.replace(avoid=[network.channels] + [[]] * 11)


def test_the_lesser_of_two_is_not_linear_though_one_is_often_the_lesser():
    def either(m):
        return [cp.minimum(m.channels[2], m.channels[0]) <= 1]

    with pytest.raises(da.InputError, match=r"minimum\(channels\[2\], channels\[0\]\).*once for each"):
        da.solve(A, constraints=either)
    best = max(da.solve(A, constraints=lambda m, i=i: [m.channels[i] <= 1], gap=0).fairness for i in (0, 2))
    assert best == pytest.approx(84.33, abs=0.01)


@pytest.mark.parametrize("kind", MODELS)
def test_a_kink_above_one_milliwatt_is_kept(kind):
    network = da.random_network(6, 16, hold=0, max_power_dbm=20, noise_dbm=-35)

    def excess(m):
        return [cp.sum(cp.pos(m.mw - 2)) <= 1]

    model = converged(kind(network, constraints=excess), 3)
    assert np.maximum(model.mw.value - 2, 0).sum() <= 1.01
    plan = da.solve(network, "convex", constraints=excess, mode="gp" if kind.gp else "dcp").plan
    assert len(plan) > 0
    assert sum(max(10 ** (row.power_dbm / 10) - 2, 0) for row in plan) <= 1 + 1e-6


def test_a_link_with_no_pair_has_no_channels(one_link_shut_out):
    def quotas(m):
        return [m.channels <= [0] + [5] * 11]

    result = da.solve(one_link_shut_out, constraints=quotas, gap=1e-4)
    assert result.fairness == pytest.approx(201.16, abs=0.01)
    single = result.use & (result.use.cumsum(axis=1) == 1)
    poor = da.certify(one_link_shut_out, Relaxation(one_link_shut_out).round(single), constraints=quotas)
    assert (poor.fairness, poor.status) == (0, "bounded")
    assert poor.fairness_bound >= result.fairness - 1e-6


def test_a_share_of_all_channels_with_a_link_that_has_none(one_link_shut_out):
    result = da.solve(one_link_shut_out, constraints=lambda m: [m.channels <= 0.25 * sum(m.channels)])
    counts = result.use.sum(axis=1)
    assert counts[1:].min() >= 1
    assert counts.max() <= 0.25 * counts.sum()


@pytest.mark.parametrize("method", ["convex", "paper"])
@pytest.mark.parametrize("form", ["bounds", "tiny"])
@pytest.mark.slow
def test_a_limit_through_a_variable_holds(method, form):
    limit_mw = {"bounds": 1e-5, "tiny": 1e-4}[form]

    def through_t(m):
        if form == "bounds":
            return [cp.sum(m.mw) <= cp.Variable(bounds=[0, 1e-5])]
        t = cp.Variable()
        return [1e-7 * cp.sum(m.mw) <= t, t <= 1e-11]

    free = da.solve(B).plan
    assert total_mw(free) > 10 * limit_mw
    assert not da.verify(B, free, constraints=through_t)
    assert total_mw(da.solve(B, method, constraints=through_t).plan) <= limit_mw * (1 + 1e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_log1p_is_not_log(kind):
    model = converged(kind(A, constraints=lambda m: [cp.sum(cp.log1p(m.channels)) <= 6]), 6)
    assert np.log1p(model.channels.value).sum() == pytest.approx(6, abs=0.01)


@pytest.mark.parametrize("kind", MODELS)
def test_the_bounds_of_a_positive_variable_hold(kind):
    v = cp.Variable(pos=True, bounds=[1, 3])
    assert converged(kind(B, constraints=lambda m: [cp.sum(m.use) <= v]), 3).use.value.sum() == pytest.approx(
        3, abs=0.01
    )


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("attributes", [{"nonneg": True}, {}])
def test_a_price_can_be_swept_down_to_zero(kind, attributes):
    price = cp.Parameter(value=1e3, **attributes)
    model = kind(B, objective=lambda m: cp.Maximize(B.weight @ m.log_channels - price * cp.sum(m.mw)))
    spent = []
    for price.value in (1e4, 1.0, 0.0):
        spent.append(converged(model, 5).mw.value.sum())
    assert spent[0] < spent[1] / 2
    assert model.problem.value == pytest.approx(B.weight @ np.log(model.channels.value), abs=0.1)


@pytest.mark.parametrize("kind", MODELS)
def test_a_cumulative_sum_on_ipopt(kind):
    pytest.importorskip("casadi")
    values = []
    for solver in ("ipopt", "clarabel"):
        model = kind(B, objective=lambda m: cp.Maximize(cp.min(cp.cumsum(m.log_channels))))
        model.solve(solver)
        values.append(model.problem.value)
    assert values[0] == pytest.approx(values[1], abs=1e-2)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    "limited",
    [
        lambda m, db: 10 / np.log(10) * cp.log(cp.sum(m.mw)) <= -37 + db,
        lambda m, db: 10 / np.log(10) * cp.log(cp.sum(m.channels**2)) <= 8 + db,
        lambda m, db: cp.sum(cp.pos(m.channels - 1)) <= 2 * 10 ** (db / 10),
        lambda m, db: cp.sum(m.use) + 3 <= 8 * 10 ** (db / 10),
    ],
    ids=["linear, in dB", "in dB", "pos", "with a constant"],
)
def test_per_db_is_the_slope_in_the_limit_as_written(kind, limited):
    def solved(db):
        return converged(kind(B, constraints=lambda m: {"limit": limited(m, db)}))

    per_db = solved(0).sensitivities().set_index("key").loc["limit", "per_db"]
    assert per_db == pytest.approx((solved(0.1).problem.value - solved(-0.1).problem.value) / 0.2, rel=0.05)


def test_per_db_is_nan_where_a_db_of_the_limit_has_no_meaning():
    model = Relaxation(B, constraints=lambda m: {"mixed": m.log_channels[0] + m.channels[1] <= 0.5})
    assert math.isnan(converged(model, 3).sensitivities().set_index("key").loc["mixed", "per_db"])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("seed", range(4))
def test_jains_index_is_an_objective(mode, seed):
    network = da.random_network(4, 8, seed, hold=0)
    weight = network.weight if seed else np.ones(4)

    def jain(m):
        share = m.channels / weight
        return cp.Maximize(cp.square(cp.sum(share)) / cp.sum_squares(share))

    result = da.solve(network, "convex", objective=jain, mode=mode)
    share = result.use.sum(axis=1) / weight
    assert result.objective == pytest.approx(share.sum() ** 2 / (share**2).sum())
    assert result.objective / 4 >= da.solve(network).fairness_index - 0.01


@pytest.mark.parametrize("method", ["exact", "convex"])
def test_an_infinite_limit_is_no_limit(method):
    counts = da.solve(B, method, constraints=lambda m: [m.channels <= [np.inf, 3, 3, 3]]).use.sum(axis=1)
    assert counts[1:].max() == 3
    assert counts[0] >= da.solve(B).use[0].sum()


def test_a_refusal_reads_as_the_user_wrote_it():
    with pytest.raises(da.InputError) as refusal:
        da.solve(B, "convex", objective=lambda m: cp.Maximize(cp.square(m.channels[0] - m.channels[1])))
    assert "maximize square(channels[0] - channels[1])" in str(refusal.value)
    assert "multiply a difference out" in str(refusal.value)


def test_a_large_variable_does_not_overflow_in_gp_mode():
    t = cp.Variable()
    model = GeometricRelaxation(
        B, objective=lambda m: cp.Maximize(t), constraints=lambda m: [t <= 2500 + m.log_channels[0]]
    )
    model.solve()
    assert t.value == pytest.approx(2500 + np.log(model.channels.value[0]), abs=0.5)


@pytest.mark.parametrize("method", ["convex", "paper"])
def test_links_that_cannot_all_be_served_leave_the_relaxation_feasible(method):
    result = da.solve(networks.clash(), method, objective=lambda m: cp.Maximize(cp.sum(m.use)))
    assert {step.status for step in result.history} == {"optimal"}


def test_a_list_of_scalar_constraints_gives_the_rows_of_one_matrix():
    def rows(constraints):
        linear = UserFormulation(Relaxation, Scaled.of(B), None, constraints).side_constraints
        return linear.usage(np.random.default_rng(0).random(B.shape) > 0.5) - linear.limit

    listed = rows(lambda m: [m.use[i] - m.use[i + 1] <= 0 for i in range(m.use.size - 1)])
    assert listed == pytest.approx(rows(lambda m: [m.use[:-1] <= m.use[1:]]))
    assert listed.any()


def test_a_step_by_hand_does_not_trust_the_status(monkeypatch):
    sabotage(monkeypatch, lambda solver, count: True, "lie")
    with pytest.raises(da.NoPlanError, match="no solver gave a feasible point"):
        Relaxation(B).solve()
