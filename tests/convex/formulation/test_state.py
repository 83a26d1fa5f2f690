"""Valuing a plan changes nothing, and the user's own variables are written once."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.convex import Relaxation
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.ranking import Archive
from dcp_alloc.support.clock import Clock
from tests.convex.formulation.by_link import P, sum_rate

LOW, HIGH = np.array([[[0.01], [0.02], [0.03]], [[0.9], [0.2], [0.5]]])


def max_min(t):
    return {"objective": lambda m: cp.Maximize(t), "constraints": lambda m: [t <= m.rate]}


def formulation_of(objective, constraints=None):
    return UserFormulation(Relaxation, Scaled.of(P.network), objective, constraints)


def test_a_valuation_does_not_depend_on_those_before_it():
    t = cp.Variable()
    formulation = formulation_of(**max_min(t))
    black_box = formulation.black_box
    lagrangian = formulation.augmented_lagrangian().rescaled(LOW.T)
    plans = np.array([LOW, HIGH])

    def values():
        merit, _ = lagrangian.merit(plans.T, formulation.scaled.sinr(plans.T), with_slopes=False)
        return np.array([*black_box.guide(plans), merit]).tolist()

    before = values()
    assert black_box.judge(HIGH).objective == pytest.approx(P.rate(HIGH).min())
    assert black_box.near(HIGH).guide(plans)[1].tolist() != before[1]
    lagrangian.rescaled(HIGH.T).with_next_multipliers(HIGH.T)
    assert (values(), t.value) == (before, None)


@pytest.mark.parametrize("method", ["convex", "paper"])
@pytest.mark.parametrize(("mode", "pos"), [("dcp", False), ("dcp", True), ("gp", False), ("gp", True)])
def test_a_variable_is_written_once_for_the_plan_that_is_returned(method, mode, pos, monkeypatch):
    t = cp.Variable(pos=pos)
    written = []
    monkeypatch.setattr(t, "save_value", written.append)
    result = da.solve(P.network, method, mode=mode, **max_min(t))
    assert da.verify(P.network, result.plan, constraints=max_min(t)["constraints"])
    assert written == [pytest.approx(result.rate.min(), rel=1e-5)]


def test_a_candidate_has_its_fairness_its_objective_and_its_value():
    formulation = formulation_of(sum_rate)
    archive = Archive(formulation.scaled, formulation.black_box)
    low, high = (archive.add(power > 0, power) for power in (LOW, HIGH))
    assert (low.score.fairness, low.objective) == (0, pytest.approx(P.rate(LOW).sum()))
    assert high.value / low.value == pytest.approx(high.objective / low.objective)
    with pytest.raises(ValueError, match="without its powers"):
        archive.add(LOW > 0)


def test_asking_the_clock_records_nothing():
    whole = Clock(1.0)
    stage = whole.portion(0.0)
    assert (stage.expired(), whole.cut_short) == (True, False)
    assert (stage.stop_if_expired(), whole.cut_short) == (True, True)
