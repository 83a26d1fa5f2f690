"""The method `convex` for a formulation that gains from power: a search over channels, then the best powers.

Under strong interference the best plan switches most links off on each channel, which condensation from a
uniform start seldom finds. So compiled sweeps choose the channels first. Where their model fits the
formulation badly, or where more costs little, a dive of the decomposition and a slower search follow.
"""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from dcp_alloc.convex.best_powers import best_found
from dcp_alloc.convex.dives import decomposition_for, dive_keeping, search_from_dives
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import FAIRNESS
from dcp_alloc.model import objectives
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.network import has_target
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE
from dcp_alloc.power.goal import Goal
from dcp_alloc.power.moves import LEAST_POWER
from dcp_alloc.power.search import PowerSearch
from dcp_alloc.power.trade_off import trade_off
from dcp_alloc.search.greedy_rounding import greedy_rounding, plan_from
from dcp_alloc.support.arrays import Mask

if TYPE_CHECKING:
    from dcp_alloc.power.decomposition import Decomposition
    from dcp_alloc.search.local_search import LocalSearch

# Of the search for fairness, where it only has to serve as many links as can be served.
FEW_SWEEPS = 4
# With more pairs than this, sweeps alone do as well as dives, if the formulation is linear in the rates.
FEW_PAIRS = 200
# With at most this many, so does the search among a radio's levels.
FEW_PAIRS_ON_LEVELS = 8
# `convex` dives as `exact` does for this gap.
GAP_OF_DIVES = 0.005
# The share by which a plan is below the relaxation. Within the first it is not searched from, and within the
# second no other start is.
NEGLIGIBLE_SHORTFALL = 0.001
SMALL_SHORTFALL = 0.01


def at_best_powers(run: Pipeline, request: Request, for_proof: Decomposition | None) -> Outcome:
    """With a decomposition `for_proof`, a plan that is well within the request's gap is not searched from."""
    tradeoff, min_kept = request.tradeoff, request.min_kept
    scaled, formulation = run.scaled, run.formulation
    search = PowerSearch(formulation, run.clock, run.seed)
    lagrangian = formulation.augmented_lagrangian()
    plain = run.local_search() if scaled.to_serve.any() or run.held.any() else None  # at the least powers
    served = scaled.empty() if plain is None else admitted(run, plain)

    run.clock.report("local search: objective")
    if request.start is not None:
        use = plan_from(scaled, None, request.start, run.clock)
        given = request.start_power
        start = search.equal_shares(use) if given is None else use * (given + LEAST_POWER)
        search.record(lagrangian, start)
        lagrangian = search.improve(lagrangian, start)
    first = search.equal_shares(search.spread(served))
    swept, is_linear = search.sweep(lagrangian, first)
    is_unconstrained = not formulation.names and not scaled.to_serve.any()
    is_enough = is_unconstrained and is_linear and scaled.noise.size > FEW_PAIRS
    is_enough |= len(scaled.levels_mw) > 0 and scaled.noise.size <= FEW_PAIRS_ON_LEVELS
    goes_on = search.is_small and not (is_enough or run.clock.stop_if_expired())

    decomposition = for_proof if search.is_small else None
    if goes_on and not for_proof and not formulation.obstacle_to_a_bound:
        decomposition = decomposition_for(formulation, GAP_OF_DIVES, run.clock, run.seed)
    enough = request.gap / 2 if for_proof else NEGLIGIBLE_SHORTFALL
    shortfall = math.inf
    if decomposition:
        goal = Goal(objectives.served_weight(scaled.network, served), 0)
        shortfall = search_from_dives(run, search, decomposition, goal, search.visited[-1], enough)
    if goes_on and shortfall > max(enough, SMALL_SHORTFALL):
        run.clock.report("local search: objective")
        lagrangian = search.improve(lagrangian, first)
    elif not search.is_small:
        lagrangian = swept
    search.on_levels(lagrangian, search.best())
    run.record.add(FAIRNESS.name, "local search", search.best() > 0, search.best())

    if plain and run.held.any() and (tradeoff[1] or search.archive.best(FAIREST).score.kept < min_kept):
        dive = partial(dive_keeping, search, decomposition, lagrangian) if decomposition else None
        lagrangian = trade_off(search, lagrangian, most_stable_channels(run, plain, min_kept), request, dive)
        balanced = search.best(tradeoff, min_kept)
        goal = Goal.of(scaled.network, balanced > 0)
        goal = goal if tradeoff[1] else goal._replace(min_kept=min(min_kept, goal.min_kept))
        if decomposition:
            shortfall = search_from_dives(run, search, decomposition, goal, balanced, enough)
        search.on_levels(lagrangian, search.best(tradeoff, min_kept), goal.min_kept)
        balanced = search.best(tradeoff, min_kept)
        run.record.add("tradeoff", "local search", balanced > 0, balanced)
    best = search.best(tradeoff, min_kept)
    power = best_found(run, search, lagrangian, best, is_near_a_bound=shortfall <= enough)
    return run.outcome(power > 0, power=power)


def admitted(run: Pipeline, plain: LocalSearch) -> Mask:
    """Channels that serve as much weight as can be served."""
    run.clock.report("local search: admission")
    use = plain.maximise_fairness(run.scaled.empty(), FEW_SWEEPS).use
    if not run.scaled.serves_all(use):
        plain.maximise_fairness(use)
    return plain.archive.best(FAIREST).use


def most_stable_channels(run: Pipeline, plain: LocalSearch, min_kept: int) -> Mask:
    """From the plans that `plain` has found."""
    run.clock.report("local search: trade-off")
    plain.maximise_kept(plain.archive.best(MOST_STABLE).use)
    most_stable = plain.archive.best(MOST_STABLE, min_kept).use
    if has_target(run.scaled.network).all():
        return most_stable
    return greedy_rounding(run.scaled, None, run.held.astype(np.float64), most_stable)
