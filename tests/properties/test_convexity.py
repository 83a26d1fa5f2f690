import numpy as np
import pytest
from hypothesis import given

from dcp_alloc.convex.model import model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.stages import ChebyshevTerm
from dcp_alloc.model.feasibility import addable_pairs
from tests.properties.equations import MODELS, generators, log_slack, relaxable, set_point

pytestmark = pytest.mark.parametrize("kind", MODELS)


def problems(model):
    unit = model.fairness.unit
    scales = ChebyshevTerm(1.0, unit, 0.5 * unit), ChebyshevTerm(0.3, 3.0, 1.0)
    yield from (model.problem, model.maximise(model.kept), model.chebyshev(*scales, condensed=True))
    if len(model.pairs.held):
        yield from (model.stability(), model.chebyshev(*scales, condensed=False))


@given(network=relaxable(real=None))
def test_every_problem_is_disciplined_and_parametrized(kind, network):
    models = [kind(network)]
    scaled = models[0].pairs.scaled
    fixed = models[0].index == 0
    if (free := addable_pairs(scaled, fixed)).any():
        models.append(model_on(kind, Pairs(scaled, free, fixed)))
    for model in models:
        for problem in problems(model):
            assert problem.is_dgp(dpp=True) if kind.gp else problem.is_dcp(dpp=True)


@given(network=relaxable(real=None), rng=generators)
def test_jensens_inequality(kind, network, rng):
    network = network.replace(weight=network.weight / network.weight.mean())  # or a monomial overflows
    model = kind(network)
    model.condense(rng.random(network.shape))
    constraints = model.constraints
    if len(model.pairs.held):
        chebyshev = list(problems(model))[-1]
        constraints = chebyshev.constraints
        for variable in chebyshev.variables():
            variable.value = np.ones(variable.shape)

    def at(point):
        set_point(model, *point)
        return log_slack(model, constraints), model.fairness.at(model.pairs.table(np.exp(point[0])))

    a, b = rng.uniform(-12, 0, (2, 2, model.pairs.size))
    share = rng.random()
    (slack_a, value_a), (slack_b, value_b), (slack, value) = at(a), at(b), at(share * a + (1 - share) * b)
    assert np.all(slack <= share * slack_a + (1 - share) * slack_b + 1e-9)
    assert value == pytest.approx(share * value_a + (1 - share) * value_b, abs=1e-9 * network.weight.sum())
