"""A problem that is convex as it stands is solved with a proof, and with dual variables."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import dcp_alloc as da
from dcp_alloc.solvers import certificates
from references import geometric_programs as gp
from references import power_baselines as baselines
from references import rate_problems

H = gp.gains(5, seed=0)
NETWORK = gp.network_of(H)
PROBLEMS = gp.problems(H)
CROSS = H * (1 - np.eye(5))
TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def least_sinr(m):
    return cp.Maximize(cp.min(m.sinr))


def least_power(m):
    return cp.Minimize(cp.sum(m.mw))


def powers_for(sinr):
    return np.linalg.solve(np.diag(np.diag(H) / sinr) - CROSS, np.full(5, gp.NOISE_MW))


def greatest_sinr(usage):
    """For all links alike, at which `usage` of the powers is 1."""
    pole = 1 / abs(np.linalg.eigvals(CROSS / np.diag(H)[:, None])).max()
    return brentq(lambda sinr: usage(powers_for(sinr)) - 1, 1e-6, pole * (1 - 1e-9), xtol=1e-13)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize(("method", "mode"), [("convex", "dcp"), ("convex", "gp"), ("exact", "gp")])
@pytest.mark.parametrize("name", PROBLEMS)
def test_value_and_duals_are_those_of_plain_cvxpy(name, method, mode):
    value, duals = gp.by_cvxpy(H, PROBLEMS[name], **TIGHT)
    result = da.solve(NETWORK, method, mode=mode, **gp.for_dcp_alloc(PROBLEMS[name]))
    assert (result.status, [mark.after for mark in result.milestones]) == ("optimal", ["geometric program"])
    assert (result.objective, result.objective_bound) == pytest.approx((value, value), rel=1e-6)
    assert result.duals["limits"] == pytest.approx(duals, rel=1e-5, abs=1e-7 * duals.max())


@pytest.mark.parametrize("name", PROBLEMS)
def test_duals_are_the_slopes_in_the_limits(name):
    problem = PROBLEMS[name]
    direction = np.random.default_rng(0).uniform(0.5, 1, len(problem.limit))
    limits = [problem.limit * (1 + step * direction) for step in (0, -1e-5, 1e-5)]
    here, tight, loose = (
        da.solve(NETWORK, **gp.for_dcp_alloc(problem._replace(limit=each))) for each in limits
    )
    written = [np.log2(1 + 1 / each) if problem.is_about_rates else each for each in limits]
    predicted = here.duals["limits"] @ abs(written[2] - written[1])
    assert abs(loose.objective - tight.objective) == pytest.approx(predicted, rel=1e-4)


def test_a_condensed_problem_has_duals_too_but_no_proof():
    network = da.random_network(4, 3, seed=2, hold=0)

    def within(mw):
        return da.solve(
            network, "convex", objective="sum-rate", constraints=lambda m: {"mw": cp.sum(m.mw) <= mw}
        )

    here, tight, loose = map(within, (1e-3, 0.98e-3, 1.02e-3))
    assert here.duals["mw"] == pytest.approx([(loose.objective - tight.objective) / 4e-5], rel=0.02)
    assert (here.status, here.objective_bound) == ("local", None)
    assert da.solve(network, "convex", objective="sum-rate").duals == {}


@pytest.mark.parametrize("target_db", [None, 0])
@pytest.mark.parametrize("objective", [least_power, None])
def test_floors_are_proved_impossible_just_above_the_greatest_and_met_just_below(objective, target_db):
    network = NETWORK.replace(min_sinr_db=0 if objective is None else target_db)
    greatest = np.log2(1 + greatest_sinr(max))
    with pytest.raises(da.NoPlanError, match=r"no valid plan meets .*rate.* has proved"):
        da.solve(network, objective=objective, constraints=lambda m: [m.rate >= 1.0001 * greatest])
    met = da.solve(network, objective=objective, constraints=lambda m: [m.rate >= 0.9999 * greatest])
    assert (met.status, met.rate.min()) == ("optimal", pytest.approx(0.9999 * greatest))


def test_a_floor_that_needs_another_link_to_be_left_out_is_not_called_impossible():
    network = gp.network_of(np.ones((2, 2))).replace(min_sinr_db=-3)
    result = da.solve(network, "convex", objective=least_power, constraints=lambda m: [m.rate[0] >= 4])
    assert (len(result.unserved), result.objective_bound) == (1, None)


@pytest.mark.parametrize(
    "objective",
    [
        least_sinr,
        "min-rate",
        lambda m: cp.Minimize(3 - 2 * cp.min(m.rate)),
        lambda m: cp.Maximize(cp.min(m.log_sinr)),
    ],
)
def test_each_form_of_max_min_is_proved(objective):
    result = da.solve(NETWORK, objective=objective)
    assert (result.status, result.rate) == ("optimal", pytest.approx([np.log2(1 + greatest_sinr(max))] * 5))


def test_an_epigraph_variable_is_proved_and_gets_its_value():
    t = cp.Variable(pos=True)
    result = da.solve(NETWORK, objective=lambda m: cp.Maximize(t), constraints=lambda m: {"t": t <= m.sinr})
    assert (result.status, t.value) == ("optimal", pytest.approx(greatest_sinr(max)))
    assert result.duals["t"].sum() == pytest.approx(1)


def test_another_solver_makes_the_plan_and_certify_bounds_any_plan():
    result = da.solve(NETWORK, "convex", solver="scs", objective=least_sinr)
    assert {step.solver for step in result.history} == {"scs"}
    full_power = da.certify(NETWORK, da.Plan.from_powers(NETWORK, np.ones(5)), objective=least_sinr)
    assert (result.objective_bound, full_power.objective_bound) == pytest.approx([greatest_sinr(max)] * 2)
    assert full_power.status == "bounded"


def test_a_link_that_only_does_harm_falls_silent():
    result = da.solve(NETWORK, objective=lambda m: cp.Maximize(m.rate[0]))
    assert (result.status, result.power_mw[:, 0]) == ("optimal", pytest.approx([1, 0, 0, 0, 0]))


def test_wrong_dual_variables_cannot_make_a_wrong_bound(monkeypatch):
    def misled(data, dual, seconds, honest=certificates.lower_bound):
        return honest(data, dual * np.random.default_rng(0).uniform(0.99, 1.01, len(dual)), seconds)

    monkeypatch.setattr(certificates, "lower_bound", misled)
    bound = da.solve(NETWORK, objective=least_sinr).objective_bound
    assert 1 + 1e-7 < bound / greatest_sinr(max) < 1.01


def test_gains_that_span_many_orders_of_magnitude():
    network = rate_problems.in_a_growing_field(30, 1, seed=1)
    result = da.solve(network, objective="min-rate")
    best = baselines.max_min_rate(baselines.Channel.of(network))
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=2e-4))


def test_the_throughput_at_high_sinr_is_that_of_its_fixed_point():
    """Chiang (2005)."""
    power = np.ones(5)
    for _ in range(500):
        power = np.minimum(1 / (CROSS.T @ (1 / (CROSS @ power + gp.NOISE_MW))), 1)
    result = da.solve(NETWORK, objective=lambda m: cp.Maximize(cp.sum(cp.log(m.sinr))))
    assert (result.status, result.power_mw[:, 0]) == ("optimal", pytest.approx(power, rel=1e-4))


def test_sinr_balancing_under_an_interference_temperature():
    """Zhang, Liang and Xin (2008)."""
    into_primary = np.linspace(1, 9, 5)
    result = da.solve(NETWORK, objective=least_sinr, constraints=lambda m: [into_primary @ m.mw <= 1])
    assert (result.status, result.objective) == ("optimal", pytest.approx(greatest_sinr(into_primary.dot)))


def test_the_longest_lifetime_under_targets():
    """Chang and Tassiulas (2004): the first battery to run out ends it."""
    battery = np.linspace(1, 2, 5)
    result = da.solve(
        NETWORK.replace(min_sinr_db=3), objective=lambda m: cp.Maximize(cp.min(battery / (0.1 + m.mw)))
    )
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(min(battery / (0.1 + powers_for(10**0.3)))),
    )


@pytest.mark.parametrize(
    "constraints",
    [
        lambda m: [m.sinr[1] >= 0.5 * H[1, 1] / gp.NOISE_MW * m.mw[1]],
        lambda m: [m.mw[0] * m.mw[1] <= 0.1 * m.mw[1]],
        lambda m: [m.mw[1] <= m.mw[2] / 2, m.mw[2] <= m.mw[1] / 2],
        lambda m: [m.mw[1] <= 0],
    ],
)
@pytest.mark.slow
def test_no_proof_overlooks_a_row_that_holds_because_links_are_silent(constraints):
    keys = {"objective": lambda m: cp.Maximize(m.rate[0]), "constraints": constraints}
    alone = da.Plan.from_powers(NETWORK, np.eye(5)[0])
    assert da.verify(NETWORK, alone, constraints=constraints).valid
    result = da.solve(NETWORK, "convex", start=alone, **keys)
    assert result.objective == pytest.approx(np.log2(1 + H[0, 0] / gp.NOISE_MW), rel=1e-4)


def test_a_row_between_links_that_must_send_is_no_obstacle():
    def equally_loud(m):
        return [m.mw[0] == 2 * m.mw[1]]

    assert da.solve(NETWORK, objective=least_sinr, constraints=equally_loud).status == "optimal"
    with_floors = da.solve(
        NETWORK, objective=least_power, constraints=lambda m: [*equally_loud(m), m.rate >= 1]
    )
    assert with_floors.status == "optimal"


@pytest.mark.parametrize(
    ("usual", "plain"),
    [
        (lambda m: cp.log(1 + m.sinr / 2) >= np.log(2), lambda m: m.sinr >= 2),
        (lambda m: 1 - 1 / (1 + 0.1 * m.mw[1] / m.mw[0]) <= 0.02, lambda m: m.mw[1] / m.mw[0] <= 0.2 / 0.98),
    ],
)
def test_usual_forms_are_proved_as_the_plain_ones_are(usual, plain):
    first, second = (
        da.solve(NETWORK.replace(min_sinr_db=0), objective=least_power, constraints=each)
        for each in (usual, plain)
    )
    assert (first.status, first.objective) == ("optimal", pytest.approx(second.objective))


def test_duals_keep_their_rows_though_the_plan_uses_few_pairs():
    network = gp.network_of(np.dstack([np.ones((2, 2)) + np.diag(each) for each in ([0, 5], [5, 0])]))
    result = da.solve(
        network, "convex", objective="sum-rate", constraints=lambda m: [m.mw[1] <= 0.5, m.mw <= 0.8]
    )
    assert result.power_mw == pytest.approx(np.array([[0, 0.5], [0.8, 0]]), rel=1e-4)
    slope = 600 / (1 + 600 * np.array([0.5, 0.8])) / np.log(2)
    assert result.duals["constraints[0]"] == pytest.approx(slope[:1], rel=1e-3)
    assert result.duals["constraints[1]"] == pytest.approx([0, 0, slope[1], 0], rel=1e-3)
