"""Whether a problem in the logarithms of the powers also covers the plans in which links are silent.

It does if those are limits of plans in which the links send. That fails where a row comes to 0 <= 0, or to an
indeterminate form. The row p <= q / 2 holds if both links are silent, whatever it allows while they send.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.vocabulary import words_of
from dcp_alloc.solvers.expressions.trees import Values, is_comparison
from dcp_alloc.solvers.expressions.vectorised import as_columns
from dcp_alloc.support.arrays import Mask


def is_covered(evaluator: PlanEvaluator, may_be_silent: Mask, bound: float | None) -> bool:
    """A link that must send for a plan to be feasible, or to beat `bound`, needs no cover."""
    with np.errstate(all="ignore"):
        if not may_be_silent.any() or not _degenerates(evaluator, may_be_silent):
            return True
        may_be_silent = may_be_silent & ~_must_send(evaluator, bound)
        return not may_be_silent.any() or not _degenerates(evaluator, may_be_silent)


def _degenerates(evaluator: PlanEvaluator, is_silent: Mask) -> bool:
    """What is 0, infinite or indeterminate while some of the links are silent is so when all of them are."""
    power = evaluator.model.in_range * ~is_silent[:, None] / 2
    plan = replace(evaluator.at(power), words=words_of(evaluator.model))
    value_of = _evaluation(evaluator, plan.values, own=1.0)
    for given in evaluator.constraints:
        if given.domain_of is not None:
            continue
        excess = given.residual.excess(value_of)
        if np.isnan(excess).any() or ((excess == 0) & (given.residual.size(value_of) == 0)).any():
            return True
    return evaluator.objective is not None and bool(np.isnan(value_of(evaluator.objective.expr)).any())


def _must_send(evaluator: PlanEvaluator, bound: float | None) -> Mask:
    """(links,). Each link is silenced in turn. NaN stands for all else, so a number holds regardless."""
    model = evaluator.model
    links = np.arange(len(model.in_range))
    values = {
        key: np.where(
            (links if quantity.is_per_link else model.link)[:, None] == links,
            -np.inf if is_log else 0.0,
            np.nan,
        )
        for key, (quantity, is_log) in words_of(model).items()
    }
    value_of = _evaluation(evaluator, values, own=np.nan)
    must_send = np.zeros(len(links), dtype=np.bool_)
    for given in evaluator.constraints:
        if is_comparison(given.constraint):
            must_send |= (given.residual.excess(value_of) > 0).any(axis=0)
    if (objective := evaluator.objective) is not None and bound is not None:
        sense, worst = (1, cp.min) if isinstance(objective, cp.Maximize) else (-1, cp.max)
        terms = objective.expr.args[0] if type(objective.expr) is worst else objective.expr
        must_send |= (sense * as_columns([value_of(terms)]) <= sense * bound).any(axis=0)
    return must_send


def _evaluation(evaluator: PlanEvaluator, words: Values, own: float) -> Callable[[cp.Expression], Any]:
    variables = (node for node in evaluator.nodes if isinstance(node, cp.Variable))
    values = {id(each): np.full((*each.shape, 1), own) for each in variables} | words
    return lambda expression: evaluator.vectorised.evaluate(expression, dict(values))
