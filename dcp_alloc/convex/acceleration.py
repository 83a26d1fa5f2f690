"""A faster step for Algorithm 1: α from x² (over-relaxation), an inexact solve, and pruning."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, repeat

from dcp_alloc.convex.condensation import Steps, Subproblem
from dcp_alloc.convex.model import Model, Point, own_variables
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.solvers.calls import RETRY_TOLERANCE
from dcp_alloc.support.arrays import Floats, Mask

# Rounding and the local search do the fine work, so a step must gain this share of the objective's unit.
OMEGA = 6e-2
# The first step only points the way.
FIRST_TOLERANCE = 1e-1
LATER_TOLERANCE = 1e-2
# α is in proportion to x to this power. 1 is (11).
SHARPNESS = 2.0
# A pair is pruned when its x is less than this share of its link's greatest.
PRUNE_BELOW = 0.12
# Compiling a smaller problem takes about as long as solving this many more cones for the steps that are left.
MIN_CONES_PRUNED = 700


def accelerated_steps(
    build: Callable[[Pairs], Model | None], max_prunings: float, subproblem: Subproblem, start: Point
) -> Steps:
    """As `printed_steps`. `build` makes the model for fewer pairs, if it can."""
    model = subproblem.model
    tolerances = chain([FIRST_TOLERANCE], repeat(LATER_TOLERANCE))
    if model.pairs.resources or model.formulation.side_constraints or model.user_constraints:
        tolerances = chain(repeat(RETRY_TOLERANCE))  # a rough point breaks these by more than can be mended
    max_loss = OMEGA * subproblem.unit
    sharpness = SHARPNESS
    prunings = 0

    last = None
    subproblem.condense(start)
    point = subproblem.solve(next(tolerances), last)
    while point is not None:
        yield point, subproblem.gain(point, last)
        last = point
        if prunings < max_prunings and (smaller := _pruned(subproblem, last.x, build)):
            subproblem = smaller
            prunings += 1
        subproblem.condense(last._replace(x=_sharpened(last.x, sharpness, model.pairs.scaled.network.held)))
        point = subproblem.solve(next(tolerances), last)
        if point is not None and sharpness != 1 and (gain := subproblem.gain(point, last)) < 0:
            subproblem.history[-1] = replace(subproblem.history[-1], accepted=False)
            if -gain > max_loss:  # only (11) guarantees ascent
                sharpness = 1.0
                subproblem.condense(last)
                point = subproblem.solve(next(tolerances), last)


def _sharpened(x: Floats, sharpness: float, held: Mask) -> Floats:
    """x to the power of the sharpness, scaled so that f2 stays the same."""
    sharp = x**sharpness
    return sharp * x[held].sum() / sharp[held].sum() if sharp[held].any() else sharp


def _pruned(subproblem: Subproblem, x: Floats, build: Callable[[Pairs], Model | None]) -> Subproblem | None:
    """Without the pairs that have all but vanished, if that pays."""
    pairs = subproblem.model.pairs
    free = pairs.free & (x >= PRUNE_BELOW * x.max(axis=1, keepdims=True))
    remaining = Pairs(pairs.scaled, free, pairs.fixed)
    pays = remaining.free_size and pairs.cones - remaining.cones >= MIN_CONES_PRUNED
    # The user's own variables would be new ones in a new model, with no values.
    if not pays or own_variables(subproblem.model) or (model := build(remaining)) is None:
        return None
    return Subproblem(subproblem.stage, model, subproblem.solvers, subproblem.history, subproblem.round)
