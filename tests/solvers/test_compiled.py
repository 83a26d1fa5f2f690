"""The data that a step rewrites, against those that cvxpy compiles for the same α."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy import sparse

import dcp_alloc as da
from dcp_alloc.convex import GeometricRelaxation, Relaxation
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.convex.model import model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.stages import ChebyshevTerm
from dcp_alloc.model.feasibility import Scaled, addable_pairs
from dcp_alloc.solvers.backends import installed
from tests.networks import examples
from tests.properties.equations import generators, relaxable


def scales(model):
    unit = model.fairness.unit
    return ChebyshevTerm(1.0, 3 * unit, -2 * unit), ChebyshevTerm(0.3, 5.0, 1.0)


PROBLEMS = {
    "f1": lambda model: model.problem,
    "f2": lambda model: model.maximise(model.kept),
    "(13)": lambda model: model.stability(),
    "(20)": lambda model: model.chebyshev(*scales(model), condensed=False),
    "(20), condensed": lambda model: model.chebyshev(*scales(model), condensed=True),
}


def user_constraints(model):
    """A linear constraint, and one that is not."""
    if model.gp:
        return [cp.sum(model.mw) <= 1e3, cp.sum(model.use**2) <= 7]
    return [cp.log_sum_exp(model.log_mw) <= np.log(1e3), cp.log_sum_exp(2 * model.log_use) <= np.log(7)]


@pytest.mark.parametrize("solver", [name for name in installed() if name != "ipopt"])
@pytest.mark.parametrize("kind", [Relaxation, GeometricRelaxation])
@pytest.mark.parametrize("name", PROBLEMS)
@examples(0.2)
@given(network=relaxable(), rng=generators, with_user=st.booleans(), fix=st.booleans())
def test_rewritten_data_are_cvxpys_own(solver, kind, name, network, rng, with_user, fix):
    network = network.with_previous(
        [(link.tx, channel) for link in network.links for channel in network.channels if rng.random() < 0.7]
    )
    scaled = Scaled.of(network)
    constrained = UserFormulation(kind, scaled, None, user_constraints) if with_user else None
    scaled, fixed = constrained.scaled if with_user else scaled, scaled.empty()
    fixed[tuple(np.argwhere(scaled.usable)[0])] = fix
    pairs = Pairs(scaled, addable_pairs(scaled, fixed), fixed)
    assume((pairs.free & network.held).any())
    model = model_on(kind, pairs, constrained)
    program = model.compiled(PROBLEMS[name](model))

    for _ in range(2):
        for minorant in (model.fairness, model.kept):
            minorant.condense(np.exp(rng.uniform(-12, 0, network.shape)))
        ours = program.data(solver).data
        assert program.is_ready(solver)
    theirs = PROBLEMS[name](model).get_problem_data(solver.upper(), gp=model.gp, enforce_dpp=True)[0]
    for key in ("c", "A", "b", "G", "h"):
        if theirs.get(key) is not None:
            a, b = (
                data[key].toarray() if sparse.issparse(data[key]) else data[key] for data in (ours, theirs)
            )
            np.testing.assert_allclose(a, b, rtol=1e-11, atol=1e-11 * (key in "bh"), err_msg=key)


@pytest.mark.parametrize("kind", [Relaxation, GeometricRelaxation])
def test_a_step_and_cvxpys_own_solve_can_take_turns(kind):
    model = kind(da.random_network(4, 6))
    model.condense(model.solve())
    ours = model.solve()
    value = model.problem.value
    assert model.problem.solve(solver="CLARABEL", gp=model.gp, enforce_dpp=True) == pytest.approx(
        value, rel=1e-3
    )
    assert model.solve() == pytest.approx(ours, abs=1e-3)


def test_a_parameter_of_ones_own_is_seen_to_change():
    model, most = Relaxation(da.random_network(4, 6)), cp.Parameter(value=-1.0)
    model.add(model.beta <= most, model.fairness.expression >= -1e4)
    for value in (-1.0, -3.0):
        most.value = value
        x = model.solve()
        assert np.log(x.max()) == pytest.approx(value, abs=1e-3)
        model.condense(x)


@pytest.mark.parametrize("mode", ["dcp", "gp"])
@pytest.mark.parametrize("method", ["paper", "convex"])
def test_each_condensation_compiles_once_and_the_history_says_so(monkeypatch, method, mode):
    calls, real = [], cp.Problem.get_problem_data
    monkeypatch.setattr(
        cp.Problem, "get_problem_data", lambda *a, **keys: calls.append(1) or real(*a, **keys)
    )
    history = da.solve(da.random_network(5, 10, 1, hold=0.3), method, mode=mode, time_limit=1e3).to_frame(
        "history"
    )
    assert history["compiled"].tolist() == (~history.duplicated(["stage", "round"])).tolist()
    assert len(calls) == history["compiled"].sum() < len(history)


@pytest.mark.parametrize("kind", [Relaxation, GeometricRelaxation])
def test_no_parameter_reaches_cvxpys_matrices(kind):
    """One that did would cost memory for every variable times every entry of α."""
    model = kind(da.random_network(4, 6))
    assert model.compiled(model.problem).data("clarabel").data["param_prob"].total_param_size == 0
    assert set(model.problem.parameters()) == {model.alpha, model.fairness.coefficients[0].offset}
