from functools import partial
from itertools import pairwise
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, nnls

import dcp_alloc as da
from dcp_alloc.convex import Relaxation, acceleration
from dcp_alloc.convex import condensation as printed
from dcp_alloc.convex.condensation import Settings, Subproblem, condensation
from dcp_alloc.convex.model import Point, model_on
from dcp_alloc.convex.stages import FAIRNESS
from dcp_alloc.convex.starts import uniform_start
from dcp_alloc.solvers.calls import Solvers
from dcp_alloc.support.clock import Clock
from tests.networks import examples
from tests.properties.equations import (
    MODELS,
    accurate_solvers,
    generators,
    printed_fairness,
    printed_slack,
    relaxable,
)


def condensed(model, minorant, beta):
    """The model's own cvxpy expression for (12), with the present α."""
    return minorant.at(model.pairs.table(np.exp(beta)))


def objectives(model, network):
    yield model.fairness, lambda beta: printed_fairness(network, model.pairs.table(np.exp(beta)))
    yield model.kept, lambda beta: model.pairs.table(np.exp(beta))[network.held].sum()


@pytest.mark.parametrize("kind", MODELS)
@examples(2)
@given(network=relaxable(), rng=generators, sharpness=st.floats(0.5, 3))
def test_the_bound_holds_for_any_alpha_on_the_simplex(kind, network, rng, sharpness):
    model = kind(network)
    anywhere = rng.dirichlet(np.full(network.shape[1], 0.5), network.shape[0])
    for minorant, exact in objectives(model, network):
        minorant.condense(anywhere**sharpness)
        for beta in rng.uniform(-rng.uniform(0, 12), 0, (5, model.pairs.size)):
            assert condensed(model, minorant, beta) <= exact(beta) + 1e-9 * minorant.unit


@pytest.mark.parametrize("kind", MODELS)
@given(network=relaxable(), rng=generators)
def test_at_11_the_bound_is_tight_and_has_the_same_gradient(kind, network, rng):
    model = kind(network)
    beta = rng.uniform(-6, 0, model.pairs.size)
    for minorant, exact in objectives(model, network):
        minorant.condense(model.pairs.table(np.exp(beta)))
        unit = minorant.unit
        assert condensed(model, minorant, beta) == pytest.approx(exact(beta), abs=1e-9 * unit)
        slope = approx_fprime(beta, lambda beta, minorant=minorant: condensed(model, minorant, beta), 1e-6)
        assert slope == pytest.approx(approx_fprime(beta, exact, 1e-6), abs=1e-5 * unit)


@pytest.mark.parametrize("mode", ["dcp", "gp"])
@given(network=relaxable())
def test_algorithm_1_never_lowers_f1(mode, network):
    history = da.solve(network, "paper", tradeoff=(1, 0), mode=mode).history
    values = [step.fairness for step in history if step.round == 1 and step.accepted]
    assert len(values) >= 2
    assert all(b >= a - 1e-4 * network.weight.sum() for a, b in pairwise(values))


@given(network=relaxable(), sharpness=st.sampled_from([2.0, 8.0]), solver=accurate_solvers)
def test_a_sharpened_step_is_guarded(network, sharpness, solver):
    model = Relaxation(network)
    runner = Subproblem(FAIRNESS, model, Solvers(solver, Clock()), [])
    settings = Settings(
        partial(acceleration.accelerated_steps, partial(model_on, Relaxation), 9), 0, acceleration.OMEGA
    )
    with mock.patch.object(acceleration, "SHARPNESS", sharpness):
        x = condensation(runner, Point(uniform_start(model.pairs.scaled, 0)), settings).x
    assert printed_fairness(network, x) == pytest.approx(
        max(step.fairness for step in runner.history if step.accepted)
    )


@given(network=relaxable(), solver=accurate_solvers)
def test_algorithm_1_ends_near_a_kkt_point(network, solver):
    network = network.replace(weight=network.weight / network.weight.mean())
    model = Relaxation(network)
    subproblem = Subproblem(FAIRNESS, model, Solvers(solver, Clock()), [])
    with mock.patch.object(printed, "TOLERANCE", 1e-8):
        condensation(
            subproblem, Point(uniform_start(model.pairs.scaled, 0)), Settings(omega=1e-6, max_steps=200)
        )
    pairs, point = model.pairs, np.concatenate(model.point())

    def slack(point):
        beta, gamma = np.split(point, 2)
        return np.concatenate([printed_slack(network, pairs, beta, gamma), point, pairs.floor - beta])

    ascent = approx_fprime(
        point, lambda point: printed_fairness(network, pairs.table(np.exp(point[: pairs.size])))
    )
    # Multipliers that are not negative must explain the gradient, and vanish where a constraint is slack.
    system = np.vstack([approx_fprime(point, slack, 1e-6).T, np.diag(slack(point))])
    residual = nnls(system, np.concatenate([ascent, np.zeros(system.shape[1])]), maxiter=10_000)[1]
    assert slack(point).max() <= 1e-4
    assert residual <= 0.02 * np.linalg.norm(ascent)
