"""Objectives and constraints that gain from power. The benchmark's code judges rates from raw gains."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.convex import Relaxation, compare_solvers
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.solvers.backends import installed
from references import power_baselines as baselines
from references import rate_problems as rates
from references.power_baselines import Channel
from tests import networks
from tests.properties.equations import MODELS

pytestmark = pytest.mark.slow

each_mode = pytest.mark.parametrize("mode", ["dcp", "gp"])
each_method = pytest.mark.parametrize("method", ["convex", "paper"])

MAPEL = da.Network.from_links(
    [
        [0.4310, 0.0002, 0.2605, 0.0039],
        [0.0002, 0.3018, 0.0008, 0.0054],
        [0.0129, 0.0005, 0.4266, 0.1007],
        [0.0011, 0.0031, 0.0099, 0.0634],
    ],
    rows="senders",
    noise_mw=1e-4,
    max_power_mw=[0.7, 0.8, 0.9, 1],
    min_sinr_db=-60,
    weight=np.array([1, 1, 2, 2]) / 6,
)
TUTORIAL_GAINS = (
    np.array([[10, 1, 2, 1, 0], [1, 10, 1, 1, 0], [2, 1, 20, 2, 2], [1, 1, 2, 10, 1], [0, 0, 2, 1, 10]]) / 10
)
TUTORIAL = da.Network.from_links(
    TUTORIAL_GAINS, rows="receivers", noise_mw=0.5, max_power_mw=5, min_sinr_db=-60
)
SHORT = rates.network_of("short links", 4, 3, 1)
B = da.random_network(4, 8, hold=0)
HELD = da.random_network(6, 12, 1, hold=0.25)


def sum_rate(network):
    return lambda m: cp.Maximize(network.weight @ m.rate)


def mw(plan):
    return 10 ** (np.array([row.power_dbm for row in plan]) / 10)


def true_rates(result):
    return Channel.of(result.network).rates(rates.powers_of(result))


@each_mode
@each_method
def test_the_weighted_sum_rate_of_mapel(method, mode):
    result = da.solve(MAPEL, method, mode=mode, objective=sum_rate(MAPEL))
    assert result.objective == pytest.approx(4.65599, rel=1e-3)
    assert mw(result.plan) == pytest.approx([0, 0.1215, 0.9, 0], abs=3e-3)
    assert result.rate == pytest.approx(true_rates(result))


@each_mode
@pytest.mark.parametrize("solver", installed())
def test_the_least_power_of_the_tutorial(solver, mode):
    keys = {"objective": lambda m: cp.Minimize(cp.sum(m.mw)), "constraints": lambda m: [m.sinr >= 2]}
    result = da.solve(TUTORIAL, "convex", mode=mode, solver=solver, **keys)
    assert result.objective == pytest.approx(17.001364, rel=3e-3 if solver == "scs" else 1e-3)
    assert min(row.sinr_db for row in result.plan) >= 10 * np.log10(2) - 1e-7
    assert {step.solver for step in result.history if step.accepted} == {solver}


@each_mode
@pytest.mark.parametrize("as_equality", [False, True])
def test_water_filling(mode, as_equality):
    a = np.array([0.8, 1, 1.2])
    network = da.Network.from_links(
        [[1]], rows="senders", noise_mw=[a], max_power_mw=1 + as_equality, min_sinr_db=-60
    )
    constraints = (lambda m: [cp.sum(m.mw) == 1]) if as_equality else None
    result = da.solve(network, "convex", mode=mode, objective=sum_rate(network), constraints=constraints)
    assert result.objective * np.log(2) + np.log(a).sum() == pytest.approx(0.863046, rel=1e-3)
    assert mw(result.plan) == pytest.approx(4 / 3 - a, abs=0.02)


@each_mode
@each_method
def test_max_min_sinr_is_the_inverse_of_a_perron_root(method, mode):
    direct = np.diag(TUTORIAL_GAINS)[:, None]
    F = TUTORIAL_GAINS / direct - np.eye(5)
    root = max(abs(np.linalg.eigvals(F + 0.5 / direct * at_budget / 5)).max() for at_budget in np.eye(5))
    result = da.solve(TUTORIAL, method, mode=mode, objective=lambda m: cp.Maximize(cp.min(m.sinr)))
    assert result.objective == pytest.approx(1 / root, rel=1e-4)


@each_mode
@pytest.mark.parametrize("name", rates.NAMES)
def test_each_formulation_is_near_the_best_of_a_grid(name, mode):
    network = rates.network_of("short links", 3, 2, 1)
    floor = 8.0 * (name == rates.LEAST_POWER)
    utility = rates.utility(name, network.weight)
    best = baselines.grid_optimum(Channel.of(network), utility, floor)
    result = da.solve(network, "convex", mode=mode, **rates.formulation(name, network, floor))
    ours = utility(true_rates(result), rates.powers_of(result).sum(axis=0))
    assert (np.exp(ours - best) if floor else ours / best) == pytest.approx(1, abs=0.03)
    assert true_rates(result).min() >= floor * (1 - 1e-7)
    assert result.notes == ()


@pytest.mark.parametrize("solver", installed())
@pytest.mark.parametrize("name", rates.NAMES)
def test_each_formulation_on_each_solver_with_the_papers_method(name, solver):
    keys = rates.formulation(name, SHORT, 4.0 * (name == rates.LEAST_POWER))
    result = da.solve(SHORT, "paper", solver=solver, **keys)
    assert da.verify(SHORT, result.plan, constraints=keys["constraints"])
    assert {step.stage for step in result.history if step.accepted} == {"fairness", "powers"}
    assert result.rate.sum() > 15


@each_method
def test_an_objective_that_never_names_a_rate(method):
    network = networks.build({"ab": -80}, "ab", 2, min_sinr_db=0)
    result = da.solve(network, method, objective=lambda m: cp.Maximize(cp.sum(cp.log(1 + 100 * m.mw))))
    assert result.objective == pytest.approx(7.864, abs=1e-3)
    assert mw(result.plan) == pytest.approx([0.5, 0.5], abs=0.01)


@each_method
def test_a_floor_on_power_gives_the_least_powers_above_it(method):
    result = da.solve(B, method, constraints=lambda m: [m.mw >= 0.01 * m.use])
    assert method == "paper" or result.fairness == pytest.approx(da.solve(B).fairness)
    assert mw(result.plan).min() == pytest.approx(0.01, rel=1e-3)
    assert mw(result.plan).min() >= 0.01 * (1 - 1e-7)


def test_shannon_rates_written_by_hand_reach_those_of_the_model():
    def by_hand(m):
        channel = Channel.of(SHORT)
        cross = channel.cross[m.channel[:, None], m.link[:, None], m.link] * (m.channel[:, None] == m.channel)
        interference = cross @ m.mw + channel.noise[m.channel, m.link]
        signal = cp.multiply(channel.direct[m.channel, m.link], m.mw)
        return cp.Maximize(
            SHORT.weight[m.link] @ (cp.log(interference + signal) - cp.log(interference)) / np.log(2)
        )

    result = da.solve(SHORT, "convex", objective=by_hand)
    assert result.objective == pytest.approx(SHORT.weight @ true_rates(result))
    assert result.objective > 0.98 * da.solve(SHORT, "convex", objective=sum_rate(SHORT)).objective


def test_max_min_rate_as_an_epigraph():
    t = cp.Variable()
    result = da.solve(
        SHORT, "convex", objective=lambda m: cp.Maximize(t), constraints=lambda m: [t <= m.rate]
    )
    assert result.objective == pytest.approx(true_rates(result).min(), rel=1e-5)
    assert (
        result.objective
        > 0.95 * da.solve(SHORT, "convex", **rates.formulation(rates.MAX_MIN, SHORT)).objective
    )


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(
    ("written", "gains"),
    [
        (lambda m: cp.Minimize(cp.sum(m.mw) / cp.sum(m.use)), False),
        (lambda m: cp.Maximize(cp.sum(m.log_channels) - cp.Parameter(value=2.0) * cp.sum(m.mw)), False),
        (lambda m: cp.Maximize(cp.sum(m.channels) / (1 + cp.sum(m.mw))), False),
        (lambda m: cp.sum(cp.pos(m.mw - 2)) <= 1, False),
        (lambda m: cp.log_sum_exp(2 * m.log_mw) <= 1, False),
        (lambda m: cp.Maximize(cp.sum(m.log_channels) - cp.Parameter(value=-2.0) * cp.sum(m.mw)), True),
        (lambda m: cp.Minimize(cp.sum(cp.inv_pos(m.p))), True),
        (lambda m: m.mw[0] <= m.mw[1], True),
        (lambda m: cp.sum(m.mw) == 1, True),
        (lambda m: m.log_sinr[0] >= 3, True),
    ],
)
def test_what_gains_from_power_follows_from_the_expression(kind, written, gains):
    functions = (None, written) if isinstance(written(kind(B)), cp.Constraint) else (written, None)
    assert UserFormulation(kind, Scaled.of(B), *functions).gains_from_power == gains


@each_method
def test_a_floor_that_no_plan_meets_is_named(method):
    with pytest.raises(da.NoPlanError, match=r"meets video, 500 <= rate\[1\]"):
        da.solve(SHORT, method, constraints=lambda m: {"voice": m.rate[0] >= 1, "video": m.rate[1] >= 500})


@pytest.mark.parametrize("keys", [{"objective": sum_rate(B)}, {"constraints": lambda m: [m.rate >= 1]}])
def test_greedy_names_the_other_methods(keys):
    with pytest.raises(da.InputError, match="convex and paper"):
        da.solve(B, "greedy", **keys)


def test_a_stored_plan_still_meets_its_floors(tmp_path):
    keys = rates.formulation(rates.LEAST_POWER, SHORT, 8.0)
    da.solve(SHORT, "convex", **keys).plan.write(tmp_path / "plan.csv")
    plan = da.Plan.read(tmp_path / "plan.csv")
    assert da.verify(SHORT, plan, constraints=keys["constraints"])
    assert not da.verify(SHORT, plan, constraints=lambda m: [m.rate >= 8.01])


def test_rate_is_traded_against_handoffs():
    results = [
        da.solve(HELD, "convex", objective=sum_rate(HELD), tradeoff=each) for each in [(1, 0), (1, 1), (0, 1)]
    ]
    fastest, balanced, most_stable = results
    assert fastest.objective > balanced.objective > most_stable.objective
    assert fastest.kept < balanced.kept < most_stable.kept == da.solve(HELD, tradeoff=(0, 1)).kept
    limited = da.solve(
        HELD, "convex", objective=sum_rate(HELD), tradeoff=(1, 0), max_handoffs=balanced.handoffs
    )
    assert limited.handoffs <= balanced.handoffs
    assert limited.objective >= 0.99 * balanced.objective


@each_method
@pytest.mark.parametrize(
    "changes",
    [{"radio": "cc2420"}, {"fading_db": 2, "reliability": 0.9}, {"max_channels": 1}],
    ids=lambda each: [*each][-1],
)
def test_limits_of_the_network(method, changes):
    network = B.replace(**changes)
    result = da.solve(network, method, objective=sum_rate(network))
    assert da.verify(network, result.plan)
    assert max(row.sinr_db for row in result.plan) > 30
    assert (result.objective < 0.99 * network.weight @ result.rate) == ("reliability" in changes)


def test_a_floor_on_a_radios_levels():
    network = SHORT.replace(radio="nrf52840")
    result = da.solve(network, "convex", **rates.formulation(rates.LEAST_POWER, network, 8.0))
    assert true_rates(result).min() >= 8
    assert result.objective < 0.05


@each_method
def test_linear_constraints(method):
    def constraints(m):
        return [cp.sum(m.mw) <= 0.01, m.channels[0] >= 2, m.use[m.channel == 0] <= 0]

    result = da.solve(B, method, objective=sum_rate(B), constraints=constraints)
    assert 0.0099 < mw(result.plan).sum() <= 0.01 * (1 + 1e-8)
    assert (result.use[0].sum() >= 2, result.use[:, 0].any()) == (True, False)


def test_convex_ends_no_worse_than_the_powers_of_its_start():
    start = da.solve(SHORT, "convex", objective=sum_rate(SHORT))
    result = da.solve(SHORT, "convex", objective=sum_rate(SHORT), start=start, time_limit=1e-3)
    assert result.objective >= start.objective * (1 - 1e-9)


@pytest.mark.parametrize("doing", ["local search: objective", "powers: round 1, step 1"])
def test_ctrl_c_gives_a_valid_plan_with_more_than_the_least_powers(ctrl_c, doing):
    with pytest.raises(da.Interrupted) as caught:
        da.solve(B, "convex", objective=sum_rate(B), progress=lambda text: text == doing and ctrl_c())
    assert da.verify(B, caught.value.result.plan)
    assert max(row.sinr_db for row in caught.value.result.plan) > 20


def test_the_safest_powers_say_that_they_are_not_the_best():
    result = da.solve(B, "convex", objective=sum_rate(B), powers="safest")
    assert any("not the best for your objective" in note for note in result.notes)
    assert result.objective == pytest.approx(B.weight @ result.rate)


def test_no_pair_is_listed_that_the_plan_would_do_as_well_without():
    network = rates.network_of("short links", 6, 6, 0)
    result = da.solve(network, "convex", objective=sum_rate(network))
    power = rates.powers_of(result)
    for channel, link in np.argwhere((power > 0) & (np.count_nonzero(power, axis=0) > 1)):
        without = power.copy()
        without[channel, link] = 0
        assert Channel.of(network).value(without, fair=False) < result.objective


@pytest.mark.parametrize("kind", MODELS)
def test_zeros_and_ones_get_plain_power_control(kind):
    plan = kind(MAPEL, objective=sum_rate(MAPEL)).round(np.ones(MAPEL.shape))
    assert mw(plan) == pytest.approx([0, 0.1215, 0.9, 0], abs=3e-3)
    own = kind(B, objective=sum_rate(B)).round(np.eye(*B.shape))
    assert ([row.channel for row in own], mw(own)) == ([0, 1, 2, 3], pytest.approx(np.ones(4), rel=1e-3))


@pytest.mark.parametrize("kind", MODELS)
def test_the_price_of_a_budget_and_of_a_floor_are_finite_differences(kind):
    def solved(budget_db=0.0, floor_db=0.0):
        network = TUTORIAL.replace(max_power_dbm=TUTORIAL.max_power_dbm + budget_db)
        floor = 2.4 * 10 ** (floor_db / 10)
        model = kind(
            network, objective=sum_rate(network), constraints=lambda m: {"floor": m.rate[0] >= floor}
        )
        for _ in range(25):
            model.condense(model.solve())
        return model

    per_db = solved().sensitivities().groupby("key")["per_db"].sum()
    for key, name in (("max_power_dbm", "budget_db"), ("floor", "floor_db")):
        less, more = (solved(**{name: change}).rate.value.sum() for change in (-0.05, 0.05))
        assert abs(per_db[key]) > 0.05
        assert per_db[key] == pytest.approx((more - less) / 0.1, rel=0.05)


def test_the_solvers_can_be_compared_on_a_rate():
    table = compare_solvers(TUTORIAL, objective=sum_rate(TUTORIAL), gp=True)
    assert set(table["status"]) <= {"converged", "inaccurate"}
    assert table["objective"].to_numpy() == pytest.approx(table["objective"].max(), rel=0.01)


def test_a_rate_that_cannot_be_condensed_is_shown_by_its_name():
    with pytest.raises(da.InputError, match=r"max\(rate\)"):
        Relaxation(B, objective=lambda m: cp.Maximize(cp.max(m.rate)))


@pytest.mark.parametrize("bandwidth", [1e-6, 1e6])
def test_a_factor_on_the_rates_changes_no_plan(bandwidth):
    plain, scaled = (
        da.solve(
            SHORT,
            "convex",
            objective=lambda m, k=k: cp.Minimize(cp.sum((k * m.rate) ** -2)),
            constraints=lambda m, k=k: [k * m.rate[0] >= k * 30],
        )
        for k in (1, bandwidth)
    )
    assert (scaled.rate, scaled.notes) == (pytest.approx(plain.rate, rel=1e-2), ())
    assert scaled.objective * bandwidth**2 == pytest.approx(plain.objective, rel=5e-3)


def test_a_relaxation_meets_a_floor_that_its_first_step_breaks():
    model = Relaxation(TUTORIAL, **rates.formulation(rates.LEAST_POWER, TUTORIAL, np.log2(3)))
    for _ in range(15):
        model.condense(model.solve())
    assert model.mw.value.sum() == pytest.approx(17.001364, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_levels_under_a_floor_against_all_choices(seed):
    H = np.random.default_rng(seed).exponential(size=(4, 4)) * (0.5 + 0.5 * np.eye(4))
    network = da.Network.from_links(
        H, rows="receivers", noise_mw=0.01, max_power_mw=1, min_sinr_db=-60, radio="cc2420"
    )
    choices = 10 ** (np.array(list(product(network.power_levels_dbm, repeat=4))) / 10)
    every = Channel.of(network).rates(choices[:, None])
    floor = 0.8 * every.min(axis=1).max()
    result = da.solve(network, "convex", **rates.formulation(rates.SUM, network, floor))
    assert result.objective > 0.97 * every[every.min(axis=1) >= floor].sum(axis=1).max()


def test_the_sum_of_each_links_energy_efficiency():
    def objective(m):
        return cp.Maximize(sum(m.rate[i] / (5 + cp.sum(m.mw[m.link == i])) for i in set(m.link)))

    result = da.solve(SHORT, "convex", objective=objective)
    assert result.objective == pytest.approx(
        (true_rates(result) / (5 + rates.powers_of(result).sum(axis=0))).sum()
    )
    assert (result.notes, "bit/s/Hz" in str(result)) == ((), True)
