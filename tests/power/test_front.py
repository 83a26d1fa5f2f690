"""The front of an objective against kept channels."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc import plots
from references.front_problems import best_sum_rates, network_with_a_past

NETWORK = network_with_a_past(3, 2, seed=0)


def assert_is_a_front(front, sense=1, constraints=None):
    assert front.complete
    assert (np.diff([point.kept for point in front]) > 0).all()
    assert (sense * np.diff([point.objective for point in front]) < 0).all()
    assert all(da.verify(point.network, point.plan, constraints=constraints).valid for point in front)
    assert (front.choose((1, 0)), front.choose((0, 1))) == (front[0], front[-1])


@pytest.mark.parametrize(
    ("shape", "seed"),
    [((3, 2), 0), *(pytest.param(*each, marks=pytest.mark.slow) for each in [((2, 4), 3), ((4, 2), 4)])],
)
def test_it_is_that_of_a_search_over_all_channels(shape, seed):
    network = network_with_a_past(*shape, seed)
    front = da.pareto(network, objective="sum-rate")
    assert_is_a_front(front)
    best = best_sum_rates(network)
    for kept, value in best.items():
        assert max(point.objective for point in front if point.kept >= kept) == pytest.approx(value, rel=0.01)
    assert all(point.objective_bound >= best[point.kept] for point in front)
    assert "objective_gap" in front.to_frame()
    assert "bound" in str(front)
    assert plots.front(front).get_ylabel() == "objective"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "constraints", "sense", "is_bounded"),
    [
        (lambda m: cp.Minimize(cp.sum(m.mw)), None, -1, True),
        (lambda m: cp.Minimize(cp.sum(m.mw)), lambda m: [m.rate >= 2], -1, True),
        (lambda m: cp.Maximize(cp.sum(cp.sqrt(m.sinr))), None, 1, False),
    ],
)
def test_other_formulations(objective, constraints, sense, is_bounded):
    front = da.pareto(NETWORK, objective=objective, constraints=constraints)
    assert_is_a_front(front, sense, constraints)
    assert len(front) > 1
    assert {point.objective_bound is not None for point in front} == {is_bounded}
    for point, tradeoff in ((front[0], (1, 0)), (front[-1], (0, 1))):
        alone = da.solve(NETWORK, "convex", objective=objective, constraints=constraints, tradeoff=tradeoff)
        assert point.objective == pytest.approx(alone.objective, rel=0.01)


def test_impossible_floors_are_an_error_and_no_previous_plan_is_one_point():
    with pytest.raises(da.NoPlanError, match="rate"):
        da.pareto(NETWORK, objective="sum-rate", constraints=lambda m: [m.rate >= 99], time_limit=1)
    assert len(da.pareto(NETWORK.with_previous(None), objective="fair-rate")) == 1
