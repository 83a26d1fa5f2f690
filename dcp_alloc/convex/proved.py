"""`exact` and `certify` for an objective of the user's, or for constraints that are not linear.

The plan is that of `convex`. The proof is a series of passes of branch and bound over all channels, each with
a bound nearer to the relaxation's value. So a proof that is stopped keeps the bound of the pass before.
Values are those of the master, of which more is better.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dcp_alloc.convex.dives import decomposition_for, improved
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.tuned import tuned
from dcp_alloc.model import objectives
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.power.decomposition import Decomposition
from dcp_alloc.power.goal import Goal
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock

# A pass aims at a bound that is some margin above the relaxation's value. The first margin is at most that
# value for this many links, and grows with their square.
LINKS_AT_UNIT_MARGIN = 20
# Each later margin is this many times smaller. Wide ones fall more slowly, since a hard proof ends at them.
MARGIN_FALL = 10.0
WIDE_MARGIN = 0.1
WIDE_MARGIN_FALL = 2.0
# The last margin is at least this share of the gap that is asked for. Where that gap is out of reach, it is a
# share of the plan's distance from the relaxation: for a plan of our own, and for one that is given.
LEAST_MARGIN = 0.1
MARGIN_OF_DUALITY_GAP = 0.05
MARGIN_OF_GIVEN_PLAN = 0.002
MAX_PASSES = 40
# A pass is planned to take at most this share of the time that is left.
TIME_SHARE = 0.8
# What a gap of 0 comes to.
MIN_GAP = 1e-5

DUALITY_GAP = (
    "more work cannot close the gap: the bound lets links take turns on a channel, and that does better than "
    "the plan by {:.2%}"
)
INACCURATE = "the proof stopped short, since the master problem could not be solved accurately"
STALLED = f"the proof stopped short, since {MAX_PASSES} passes over the channels did not close the gap"
MORE_WEIGHT = "the bound is for plans that serve as much weight, and it is not proved that none serves more"


class Standing(NamedTuple):
    """Where a proof stands.

    Attributes:
        value: Of the plan.
        reachable: By links that take turns. No bound can be below it.
        allowed: How far above `value` a bound may be, for the gap that is asked for.
        size: Of the values, for margins that are shares.
    """

    value: float
    reachable: float
    allowed: float
    size: float

    def last_margin(self, share_of_distance: float) -> float:
        margin = self.value + self.allowed - self.reachable
        if margin < LEAST_MARGIN * self.allowed:
            margin = max(self.allowed / 4, share_of_distance * min(self.reachable - self.value, self.size))
        return max(margin, LEAST_MARGIN * MIN_GAP * self.size)

    def next_margin(self, last_margin: float, bound: float, links: int) -> float:
        widest = min((links / LINKS_AT_UNIT_MARGIN) ** 2 * self.size, (bound - self.reachable) / 1.5)
        margin = 0.999 * last_margin
        while True:
            wider = margin * (MARGIN_FALL if margin < WIDE_MARGIN * self.size else WIDE_MARGIN_FALL)
            if not wider < widest:
                return margin
            margin = wider


def best_plan(run: Pipeline, request: Request) -> Outcome:
    """The method `exact`."""
    gap = max(request.gap, MIN_GAP)
    decomposition = decomposition_for(run.formulation, gap, run.clock, request.seed)
    outcome = tuned(run, request, decomposition)
    improve = partial(improved, run, decomposition)
    power, notes = _prove(run.formulation, decomposition, outcome.powers(run.scaled), gap, run.clock, improve)
    final = replace(run.outcome(power > 0, power=power), relaxed=outcome.relaxed)
    return _with_bound(final, run.formulation, decomposition, notes)


def bound_for(formulation: Formulation, power: Floats, request: Request, clock: Clock) -> Outcome:
    """On the plans that match this one in served weight and kept pairs."""
    gap = max(request.gap, MIN_GAP)
    decomposition = decomposition_for(formulation, gap, clock, request.seed)
    _, notes = _prove(formulation, decomposition, power, gap, clock, None)
    return _with_bound(Outcome(power > 0, power=power), formulation, decomposition, notes)


def with_bounds(
    formulation: Formulation, plans: list[Outcome], request: Request, clock: Clock
) -> list[Outcome]:
    """For the points of a front. Their proofs share one decomposition, and a bound covers later points."""
    gap = max(request.gap, MIN_GAP)
    decomposition = decomposition_for(formulation, gap, clock, request.seed)
    for plan in plans:
        if not clock.stop_if_expired():
            _prove(
                formulation,
                decomposition,
                plan.powers(formulation.scaled),
                gap,
                clock,
                lambda _, power: power,
            )
    return [_with_bound(plan, formulation, decomposition, []) for plan in plans]


def _prove(
    formulation: Formulation,
    decomposition: Decomposition,
    power: Floats,
    gap: float,
    clock: Clock,
    improve: Callable[[Goal, Floats], Floats] | None,
) -> tuple[Floats, list[str]]:
    """The plan, improved wherever a pass finds better columns; and why the proof stopped short."""
    goal = Goal.of(formulation.scaled.network, power > 0)
    is_finite = math.isfinite(formulation.master_value(power))
    if not (is_finite and formulation.scaled.usable.any()) or formulation.breaches(power, TOLERANCE_DB):
        return power, []
    relaxed = decomposition.relax(goal, power)
    is_due_for_a_dive = not formulation.gains_from_power  # else the plan has had one
    seconds_at_unit_margin = 0.0
    for _ in range(MAX_PASSES):
        if relaxed is None or clock.stop_if_expired():
            break
        if improve and is_due_for_a_dive:
            power = improve(goal, power)
        value = formulation.master_value(power)
        reachable = max(relaxed.solution.value, value)
        standing = Standing(value, reachable, _allowed(formulation, goal, value, gap), relaxed.value_size)
        last_margin = standing.last_margin(MARGIN_OF_DUALITY_GAP if improve else MARGIN_OF_GIVEN_PLAN)
        bound = decomposition.bound(goal)
        if bound <= max(value + standing.allowed, reachable + last_margin):
            is_out_of_reach = improve and bound > value + standing.allowed
            return power, [
                DUALITY_GAP.format(_gap(formulation, goal, value, reachable))
            ] if is_out_of_reach else []
        clock.report(f"exact: gap {_gap(formulation, goal, value, bound):.2%}; working on the bound")

        # A pass that would not end in time is put off for one that would. That has no effect on the plan.
        margin = standing.next_margin(last_margin, bound, len(power))
        affordable = seconds_at_unit_margin / max(TIME_SHARE * clock.remaining, 1e-9)
        is_put_off = 1.5 * margin < affordable < (bound - reachable) / 1.2
        margin = affordable if is_put_off else margin
        started = clock.elapsed
        if (columns := decomposition.prove(goal, reachable + margin)) is None:
            break
        seconds_at_unit_margin = (clock.elapsed - started) * margin
        is_due_for_a_dive = decomposition.bound(goal) > reachable + margin and not is_put_off
        if is_due_for_a_dive:
            relaxed = decomposition.relax(goal, power, columns)
    else:
        return power, [STALLED]
    return power, [] if clock.stop_if_expired() else [INACCURATE]


def _allowed(formulation: Formulation, goal: Goal, value: float, gap: float) -> float:
    if not formulation.has_objective:
        return -math.log1p(-gap) * goal.min_served
    return gap * (value / (1 - gap) if value > 0 else -value)


def _gap(formulation: Formulation, goal: Goal, value: float, bound: float) -> float:
    if formulation.has_objective:
        return objectives.relative_gap(value, bound)
    return objectives.gap(objectives.Score(goal.min_served, value, goal.min_kept), bound)


def _with_bound(
    outcome: Outcome, formulation: Formulation, decomposition: Decomposition, notes: list[str]
) -> Outcome:
    """A plan that needs the tolerance of `verify` is its own bound."""
    scaled = formulation.scaled
    value = formulation.master_value(outcome.powers(scaled))
    bound = float(max(decomposition.bound(Goal.of(scaled.network, outcome.use)), value))
    outcome = replace(outcome, notes=[*outcome.notes, *notes])
    if not math.isfinite(bound):
        return outcome
    if formulation.has_objective:
        notes = outcome.notes if scaled.serves_all(outcome.use) else [*outcome.notes, MORE_WEIGHT]
        return replace(outcome, objective_bound=formulation.sense * bound, notes=notes)
    return replace(
        outcome, fairness_bound=bound, served_bound=objectives.served_weight(scaled.network, scaled.usable)
    )
