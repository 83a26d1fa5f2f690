"""The front of an objective of the user's against kept channels, by the ε-constraint method.

All searches add to one archive, so a plan for one limit on handoffs also serves each looser one.
"""

import math
from collections.abc import Iterator

from dcp_alloc.convex import proved
from dcp_alloc.convex.at_best_powers import admitted, most_stable_channels
from dcp_alloc.convex.best_powers import best_powers
from dcp_alloc.convex.dives import decomposition_for, search_from_dives
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stepped import MODELS
from dcp_alloc.convex.tuned import tuned
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.ranking import FAIREST, Archive, Candidate
from dcp_alloc.power.decomposition import Decomposition
from dcp_alloc.power.goal import Goal
from dcp_alloc.power.search import PowerSearch
from dcp_alloc.power.trade_off import KEPT_PRICE, improve_keeping
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock

# Of a time limit, for finding the plans. The rest is for their bounds.
SEARCH_SHARE = 0.7
# The gap to which dives go, and the shortfall from the relaxation within which no search follows one.
GAP_OF_DIVES = 0.005
NEGLIGIBLE_SHORTFALL = 0.002
# Of the search for each limit.
ROUNDS = 3
# A plan that keeps fewer channels must be better by this share, which is the accuracy of its powers.
LEAST_GAIN = 1e-6


def front_of(formulation: Formulation, request: Request, clock: Clock) -> tuple[list[Outcome], bool]:
    """From the best objective to the most stable plan; and whether the work came to its end."""
    if not formulation.scaled.usable.any():
        return [Outcome(formulation.scaled.empty())], True
    run = Pipeline(formulation, MODELS["dcp"], "clarabel", clock.portion(SEARCH_SHARE), request.seed)
    archive = Archive(run.scaled, formulation.black_box)
    found = list(
        _at_best_powers(run, request) if formulation.gains_from_power else _at_least_powers(run, request)
    )
    for power in found:
        archive.add(power > 0, power)
    plans = _strictly_better(archive.front(archive.served_weight())) or found[:1]
    outcomes = [Outcome(power > 0, power=power, notes=list(run.solvers.notes)) for power in plans]
    if not formulation.obstacle_to_a_bound:
        outcomes = proved.with_bounds(formulation, outcomes, request, clock)
    return outcomes, not clock.cut_short


def _at_least_powers(run: Pipeline, request: Request) -> Iterator[Floats]:
    """The method `convex`, with a limit on handoffs that is each time just under those of the last plan."""
    min_kept = 0
    while True:
        outcome = tuned(run, request._replace(tradeoff=FAIREST, min_kept=min_kept))
        yield outcome.powers(run.scaled)
        kept = int(outcome.use[run.held].sum())
        if not min_kept <= kept < run.held.sum() or run.clock.stop_if_expired():
            return
        min_kept = kept + 1


def _at_best_powers(run: Pipeline, request: Request) -> Iterator[Floats]:
    """Both ends come first. Each limit then starts from a dive, and from the plan for a stricter one."""
    formulation, clock = run.formulation, run.clock
    search = PowerSearch(formulation, clock, run.seed)
    archive = search.archive
    fresh = formulation.augmented_lagrangian()
    first = tuned(run, request._replace(tradeoff=FAIREST)).powers(run.scaled)
    yield first
    search.record(fresh, first)
    plain = run.local_search()
    admitted(run, plain)
    search.improve(fresh, search.equal_shares(most_stable_channels(run, plain, 0)), KEPT_PRICE)

    decomposition = None
    if search.is_small and not formulation.obstacle_to_a_bound:
        decomposition = decomposition_for(formulation, GAP_OF_DIVES, clock, run.seed)
    ends = archive.payoff(archive.served_weight())
    for min_kept in reversed(range(ends.fewest_kept + 1, ends.most_kept + 1)):
        if clock.stop_if_expired():
            break
        clock.report(f"front: {min_kept} kept")
        _search_at(run, search, decomposition, Goal(archive.served_weight(), min_kept))
    for plan in archive.front(archive.served_weight()):
        if plan.power is not None:
            yield best_powers(run, search, fresh, plan.power)


def _search_at(run: Pipeline, search: PowerSearch, decomposition: Decomposition | None, goal: Goal) -> None:
    lagrangian = run.formulation.augmented_lagrangian()
    start = search.best(FAIREST, goal.min_kept)
    shortfall = math.inf
    if decomposition:
        shortfall = search_from_dives(run, search, decomposition, goal, start, NEGLIGIBLE_SHORTFALL)
    if shortfall <= NEGLIGIBLE_SHORTFALL:
        return
    lagrangian = improve_keeping(search, lagrangian, goal.min_kept, ROUNDS)
    search.on_levels(lagrangian, search.best(FAIREST, goal.min_kept), goal.min_kept)


def _strictly_better(front: list[Candidate]) -> list[Floats]:
    """Without the plans whose handoffs buy next to nothing."""
    chosen: list[Candidate] = []
    for plan in reversed(front):
        if not chosen or plan.value - chosen[-1].value > LEAST_GAIN * abs(plan.value):
            chosen.append(plan)
    return [plan.power for plan in reversed(chosen) if plan.power is not None]
