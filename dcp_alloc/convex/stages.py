"""The three relaxed problems: Ω(f1), Ω(f2) and the Chebyshev problem Ω(f1, f2).

Each maximises the least of one or two scaled objectives, so one loop serves them all. A new stage is one more
value of `Stage`, which `paper` or `tuned` then hands to `Pipeline.relax`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.formulation.monotonicity import depends_on_power
from dcp_alloc.convex.model import Model, Point
from dcp_alloc.convex.pairs import TINY
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.ranking import Tradeoff
from dcp_alloc.signomial.objective import CondensedObjective
from dcp_alloc.support.arrays import Floats

# z is minimised in per cent. At its own size, beside thousands of cones, the solvers stall.
PER_CENT = 100.0
# A smaller range than this share of an objective's unit is the solver's error, not a conflict.
NO_RANGE = 1e-5


class ChebyshevTerm(NamedTuple):
    """One objective's term in the Chebyshev distance: its weight δ, and its ideal and nadir values, (16)."""

    delta: float
    best: float
    worst: float

    def distance(self, value: float) -> float:
        return self.delta * (self.best - value) / (self.best - self.worst)

    def distance_of_loss(self, loss: float) -> float:
        """What the term grows by when its objective falls by `loss`."""
        return self.distance(self.best - loss)


Scales = tuple[ChebyshevTerm, ...]
# Its distance is minus the objective.
UNSCALED = ChebyshevTerm(1.0, 0.0, -1.0)


class Objective(NamedTuple):
    """
    Attributes:
        on: It, condensed, on a model.
        priority: From x, (links, channels), to x times its gradient. Rounding takes the greatest first.
    """

    on: Callable[[Model], CondensedObjective]
    priority: Callable[[Formulation, Floats], Floats]


def inverse_kept(model: Model) -> CondensedObjective:
    """(13): ln Σ L e^-β. The logarithm keeps the optimum, and spares the solver values near e^12."""
    held = model.pairs.held
    return model.program.objective(cp.Minimize(cp.log_sum_exp(-model.log_use[held]) if len(held) else 0))


def _objective_of_powers(model: Model) -> CondensedObjective:
    """The user's objective. Of powers that it cannot tell apart, the least are best."""
    objective = model.user_objective
    if objective and depends_on_power(model, objective):
        return model.fairness
    return model.program.objective(cp.Minimize(cp.sum(model.mw)))


def _fairness_priority(formulation: Formulation, x: Floats) -> Floats:
    if formulation.has_objective:  # whose weights are in x already
        return x
    weight = formulation.scaled.network.weight
    return np.asarray(weight[:, None] * x / np.maximum(x.sum(axis=1, keepdims=True), TINY))


def _kept_priority(formulation: Formulation, x: Floats) -> Floats:
    return np.asarray(formulation.scaled.network.held * x)


F1 = Objective(lambda model: model.fairness, _fairness_priority)
F2 = Objective(lambda model: model.kept, _kept_priority)
INVERSE_KEPT = Objective(inverse_kept, _kept_priority)


@dataclass(frozen=True, eq=False)
class Stage:
    """
    Attributes:
        name: For the history and the notes.
        objectives: One; or f1 and then a measure of kept pairs, for the Chebyshev problem.
        scales: One for each of them.
        is_iterated: It is condensed again and again. Otherwise one solve settles it.
        wants_held: Rounding takes a previous pair even if that makes a user-defined objective worse.
        alpha_at: The point at which α stays, if it does not follow the steps.
        unit: What relative tolerances refer to, if not to the first objective's unit as scaled.
    """

    name: str
    objectives: tuple[Objective, ...]
    scales: Scales = (UNSCALED,)
    is_iterated: bool = True
    wants_held: bool = True
    alpha_at: Point | None = None
    unit: float | None = None

    def priority(self, formulation: Formulation, x: Floats) -> Floats:
        terms = zip(self.objectives, self.scales, strict=True)
        priorities = [scale.distance_of_loss(1) * each.priority(formulation, x) for each, scale in terms]
        return np.asarray(sum(priorities))


# Ω(f1): maximise (12), or the user's objective in its place.
FAIRNESS = Stage("fairness", (F1,), wants_held=False)
# Ω(f2) as printed: minimise (13), which is convex as it stands.
PRINTED_STABILITY = Stage("stability", (INVERSE_KEPT,), is_iterated=False)
# Ω(f2), condensed as f1 is.
STABILITY = Stage("stability", (F2,))
# The best powers for pairs that are pinned.
POWERS = Stage("powers", (Objective(_objective_of_powers, _fairness_priority),))


def printed_tradeoff(model: Model, fairest: Point, most_stable: Point, delta: Tradeoff) -> Stage | None:
    """One solve of (20), with the α of Ω(f1), scaled by the two relaxed optima. None if they agree."""
    g1 = model.fairness
    g2 = inverse_kept(model)
    g1.condense(fairest)
    fairness = ChebyshevTerm(delta[0], g1.at(fairest), g1.at(most_stable))
    kept = ChebyshevTerm(delta[1], g2.at(most_stable), g2.at(fairest))
    if not (fairness.best - fairness.worst > NO_RANGE * g1.unit and kept.best - kept.worst > NO_RANGE):
        return None
    objectives = F1, INVERSE_KEPT
    return Stage("tradeoff", objectives, (fairness, kept), is_iterated=False, alpha_at=fairest, unit=1.0)


def problem_of(model: Model, objectives: list[CondensedObjective], scales: Scales) -> cp.Problem:
    """The convex problem of a stage. Once rounding has ruled out every previous pair, (20) is Ω(f1)."""
    if len(objectives) == 1 or not len(model.pairs.held):
        return model.maximise(objectives[0])
    return chebyshev(model, objectives, scales)


def chebyshev(model: Model, objectives: list[CondensedObjective], scales: Scales) -> cp.Problem:
    """(19) and (20)."""
    stated = model.constraints
    fairness, kept = objectives
    z = cp.Variable(name="z")
    f1, rows_of_f1 = _hypograph(fairness, "f1")
    f2, rows_of_f2 = _hypograph(kept, "f2") if kept.coefficients else (kept.expression, [])
    c4 = scales[0].distance(f1) <= z
    c5 = scales[1].distance(f2) <= z
    value = model.program.penalised(-z, scales[0].distance_of_loss(fairness.unit))
    return model.program.problem(cp.Minimize(-PER_CENT * value), stated, [*rows_of_f1, *rows_of_f2, c4, c5])


def _hypograph(objective: CondensedObjective, name: str) -> tuple[cp.Expression, list[cp.Constraint]]:
    """A stand-in for the objective's bound, so that its α has no other factor in the solver's data."""
    stand_in = objective.unit * cp.Variable(name=name)
    return stand_in, [*objective.constraints, stand_in <= objective.expression]
