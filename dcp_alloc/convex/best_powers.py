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


def best_powers(run: Pipeline, search: PowerSearch, lagrangian: AugmentedLagrangian, start: Floats) -> Floats:
    """From valid powers, (links, channels), to valid powers that are no worse, on no more pairs."""
    if not start.any():
        return start
    use = start > 0
    candidates = [start, powers_of_valid(run.scaled, use)]
    pairs = Pairs(run.scaled, use, pinned=True)
    penalty = FIRST_PENALTY_OF_EQUALITIES if run.formulation.has_equality else FIRST_PENALTY
    first = Point(np.sign(start), np.log(start, out=np.zeros(start.shape), where=use), penalty=penalty)
    point = run.relax(POWERS, pairs, first, SETTINGS)
    if point is not None and point.gamma is not None:
        candidates.append(search.valid(lagrangian, np.where(use, np.exp(point.gamma), 0.0)))
    best = max(candidates, key=lambda power: (*_rank(run, power), -power.sum()))
    best = _without_idle_pairs(run, best)
    run.record.add(POWERS.name, "condensation", best > 0, best)
    return best


def best_found(run: Pipeline, search: PowerSearch, lagrangian: AugmentedLagrangian, best: Floats) -> Floats:
    """The search's `best` plan, with its best powers; or else the plan that breaks the fewest constraints."""
    power = best_powers(run, search, lagrangian, best)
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
    if run.formulation.breaches(power):  # these channels will not do, so they are repaired
        lagrangian = search.improve(lagrangian, power)
        power = best_found(run, search, lagrangian, search.best())
    final = run.outcome(power > 0, power=power)
    return replace(final, relaxed=outcome.relaxed, unserved_reason=outcome.unserved_reason)


def _rank(run: Pipeline, power: Floats) -> tuple[bool, float]:
    """Whether it meets the constraints, and its objective or f1, of which more is better."""
    black_box = run.formulation.black_box
    assert black_box is not None
    is_met, _, value = black_box.judge(power, break_ties=False)
    return is_met, objectives.fairness(run.scaled.network, power > 0) if value is None else value


def _without_idle_pairs(run: Pipeline, power: Floats) -> Floats:
    """Drop each pair that the plan does as well without, the weakest first. The others stay valid."""
    power = power.copy()
    rank = _rank(run, power)
    may_go: Mask = (power > 0) & ~run.scaled.network.held
    sinr = run.scaled.sinr(power.T[..., None])[..., 0].T
    for link, channel in np.argwhere(may_go)[np.argsort(sinr[may_go])]:
        if np.count_nonzero(power[link]) == 1 and run.scaled.to_serve[link]:
            continue
        without = power.copy()
        without[link, channel] = 0.0
        is_met, value = _rank(run, without)
        if is_met and (not rank[0] or value >= rank[1] - NO_LOSS * abs(rank[1])):
            power = without
            rank = is_met, value
    return power
