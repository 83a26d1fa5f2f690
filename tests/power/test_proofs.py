"""What `exact` and `certify` take, return and say, for a formulation of the user's."""

import json

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from references import brute_force, channel_problems
from references import rate_problems as rates
from tests.convex.formulation.by_link import P, least_power, sum_rate

pytestmark = pytest.mark.slow

LONG = rates.network_of("long links", 4, 6, 0).replace(min_sinr_db=None)
HARD = rates.network_of("short links", 30, 4, 0).replace(min_sinr_db=None)
HELD = da.random_network(4, 8, 0, hold=0.25)


def counted(m):
    """It limits nothing, but leaves a geometric program to the decomposition."""
    return [cp.sum(m.use) <= 9]


def max_min(m):
    return cp.Maximize(cp.min(m.rate))


@pytest.mark.parametrize(("gap", "status"), [(0.05, "within_gap"), (0.0, "optimal")])
def test_the_bound_is_in_the_summary_the_json_and_the_report(gap, status):
    result = da.solve(P.network, objective=sum_rate, gap=gap)
    assert (result.status, result.fairness_bound, result.gap) == (status, None, None)
    assert result.objective_gap == pytest.approx(1 - result.objective / result.objective_bound)
    assert result.objective_gap <= max(gap, 1e-4)
    assert result.summary()["objective_bound"] == json.loads(json.dumps(result.to_dict()))["objective_bound"]
    assert f"at most {result.objective_bound:.6g}" in str(result)


def test_where_nothing_is_proved_the_report_says_so():
    result = da.solve(P.network, "convex", objective=sum_rate)
    assert (result.objective_bound, result.objective_gap, result.status) == (None, None, "local")
    assert "nothing is proved" in str(result)
    assert da.solve(P.network).objective_bound is None


def test_a_minimum_has_a_bound_below_it():
    result = da.solve(P.network, objective=least_power, constraints=lambda m: [m.rate >= 1.5, *counted(m)])
    assert 0.995 * 0.12172 <= result.objective_bound <= 0.12172 <= result.objective
    assert "at least" in str(result)


def test_it_stops_and_says_why_where_taking_turns_does_better():
    result = da.solve(P.network, objective=max_min, constraints=counted)
    assert (result.status, result.objective_gap > 0.05) == ("bounded", True)
    assert "take turns" in result.notes[0]


@pytest.mark.parametrize(
    "written",
    [
        lambda m: cp.sum(cp.log(1 + m.sinr)) / np.log(2),
        lambda m: cp.sum(cp.log1p(m.sinr)) / np.log(2),
        lambda m: cp.sum(cp.logistic(m.log_sinr)) / np.log(2),
        lambda m: sum(cp.log(m.sinr[i] + 1) for i in range(m.sinr.size)) / np.log(2),
        lambda m: cp.Parameter(pos=True, value=1e9) * cp.sum(m.rate) / 1e9,
        lambda m: cp.multiply(cp.sum(m.rate), cp.inv_pos(1 + 1e-9 * cp.sum(m.mw))),
    ],
)
def test_a_sum_rate_is_proved_however_it_is_written(written):
    result = da.solve(P.network, objective=lambda m: cp.Maximize(written(m)))
    assert (result.status, result.objective) == ("within_gap", pytest.approx(6.91885, rel=1e-4))


@pytest.mark.parametrize("bandwidth", [1e-6, 1e7])
@pytest.mark.parametrize(
    ("utility", "degree"),
    [
        (cp.sum, 1),
        (cp.geo_mean, 1),
        (lambda r: cp.geo_mean(r, approx=False), 1),
        (cp.harmonic_mean, 1),
        (lambda r: cp.sum(cp.sqrt(r)), 0.5),
        (lambda r: -cp.sum(cp.inv_pos(r)), -1),
    ],
)
def test_a_factor_on_the_rates_changes_no_proof(bandwidth, utility, degree):
    network = LONG.subset(np.arange(4) < 2, np.ones(6, dtype=bool))
    plain, scaled = (
        da.solve(network, objective=lambda m, k=k: cp.Maximize(utility(k * m.rate)), gap=0.03)
        for k in (1, bandwidth)
    )
    assert (scaled.status, scaled.objective) == (
        "within_gap",
        pytest.approx(bandwidth**degree * plain.objective, rel=0.02),
    )


@pytest.mark.parametrize(
    ("keys", "part"),
    [
        ({"objective": lambda m: cp.Maximize(cp.sum(m.rate / (1 + m.mw)))}, "objective, maximize"),
        ({"objective": sum_rate, "constraints": lambda m: [cp.ExpCone(0, 1, -m.log_mw[0])]}, "rules of DCP"),
        ({"objective": sum_rate, "constraints": lambda m: [m.rate - np.inf <= 0]}, "an infinite number"),
        ({"objective": sum_rate, "constraints": lambda m: {"far": cp.prod(m.rate) >= 1}}, "far, "),
        (
            {
                "objective": sum_rate,
                "constraints": lambda m: [cp.diag(m.mw) << cp.Variable((3, 3), PSD=True)],
            },
            "cone",
        ),
    ],
)
def test_what_cannot_be_proved_is_refused_with_the_reason(keys, part):
    with pytest.raises(da.InputError, match=part) as refusal:
        da.solve(P.network, **keys)
    assert "convex" in str(refusal.value) or part == "cone"


@pytest.mark.parametrize("name", ["total channels", channel_problems.LOWER_LIMIT])
def test_an_objective_of_channels_is_bounded_too(name):
    network = da.random_network(4, 6, seed=0, hold=0)
    result = da.solve(network, **channel_problems.arguments(name, network))
    best = channel_problems.optimum(name, network)
    assert result.objective == pytest.approx(best, rel=0.01)
    assert best - 1e-6 <= (result.objective_bound or result.fairness_bound) <= 1.5 * best


def test_fairness_under_a_floor_on_rates_is_proved():
    network = da.random_network(4, 8, hold=0)

    def floors(m):
        return [m.rate[np.argmin(network.weight)] >= 45]

    result = da.solve(network, constraints=floors)
    assert (result.objective_bound, result.rate[np.argmin(network.weight)] >= 45 - 1e-6) == (None, True)
    assert result.fairness <= result.fairness_bound < da.solve(network).fairness
    certified = da.certify(network, result.plan, constraints=floors)
    assert result.fairness <= certified.fairness_bound <= 1.01 * result.fairness_bound


def test_certify_bounds_a_poor_plan_and_leaves_it():
    poor = da.solve(LONG.replace(min_sinr_db=10), "greedy").plan
    result = da.certify(LONG, poor, objective=sum_rate)
    best = da.solve(LONG, objective=sum_rate)
    assert (result.plan, result.status) == (poor, "bounded")
    assert result.objective == pytest.approx(result.rate.sum())
    assert best.objective <= result.objective_bound <= 1.01 * best.objective


def test_certify_fills_in_a_result():
    found = da.solve(LONG, "convex", objective=sum_rate)
    result = da.certify(LONG, found, objective=sum_rate, gap=0.01)
    assert (result.method, result.status, result.objective) == (
        "convex",
        "within_gap",
        pytest.approx(found.objective),
    )


def test_the_bound_follows_the_kept_channels():
    free, balanced, stable = (
        da.solve(HELD, objective=sum_rate, tradeoff=each) for each in [(1, 0), (1, 1), (0, 1)]
    )
    assert free.kept < balanced.kept < stable.kept
    assert (
        stable.objective
        <= stable.objective_bound
        < balanced.objective
        <= balanced.objective_bound
        < free.objective
    )
    limited = da.solve(HELD, objective=sum_rate, tradeoff=(1, 0), max_handoffs=balanced.handoffs)
    assert (limited.handoffs, limited.objective) == (
        balanced.handoffs,
        pytest.approx(balanced.objective, rel=0.005),
    )


def test_a_seed_repeats_whatever_the_threads(monkeypatch):
    network = rates.network_of("long links", 10, 6, 1)
    first = da.solve(network, objective=sum_rate, seed=3)
    monkeypatch.setattr("dcp_alloc.power.pricing.usable_cores", lambda: 1)
    again = da.solve(network, objective=sum_rate, seed=3)
    assert (again.plan, again.objective_bound) == (first.plan, first.objective_bound)


def test_ctrl_c_keeps_the_plan_and_the_bound_so_far(ctrl_c):
    def progress(text):
        if text.startswith("exact: gap") and "100.00%" not in text:
            ctrl_c()

    with pytest.raises(da.Interrupted) as caught:
        da.solve(HARD, objective=sum_rate, progress=progress, gap=0.05, time_limit=60)
    result = caught.value.result
    assert da.verify(HARD, result.plan)
    assert result.objective < result.objective_bound < 4 * result.objective


def test_a_time_limit_gives_a_true_bound():
    best = da.solve(HARD, "convex", objective=sum_rate)
    result = da.certify(
        HARD, da.solve(HARD.replace(min_sinr_db=10), "greedy").plan, objective=sum_rate, time_limit=1.5
    )
    assert result.status == "time_limit"
    assert result.objective_bound is None or result.objective_bound > best.objective


@pytest.mark.parametrize("method", ["exact", "convex"])
def test_the_answer_is_no_worse_than_its_start(method):
    start = da.solve(LONG, objective=max_min, seed=1)
    assert da.solve(LONG, method, objective=max_min, start=start).objective >= start.objective * (1 - 1e-9)


def test_a_floor_that_no_plan_meets_is_named():
    with pytest.raises(da.NoPlanError, match="video"):
        da.solve(P.network, objective=sum_rate, constraints=lambda m: {"video": m.rate[1] >= 50})


@pytest.mark.parametrize(("links", "seed"), [(4, 3), (4, 4), (4, 10), (6, 4), (6, 11)])
def test_least_power_is_proved_where_links_are_left_out(links, seed):
    network = da.random_network(links, 1, seed)
    ranked = [(-network.weight[list(on)].sum(), mw.sum()) for on, mw in brute_force.channel_sets(network, 0)]
    least_mw = min(ranked)[1]
    result = da.solve(network, objective=least_power, tradeoff=(1, 0))
    assert result.unserved
    assert result.status == "within_gap"
    assert 0.995 * least_mw <= result.objective_bound <= least_mw
    assert result.objective == pytest.approx(least_mw, rel=1e-4)


def test_a_bound_says_that_served_weight_is_not_proved():
    whole = da.solve(HELD, objective=least_power, tradeoff=(1, 0))
    part = da.certify(HELD, list(whole.plan)[:1], objective=least_power)
    assert "none serves more" in str(part.notes)
    assert "none serves more" not in str(whole.notes)
