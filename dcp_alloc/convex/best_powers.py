"""The best powers for fixed channels, by condensation. For a sum of rates, that is known as SCALE."""

from dataclasses import replace

import numpy as np

from dcp_alloc.convex.condensation import Settings
from dcp_alloc.convex.model import Point
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import POWERS
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import powers_of_valid
from dcp_alloc.model.formulation import AugmentedLagrangian
from dcp_alloc.model.method import Outcome
from dcp_alloc.power.ascent import GRACE_SECONDS
from dcp_alloc.power.moves import LEAST_POWER
from dcp_alloc.power.search import PowerSearch
from dcp_alloc.support.arrays import Floats, Mask

# The steps start near the answer, so they stop at a finer gain than those of a relaxation.
SETTINGS = Settings(user_omega=2e-4, max_steps=30)
# The start all but meets the constraints, so slack has a high price from the first step.
FIRST_PENALTY = 10.0
# A condensed equality holds at one point only, so the steps can move only as far as slack is cheap.
FIRST_PENALTY_OF_EQUALITIES = 0.01
# A pair is dropped if that costs the objective less than this share, which is the error of evaluating it.
NO_LOSS = 1e-12
# Those tries end once this many pairs have had to stay, since each costs as much as there are gains.
MAX_PAIRS_THAT_STAY = 24
# A model with up to the first number of exponential cones is always solved, and one above the second never.
FEW_CONES = 800
MAX_CONES = 15_000


def best_powers(
    run: Pipeline,
    search: PowerSearch,
    lagrangian: AugmentedLagrangian,
    start: Floats,
    *,
    is_near_a_bound: bool = False,
) -> Floats:
    """From valid powers, (links, channels), to valid powers that are no worse, on no more pairs."""
    if not start.any():
        return start
    use = start > 0
    candidates = [start, powers_of_valid(run.scaled, use)]
    pairs = Pairs(run.scaled, use, pinned=True)
    why_no_steps = None
    if pairs.cones > FEW_CONES:
        found, is_stationary = search.finished(lagrangian, start)
        candidates += found
        start = _best(run, [start, *found])
        if is_stationary:
            why_no_steps = "stationary"
        elif is_near_a_bound:
            why_no_steps = "near the bound"
        elif pairs.cones > MAX_CONES:
            why_no_steps = "too large to condense"
    if not why_no_steps:
        candidates += _condensed(run, search, lagrangian, pairs, start)
    best = _best(run, candidates)
    best = without_idle_pairs(run, best)
    run.record.add(POWERS.name, f"ascent: {why_no_steps}" if why_no_steps else "condensation", best > 0, best)
    return best


def best_found(
    run: Pipeline,
    search: PowerSearch,
    lagrangian: AugmentedLagrangian,
    best: Floats,
    *,
    is_near_a_bound: bool = False,
) -> Floats:
    """The search's `best` plan, with its best powers; or else the plan that breaks the fewest constraints."""
    power = best_powers(run, search, lagrangian, best, is_near_a_bound=is_near_a_bound)
    if not run.formulation.breaches(power):
        return power
    return min([*search.visited, 0 * power], key=lambda plan: len(run.formulation.breaches(plan)))


def with_powers(run: Pipeline, outcome: Outcome, sent: Floats | None = None) -> Outcome:
    """With the best powers for its channels, if the formulation gains from power.

    Args:
        sent: (links, channels): the powers x p of the relaxation, to start from.
    """
    if not run.formulation.gains_from_power:
        return outcome
    search = PowerSearch(run.formulation, run.clock, run.seed)
    use = outcome.use
    guess = search.equal_shares(use) if sent is None else np.where(use, np.maximum(sent, LEAST_POWER), 0)
    lagrangian, power = search.on_channels(run.formulation.augmented_lagrangian(), guess)
    power = best_powers(run, search, lagrangian, power)
    power = _best(run, [power, *search.on_levels(lagrangian, power, may_change_channels=False)])
    if run.formulation.breaches(power):  # these channels will not do, so they are repaired
        lagrangian = search.improve(lagrangian, power)
        search.on_levels(lagrangian, search.best())
        power = best_found(run, search, lagrangian, search.best())
    final = run.outcome(power > 0, power=power)
    return replace(final, relaxed=outcome.relaxed, unserved_reason=outcome.unserved_reason)


def _condensed(
    run: Pipeline, search: PowerSearch, lagrangian: AugmentedLagrangian, pairs: Pairs, start: Floats
) -> list[Floats]:
    """The valid powers that the convex steps reach, if any."""
    use = pairs.free
    penalty = FIRST_PENALTY_OF_EQUALITIES if run.formulation.has_equality else FIRST_PENALTY
    first = Point(np.sign(start), np.log(start, out=np.zeros(start.shape), where=use), penalty=penalty)
    point = run.relax(POWERS, pairs, first, SETTINGS)
    if point is None or point.gamma is None:
        return []
    return [search.valid(lagrangian, np.where(use, np.exp(point.gamma), 0.0))]


def _best(run: Pipeline, plans: list[Floats]) -> Floats:
    return max(plans, key=lambda power: (*_rank(run, power), -power.sum()))


def _rank(run: Pipeline, power: Floats) -> tuple[bool, float]:
    """Whether it meets the constraints, and its objective or f1, of which more is better."""
    black_box = run.formulation.black_box
    assert black_box is not None
    is_met, _, value = black_box.judge(power, break_ties=False)
    return is_met, objectives.fairness(run.scaled.network, power > 0) if value is None else value


def without_idle_pairs(run: Pipeline, power: Floats) -> Floats:
    """Drop each pair that the plan does as well without, the weakest first. The others stay valid."""
    power = power.copy()
    rank = _rank(run, power)
    may_go: Mask = (power > 0) & ~run.scaled.network.held
    sinr = run.scaled.sinr(power.T[..., None])[..., 0].T
    stayed = 0
    for link, channel in np.argwhere(may_go)[np.argsort(sinr[may_go])]:
        if stayed == MAX_PAIRS_THAT_STAY or run.clock.stop_if_overdue(GRACE_SECONDS):
            break
        if np.count_nonzero(power[link]) == 1 and run.scaled.to_serve[link]:
            continue
        without = power.copy()
        without[link, channel] = 0.0
        is_met, value = _rank(run, without)
        if is_met and (not rank[0] or value >= rank[1] - NO_LOSS * abs(rank[1])):
            power = without
            rank = is_met, value
        else:
            stayed += 1
    return power
