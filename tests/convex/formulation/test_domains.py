"""A plan stays within the domains of the user's atoms. Each attribute of a variable holds or is refused."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from tests.convex.formulation.by_link import Case, P, least_power

each_mode = pytest.mark.parametrize("mode", ["dcp", "gp"])
each_method = pytest.mark.parametrize("method", ["convex", "paper"])
SILENT = [(*link, 0, -70.0) for link in P.network.links]


def rates(result, case=P):
    return case.rate(case.mw_of(result.plan))


@each_mode
@each_method
@pytest.mark.parametrize(
    "delay",
    [
        lambda m: cp.inv_pos(m.rate - 1),
        lambda m: cp.power(m.rate - 1, -3) / 4,
        lambda m: cp.hstack([cp.quad_over_lin(1, rate - 1) for rate in m.rate]),
    ],
    ids=["inv_pos", "power", "quad_over_lin"],
)
def test_the_delay_of_a_queue_is_not_met_by_silence(method, mode, delay):
    def limit(m):
        return [delay(m) <= 2]

    result = da.solve(P.network, method, mode=mode, objective=least_power, constraints=limit)
    assert result.objective == pytest.approx(0.1217, abs=1e-4)
    assert rates(result).min() >= 1.5 - 1e-6
    assert da.verify(P.network, SILENT)
    assert "undefined at this plan" in str(da.verify(P.network, SILENT, constraints=limit))


@each_mode
@each_method
def test_the_least_delay_is_positive(method, mode):
    result = da.solve(
        P.network, method, mode=mode, objective=lambda m: cp.Minimize(cp.sum(cp.inv_pos(m.rate - 1)))
    )
    assert result.objective == pytest.approx((1 / (rates(result) - 1)).sum())
    assert result.objective == pytest.approx(2.73685, rel=1e-3)


@each_method
def test_an_objective_that_no_plan_defines_gives_no_plan(method):
    with pytest.raises(da.NoPlanError, match="the domain of the objective"):
        da.solve(P.network, method, objective=lambda m: cp.Minimize(cp.sum(cp.inv_pos(m.rate - 50))))


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_its_way_into_the_domain(seed):
    case = Case(np.random.default_rng(seed).exponential(size=(4, 4)) * (0.1 + np.eye(4)), 0.01)
    a = 0.4 * da.solve(case.network, "convex", objective=lambda m: cp.Maximize(cp.min(m.rate))).objective
    result = da.solve(
        case.network,
        "convex",
        objective=least_power,
        constraints=lambda m: [cp.geo_mean(m.rate - a) >= a / 2],
    )
    assert rates(result, case).min() > a
    assert (rates(result, case) - a).prod() ** 0.25 == pytest.approx(a / 2, rel=1e-3)


@pytest.mark.slow
def test_a_symmetric_variable_is_symmetric():
    X = cp.Variable((2, 2), symmetric=True)
    network = da.random_network(4, 8, hold=0)
    result = da.solve(network, "convex", constraints=lambda m: [X[0, 1] >= m.channels[0], X[1, 0] <= 1])
    assert result.use.sum(axis=1).tolist() == [1, 1, 5, 1]


# Each is a variable, and constraints that leave the first link's rate at most 1, but only by its attribute.
HONOURED = {
    "nonneg": ((), lambda v, rate: [rate + v <= 1]),
    "pos": ((), lambda v, rate: [rate + v <= 1]),
    "nonpos": ((), lambda v, rate: [rate <= v + 1]),
    "neg": ((), lambda v, rate: [rate <= v + 1]),
    "bounds": ((), lambda v, rate: [rate <= v]),
    "symmetric": ((2, 2), lambda v, rate: [rate <= v[0, 1], v[1, 0] <= 1]),
    "PSD": ((2, 2), lambda v, rate: [rate <= v[0, 1], cp.trace(v) <= 2]),
    "NSD": ((2, 2), lambda v, rate: [rate <= v[0, 1], cp.trace(v) >= -2]),
}
VALUES = {"bounds": [-5, 1], "sparsity": ([0], [1])}


@pytest.mark.filterwarnings("ignore:::cvxpy")
@pytest.mark.parametrize("attribute", cp.Variable().attributes)
@pytest.mark.slow
def test_each_attribute_of_a_variable_is_honoured_or_refused(attribute):
    shape, limits = HONOURED.get(attribute, ((2, 2), lambda v, rate: [rate <= cp.sum(cp.real(v + 0j))]))
    variable = cp.Variable(shape, **{attribute: VALUES.get(attribute, True)})
    keys = {
        "objective": lambda m: cp.Maximize(m.rate[0]),
        "constraints": lambda m: limits(variable, m.rate[0]),
    }
    if attribute in HONOURED:
        assert rates(da.solve(P.network, "convex", **keys))[0] == pytest.approx(1, abs=1e-3)
    else:
        with pytest.raises(da.InputError, match=f"cannot be {attribute}|integer variable"):
            da.solve(P.network, "convex", **keys)
