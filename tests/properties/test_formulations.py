"""No false proof and no false verdict, on random formulations. The only errors are the library's own."""

import warnings
from contextlib import suppress
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import event, given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.signomial.log_space import LogSpace
from tests.networks import examples
from tests.properties import grammar
from tests.properties.equations import MODELS, set_point
from tests.properties.grammar import expressions, limits, seeds
from tests.properties.outcomes import outcome, with_outcomes

kinds = st.sampled_from(MODELS)
modes = st.sampled_from(["dcp", "gp"])


@examples(20)
@given(kinds, expressions(("t",)), seeds)
def test_a_rewritten_expression_equals_the_original(kind, recipe, seed):
    network, rng = grammar.small_network(seed), np.random.default_rng(seed)
    model = kind(network)
    t = cp.Variable(2, pos=True, bounds=[0.5, 3], value=rng.uniform(0.5, 3, 2))
    words = SimpleNamespace(t=t, **{name: getattr(model, name) for name in grammar.AMOUNTS + grammar.LOGS})
    original = grammar.built(recipe, words, grammar.Numbers(seed, 10 ** (network.max_power_dbm[0] / 10)))
    log_space = LogSpace()
    rewritten, log = log_space.rewrite(original), log_space.log(original)

    set_point(model, *rng.uniform(-3, 0, (2, model.pairs.size)))
    for form in [rewritten, *([] if log is None else [cp.exp(log)])]:
        for variable in form.variables():
            if id(variable) in log_space.positive_of:
                variable.value = np.log(log_space.positive_of[id(variable)].value)
        with warnings.catch_warnings(action="ignore"):
            is_finite = all(np.isfinite(part.value).all() for part in grammar.parts_of(original))
            if not is_finite or any(np.max(each.violation()) > 0 for each in original.domain):
                event("undefined")
                return
            noise = 1e-7 * max(map(grammar.size_of, grammar.parts_of(original))) ** 0.5
            cancels = any(name in str(recipe) for name in ("minus", "signed", "negated", "log", "entr"))
            assert form.value == pytest.approx(original.value, rel=1e-6, abs=noise * cancels + 1e-25)


@with_outcomes(linear=0.15)
@examples(20)
@given(kinds, limits)
def test_rows_that_were_called_linear_equal_the_constraint(kind, limit):
    try:
        formulation = UserFormulation(kind, Scaled.of(limit.network), None, limit.constraints)
    except da.InputError:
        outcome("refused")
        return
    outcome("not linear" if formulation.nonlinear else "linear")
    if formulation.nonlinear:
        return
    scaled, rng = formulation.scaled, np.random.default_rng(limit.seed)
    for least_mw in rng.permutation(limit.judge.plans)[:15]:
        for mw in (least_mw, (least_mw > 0) * scaled.budget_mw[:, None] * rng.random(least_mw.shape)):
            power = mw / scaled.budget_mw[:, None]
            both = filter(None, (scaled.resources, formulation.side_constraints))
            if any((rows.usage(power) > rows.limit + 1e-9).any() for rows in both):
                assert not limit.is_met(mw)
            else:
                assert not limit.is_broken(mw)


@with_outcomes(solved=0.1, certified=0.4)
@examples(4)
@given(modes, limits)
def test_no_bound_is_below_a_plan_that_meets_the_constraints(mode, limit):
    network = limit.network
    plans = [mw for mw in limit.judge.plans if limit.is_met(mw)]
    counts = np.array([np.count_nonzero(mw, axis=1) for mw in plans]).reshape(-1, len(network.links))
    served, fairness = (counts > 0) @ network.weight, np.log(np.maximum(counts, 1)) @ network.weight

    solved, certified = [], []
    with suppress(da.InputError):
        try:
            solved.append(da.solve(network, mode=mode, constraints=limit.constraints, gap=0, time_limit=1))
        except da.NoPlanError as error:
            assert "has proved" not in str(error) or not plans  # noqa: PT017
    for mw in plans[:: max(1, len(plans) // 2)]:
        with suppress(da.InputError):
            certified.append(da.certify(network, grammar.rows_of(network, mw), constraints=limit.constraints))
    outcome(*["solved"] * bool(solved), *["certified"] * bool(certified))
    for result in solved + certified:
        assert not limit.is_broken(grammar.mw_of(network, result.plan))
        assert (fairness[served >= result.served_weight - 1e-9] <= result.fairness_bound + 1e-6).all()
        assert result.status != "optimal" or (served <= result.served_weight + 1e-9).all()


@with_outcomes(valid=0.3, invalid=0.3, outside=0.1)
@examples(6)
@given(limits)
def test_verify_agrees_with_the_judge(limit):
    seen = set()
    for mw in np.random.default_rng(limit.seed).permutation(limit.judge.plans)[:4]:
        try:
            verdict = da.verify(
                limit.network, grammar.rows_of(limit.network, mw), constraints=limit.constraints
            )
        except da.InputError:
            break
        seen |= {"valid" if verdict else "invalid", *["outside"] * limit.is_outside_domain(mw)}
        assert not (limit.is_broken(mw) if verdict else limit.is_met(mw))
    outcome(*seen)


@pytest.mark.filterwarnings("ignore:.* is being approximated")  # cvxpy says so of the user's own atom
@with_outcomes(solved=0.25)
@examples(4)
@given(
    st.sampled_from(["convex", "paper", "greedy"]), modes, limits, st.none() | expressions(), st.booleans()
)
def test_every_plan_meets_the_constraints(method, mode, limit, recipe, maximise):
    def value(model):
        return cp.sum(grammar.built(recipe, model, grammar.Numbers(limit.seed + 1, 1.0)))

    def objective(model):
        return (cp.Maximize if maximise else cp.Minimize)(value(model))

    keys = {"objective": objective} if recipe and method != "greedy" else {}
    try:
        result = da.solve(limit.network, method, mode=mode, constraints=limit.constraints, **keys)
    except (da.InputError, da.NoPlanError) as error:
        outcome(type(error).__name__)
        return
    outcome("solved")
    mw = grammar.mw_of(limit.network, result.plan)
    assert da.verify(limit.network, result.plan)
    assert not limit.is_broken(mw)
    if not keys:
        return
    judged = value(limit.judge.model)
    assert not (limit.judge.beyond_domain(judged, mw) > 0).any()
    if np.isfinite(expected := limit.judge.value(judged, mw)):
        assert result.objective == pytest.approx(expected, abs=1e-6 * limit.judge.size(judged, mw) + 1e-12)
