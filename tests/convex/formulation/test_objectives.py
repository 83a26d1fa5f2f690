"""Objectives of one's own, the stages as steps, named constraints and sensitivities."""

import math

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.convex import GeometricRelaxation, Relaxation
from dcp_alloc.solvers.backends import installed
from references import channel_problems as formulations
from tests import networks
from tests.properties.equations import MODELS

NETWORK = da.random_network(4, 6, seed=0, hold=0)
# Each of its four channels takes 0.1 mW.
LONE = networks.build({"ab": -80}, "ab", 4)


def max_min(model):
    return cp.Maximize(cp.min(model.log_channels))


def converged(model, steps=40):
    for _ in range(steps):
        model.condense(model.solve())
    model.solve()
    return model


@pytest.mark.parametrize("mode", ["dcp", "gp"])
@pytest.mark.parametrize("name", formulations.NAMES)
def test_each_formulation_reaches_the_integer_programs_optimum(name, mode):
    keys = formulations.arguments(name, NETWORK)
    result = da.solve(NETWORK, "convex", mode=mode, **keys)
    assert da.verify(NETWORK, result.plan, constraints=keys.get("constraints"))
    assert result.objective == pytest.approx(formulations.optimum(name, NETWORK), rel=0.01)


@pytest.mark.parametrize("mode", ["dcp", "gp"])
def test_paper_reports_the_objective_of_its_plan(mode):
    result = da.solve(NETWORK, "paper", mode=mode, objective=lambda m: cp.Maximize(cp.sum(m.use)))
    assert da.verify(NETWORK, result.plan)
    assert result.objective == pytest.approx(len(result.plan))


@pytest.mark.parametrize("kind", MODELS)
def test_the_default_is_f1_written_out(kind):
    """With so many channels, the constraint `admission` is slack."""
    network = da.random_network(3, 16, hold=0)
    written = kind(network, objective=lambda m: cp.Maximize(network.weight @ m.log_channels))
    assert converged(written, 15).problem.value == pytest.approx(
        converged(kind(network), 15).problem.value, rel=0.02
    )


@pytest.mark.parametrize("mode", ["dcp", "gp"])
def test_a_variable_of_ones_own(mode):
    t = cp.Variable()
    result = da.solve(
        NETWORK,
        "convex",
        mode=mode,
        objective=lambda m: cp.Maximize(t),
        constraints=lambda m: [t <= m.log_channels],
    )
    assert result.objective == pytest.approx(formulations.optimum("max-min", NETWORK), abs=1e-4)
    assert result.objective == pytest.approx(math.log(result.use.sum(axis=1).min()), abs=1e-4)


@pytest.mark.parametrize("method", ["convex", "paper", "exact", "greedy"])
def test_a_limit_of_zero_is_a_ban(method):
    result = da.solve(NETWORK, method, constraints=lambda m: [cp.sum(cp.exp(m.log_use[m.channel == 0])) <= 0])
    assert not result.use[:, 0].any()
    assert result.use[:, 1:].any(axis=0).all()


@pytest.mark.parametrize("method", ["convex", "paper", "exact", "greedy"])
def test_a_lower_limit_takes_channels_from_other_links(method):
    link = NETWORK.weight.argmin()
    assert da.solve(NETWORK, method).use[link].sum() < 4
    result = da.solve(NETWORK, method, constraints=lambda m: {"four": m.channels[link] >= 4})
    assert result.use[link].sum() >= 4
    assert result.constraints == ("four",)


@pytest.mark.parametrize("solver", [name for name in ("ecos", "clarabel") if name in installed()])
@pytest.mark.parametrize(
    "cone",
    [
        lambda room: cp.NonNeg(room),
        lambda room: cp.PowCone3D(room + 1, 1, 1, 0.3),
        lambda room: cp.ExpCone(0, 1, room + 1),
        lambda room: cp.bmat([[room + 1, 1], [1, 1]]) >> 0,
    ],
    ids=["NonNeg", "power cone", "exponential cone", "PSD"],
)
def test_any_cone_is_given_to_a_solver_that_has_it(cone, solver):
    """Each says that the first channel takes at most 0.05 mW."""
    keys = {"solver": solver, "constraints": lambda m: [cone(np.log(0.05) - m.log_mw[0])]}
    results = [da.solve(LONE, method, **keys) for method in ("convex", "paper")]
    assert [result.use.tolist() for result in results] == [[[False, True, True, True]]] * 2
    assert any(step.accepted for step in results[1].history)


def test_a_step_by_hand_says_that_ecos_lacks_a_cone():
    pytest.importorskip("ecos")
    model = Relaxation(LONE, constraints=lambda m: [cp.PowCone3D(-m.log_mw[0], 1, 1, 0.3)])
    with pytest.warns(da.InputWarning, match="ecos has no power cone.*clarabel took over"):
        model.solve("ecos")
    assert model.problem.solver_stats.solver_name == "CLARABEL"


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda m: cp.Maximize(cp.Variable(name="t")), r"maximize t.* unbounded"),
        (lambda m: cp.Maximize(m.log_channels), "scalar"),
        (lambda m: cp.sum(m.use), "cp.Maximize"),
        (lambda m: cp.Maximize(cp.sum(cp.floor(m.log_use))), r"floor.*condens"),
    ],
)
def test_a_bad_objective_gets_its_cause(objective, cause):
    with pytest.raises(da.InputError, match=cause):
        da.solve(NETWORK, "convex", objective=objective)


def test_an_objective_names_the_methods_that_take_it():
    with pytest.raises(da.InputError, match="exact, convex and paper"):
        da.solve(NETWORK, "greedy", objective=max_min)


@pytest.mark.parametrize("method", ["convex", "paper", "exact", "greedy"])
def test_a_limit_that_no_plan_meets_is_named(method):
    with pytest.raises(da.NoPlanError, match=r"too many, 5\.?0? <= channels\[0\]"):
        da.solve(LONE, method, constraints=lambda m: {"too many": m.channels[0] >= 5})


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("warm_start", [True, False])
def test_the_stages_by_hand_end_in_a_valid_plan(kind, warm_start):
    model = kind(NETWORK, objective=max_min)
    at_least_two = model.channels[0] >= 2
    model.add(at_least_two)
    x = model.start()
    for _ in range(4):
        model.condense(x)
        x = model.solve("scs", warm_start=warm_start)
    assert at_least_two.violation() < 0.02
    plan = model.round(x)
    assert da.verify(NETWORK, plan, constraints=lambda m: [m.channels[0] >= 2])
    assert da.solve(NETWORK, "convex", objective=max_min, start=plan).use.any(axis=1).all()


def test_a_rounding_of_ones_own_is_kept_where_it_is_valid():
    use = np.eye(*NETWORK.shape)
    plan = Relaxation(NETWORK).round(use)
    assert [(NETWORK.links.index(row[:2]), NETWORK.channels.index(row.channel)) for row in plan] == [
        (i, i) for i in range(4)
    ]


def test_convex_ends_no_worse_than_its_start():
    network = da.random_network(8, 12, 3, hold=0)
    best = da.solve(network, gap=1e-6)
    assert da.solve(network, "convex", start=best).fairness == pytest.approx(best.fairness, abs=1e-5)


def test_the_gp_model_has_the_same_alpha_and_value():
    dcp, gp = converged(Relaxation(NETWORK), 3), converged(GeometricRelaxation(NETWORK), 3)
    assert gp.problem.value == pytest.approx(dcp.problem.value, rel=1e-3)
    assert gp.alpha.value == pytest.approx(dcp.alpha.value, abs=0.01)
    shown = float(str(gp).splitlines()[1].rpartition("= ")[2])
    assert shown == pytest.approx(NETWORK.weight @ np.log(gp.relaxed().sum(axis=1)), rel=1e-5)
    assert shown == pytest.approx(NETWORK.weight @ np.log(dcp.relaxed().sum(axis=1)), rel=1e-3)
    assert len(str(gp).splitlines()) < 15


@pytest.mark.parametrize("kind", MODELS)
def test_per_db_is_a_finite_difference(kind):
    """Budgets are so low that they bind."""
    network = da.random_network(4, 4, seed=1, hold=0)
    alone_dbm = max(row.power_dbm for row in da.solve(network, "greedy").plan)
    network = network.replace(max_power_dbm=np.full(len(network.nodes), alone_dbm))
    quota = 0.5

    def solved(network, quota, start=None):
        model = kind(network, constraints=lambda m: {"quota": m.channels[0] <= quota})
        if start is not None:
            model.condense(start)
        return converged(model)

    model = solved(network, quota)
    table = model.sensitivities()
    assert table["per_db"].abs().is_monotonic_decreasing
    assert len(model.named["sinr"].dual_value) == model.pairs.size
    step_db = 0.1
    for key, row in table.groupby("key").head(1).set_index("key").iterrows():
        values = []
        for change in (-step_db, step_db):
            if key == "quota":
                moved = solved(network, quota * 10 ** (change / 10), model.relaxed())
            else:
                where = network.nodes if key == "max_power_dbm" else [link.tx for link in network.links]
                level = getattr(network, key) + change * (np.array(where) == row["node"])
                moved = solved(network.replace(**{key: level}), quota, model.relaxed())
            values.append(moved.problem.value)
        assert abs(row["per_db"]) > 0.01, key
        assert row["per_db"] == pytest.approx((values[1] - values[0]) / (2 * step_db), rel=0.05), key


def equal_channels(model):
    return [model.channels[1:] == model.channels[0]]


@pytest.mark.parametrize("method", ["convex", "greedy"])
def test_links_that_a_constraint_couples_rise_together(method):
    network = da.random_network(4, 8, hold=0)
    best = da.solve(network, constraints=equal_channels).use.sum(axis=1)
    assert best.min() == best.max() > 1
    assert da.solve(network, method, constraints=equal_channels).use.sum(axis=1).tolist() == best.tolist()


def test_a_valid_plan_is_kept_though_no_part_of_it_meets_the_constraints():
    best = da.solve(NETWORK, constraints=equal_channels)
    assert len(Relaxation(NETWORK, constraints=equal_channels).round(best.use)) == len(best.plan) > 0


@pytest.mark.parametrize("kind", MODELS)
def test_a_parameter_in_a_linear_constraint_can_be_swept(kind):
    cap_mw = cp.Parameter(pos=True, value=1.0)
    model = kind(LONE, constraints=lambda m: [cp.sum(m.mw) <= cap_mw])
    for value in (0.02, 0.005):
        cap_mw.value = value
        model.solve()
        assert model.mw.value.sum() == pytest.approx(value, rel=1e-3)
