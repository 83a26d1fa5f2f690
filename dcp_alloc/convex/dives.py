"""Plans for `convex` and `exact` from the decomposition by channel."""

from __future__ import annotations

import math
from itertools import islice
from typing import TYPE_CHECKING

from dcp_alloc.convex.best_powers import best_powers
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import FAIRNESS
from dcp_alloc.model.feasibility import powers_of_valid
from dcp_alloc.model.formulation import AugmentedLagrangian, Formulation
from dcp_alloc.model.ranking import FAIREST
from dcp_alloc.power.goal import Goal
from dcp_alloc.power.search import PowerSearch
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock

if TYPE_CHECKING:
    from dcp_alloc.power.decomposition import Decomposition

# Column generation may leave this part of the gap that is wanted.
TOLERANCE_PER_GAP = 0.1
# Up to this many pairs, a plan that is far from the relaxation gets this many dives.
FEW_PAIRS = 40
MORE_DIVES = 3


def decomposition_for(formulation: Formulation, gap: float, clock: Clock, seed: int) -> Decomposition:
    from dcp_alloc.power.decomposition import Decomposition  # it brings numba, which `paper` seldom needs

    return Decomposition(formulation.scaled, formulation.master_problem, TOLERANCE_PER_GAP * gap, clock, seed)


def search_from_dives(
    run: Pipeline, search: PowerSearch, decomposition: Decomposition, goal: Goal, first: Floats, enough: float
) -> float:
    """Add the plans of dives to the search's archive, and search from each unless its shortfall is `enough`.

    Args:
        first: A plan that meets the goal, if not the user's constraints.

    Returns:
        The shortfall of the best plan: the share by which it is below the relaxation.
    """
    run.clock.report("decomposition")
    if (relaxed := decomposition.relax(goal, first)) is None:
        return math.inf

    def shortfall() -> float:
        plans = [each.power for each in search.archive.front(*goal) if each.power is not None]
        value = run.formulation.master_value(plans[0]) if plans else -math.inf
        return (
            math.inf if relaxed.solution.has_slack else (relaxed.solution.value - value) / relaxed.value_size
        )

    if shortfall() <= enough:
        return shortfall()
    lagrangian = run.formulation.augmented_lagrangian()
    for done, power in enumerate(
        islice(decomposition.dives(goal), MORE_DIVES if first.size <= FEW_PAIRS else 1)
    ):
        if search.record(lagrangian, power) and not done:
            run.record.add(FAIRNESS.name, "diving", power > 0, search.visited[-1])
        if shortfall() > enough:
            run.clock.report("local search: objective")
            search.improve(lagrangian, power, min_kept=goal.min_kept)
        if shortfall() <= 10 * enough or relaxed.solution.has_slack or run.clock.stop_if_expired():
            break
    return shortfall()


def dive_keeping(
    search: PowerSearch, decomposition: Decomposition, lagrangian: AugmentedLagrangian, min_kept: int
) -> None:
    """Add the plan of one dive to the search's archive, with its powers tuned."""
    goal = Goal(search.archive.served_weight(), min_kept)
    if decomposition.relax(goal, search.best(FAIREST, min_kept)):
        search.improve(lagrangian, next(decomposition.dives(goal)), min_kept=min_kept, rounds=0)


def improved(run: Pipeline, decomposition: Decomposition, goal: Goal, power: Floats) -> Floats:
    """The plan, or a better one that meets the goal, from the decomposition's present columns."""
    formulation = run.formulation
    found = next(decomposition.dives(goal))
    if formulation.gains_from_power:
        search = PowerSearch(formulation, run.clock, run.seed)
        lagrangian = formulation.augmented_lagrangian()
        found = best_powers(run, search, lagrangian, search.valid(lagrangian, found))
    else:
        found = powers_of_valid(run.scaled, found > 0)
    is_better = formulation.master_value(found) > formulation.master_value(power)
    meets_goal = goal.includes(Goal.of(run.scaled.network, found > 0))
    return found if is_better and meets_goal and not formulation.breaches(found) else power
