"""The method `convex`. It has two halves, and a formulation takes one of them.

Where the least powers are the best, it is the paper's two loops, with a better start, step and rounding, and
a local search. Each stage is carried through to a real plan, and real plans scale the trade-off. The relaxed
payoff table depends on the floor under β, so it would put the balance in an arbitrary place.

Where the formulation gains from power, it is `at_best_powers`.
"""

from __future__ import annotations

import math
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dcp_alloc.convex.acceleration import OMEGA, accelerated_steps
from dcp_alloc.convex.at_best_powers import at_best_powers
from dcp_alloc.convex.condensation import Settings
from dcp_alloc.convex.model import Point
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.rounding import rounding
from dcp_alloc.convex.stages import F1, F2, FAIRNESS, STABILITY, ChebyshevTerm, Stage
from dcp_alloc.convex.starts import START_FLOOR, low_interference_start
from dcp_alloc.model.feasibility import powers_of_valid
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.ranking import FAIREST, MOST_STABLE, Payoff, Tradeoff
from dcp_alloc.search.greedy_rounding import filled, greedy_rounding, plan_from, repaired
from dcp_alloc.support.arrays import Floats, Mask

if TYPE_CHECKING:
    from dcp_alloc.power.decomposition import Decomposition
    from dcp_alloc.search.local_search import LocalSearch

# A round fixes only pairs whose x is above this. The rest get another solve, if they are this many for each
# fixed one.
FIX_ABOVE = 0.25
MIN_FREE_PER_FIXED = 0.5


class Effort(NamedTuple):
    rounds: int  # of Algorithm 2
    first_prunings: float  # in each condensation of the first stage
    later_prunings: float


# The local search does more than further rounds would.
USUAL_EFFORT = Effort(rounds=2, first_prunings=math.inf, later_prunings=math.inf)
# What the search can only evaluate takes more steps, each of which could prune, and is slower to compile.
BLACK_BOX_EFFORT = Effort(rounds=1, first_prunings=1, later_prunings=0)


def tuned(run: Pipeline, request: Request, for_proof: Decomposition | None = None) -> Outcome:
    """With a decomposition `for_proof`, a plan that is well within the request's gap is not searched from."""
    if run.formulation.gains_from_power:
        return at_best_powers(run, request, for_proof)
    return _at_least_powers(run, run.local_search(), request)


def _at_least_powers(run: Pipeline, search: LocalSearch, request: Request) -> Outcome:
    tradeoff, min_kept = request.tradeoff, request.min_kept
    archive = search.archive
    effort = _effort(run)
    if request.start is None:
        start, free = low_interference_start(run.scaled, run.uniform)
    else:
        archive.add(plan_from(run.scaled, archive.black_box, request.start, run.clock))
        start, free = run.start, run.scaled.usable
    relaxed, use = _relaxed_and_rounded(run, search, FAIRNESS, free, start, effort.first_prunings)
    search.maximise_fairness(use)
    if _is_not_concave_in_channels(run.formulation):  # so it has many local optima, and gets a second start
        plain = run.local_search(for_fairness=True)
        search.maximise_fairness(plain.maximise_fairness(run.scaled.empty()).use, 0)
    search.redistribute_resources()
    run.record.add(FAIRNESS.name, "local search", archive.best(FAIREST).use)

    if run.held.any() and search.needs_stability(tradeoff, min_kept):
        most_stable, use = _relaxed_and_rounded(
            run, search, STABILITY, run.held, run.uniform, effort.later_prunings
        )
        search.maximise_kept(use)
        run.record.add(STABILITY.name, "local search", archive.best(MOST_STABLE).use)
        relaxed = relaxed if tradeoff[0] else most_stable

        payoff = archive.payoff(archive.served_weight())
        if all(tradeoff) and payoff.conflict:
            both = _tradeoff_stage(run, payoff, tradeoff)
            ends = archive.best(FAIREST).use, archive.best(MOST_STABLE).use
            start = tradeoff[0] * ends[0] + tradeoff[1] * ends[1] + START_FLOOR * run.uniform
            free = ends[0] | ends[1] | run.held
            relaxed, use = _relaxed_and_rounded(run, search, both, free, start, effort.later_prunings)
            search.minimise_distance(use, tradeoff)
            run.record.add(both.name, "local search", archive.best(tradeoff).use)
        search.limit_handoffs(tradeoff, min_kept)
    return run.outcome(archive.best(tradeoff, min_kept).use, relaxed)


def breaks_constraints(run: Pipeline, use: Mask) -> bool:
    """At its least powers, if those are the ones that it will have."""
    is_judged = run.formulation.black_box_at_least_powers is not None
    return is_judged and bool(run.formulation.breaches(powers_of_valid(run.scaled, use)))


def rounded_alone(run: Pipeline, x: Floats) -> Mask:
    """The rounding of the first stage, for any x."""
    if ((x == 0) | (x == 1)).all():
        use = plan_from(run.scaled, run.formulation.black_box_at_least_powers, x, run.clock)
    else:
        use = _rounded(run, FAIRNESS, x, _settings(run, _effort(run).first_prunings))
    return run.local_search().repair(use) if breaks_constraints(run, use) else use


def _is_not_concave_in_channels(formulation: Formulation) -> bool:
    black_box = formulation.black_box
    is_of_channels = black_box is not None and black_box.has_objective and not black_box.depends_on_power
    return is_of_channels and formulation.obstacle_to_a_bound is not None


def _effort(run: Pipeline) -> Effort:
    return BLACK_BOX_EFFORT if run.formulation.black_box_at_least_powers else USUAL_EFFORT


def _settings(run: Pipeline, max_prunings: float) -> Settings:
    steps = partial(accelerated_steps, run.smaller_model, max_prunings)
    return Settings(steps, omega=0.0, relative_omega=OMEGA, user_omega=OMEGA)


def _tradeoff_stage(run: Pipeline, payoff: Payoff, delta: Tradeoff) -> Stage:
    """(20), with both objectives condensed at every step."""
    in_units = run.formulation.relaxed_value
    fairness = ChebyshevTerm(delta[0], in_units(payoff.best_value), in_units(payoff.worst_value))
    kept = ChebyshevTerm(delta[1], payoff.most_kept, payoff.fewest_kept)
    return Stage("tradeoff", (F1, F2), (fairness, kept))


def _relaxed_and_rounded(
    run: Pipeline, search: LocalSearch, stage: Stage, free: Mask, start: Floats, max_prunings: float
) -> tuple[Point | None, Mask]:
    """The relaxed point over the `free` pairs, and the plan that it rounds to."""
    scaled = run.scaled
    if run.formulation.nonlinear:  # which may need any pair
        free = scaled.usable
    elif side := run.formulation.side_constraints:
        free = free.copy()
        needed = side.per_use < 0
        free[side.link[needed], side.channel[needed]] = True
    settings = _settings(run, max_prunings)
    point = run.relax(stage, Pairs(scaled, free & scaled.usable), Point(start), settings)
    use = _rounded(run, stage, None if point is None else point.x, settings)
    use = search.repair(use) if breaks_constraints(run, use) else use
    run.record.add(stage.name, "rounding", use)
    search.archive.add(use)
    run.clock.report(f"{stage.name}: local search")
    return point, use


def _rounded(run: Pipeline, stage: Stage, x: Floats | None, settings: Settings) -> Mask:
    """Algorithm 2 with greedy rounding in the place of a threshold, and then a completion and a repair."""
    scaled = run.scaled
    black_box = run.formulation.black_box_at_least_powers
    resolver = run.resolver(stage, settings)
    wanted = run.held & stage.wants_held

    def round_up(x: Floats, fixed: Mask) -> Mask:
        priority = stage.priority(run.formulation, x) * (x > FIX_ABOVE)
        return greedy_rounding(scaled, black_box, priority, fixed, wanted=wanted)

    def resolve(pairs: Pairs, last: Floats) -> Floats | None:
        if pairs.free_size < MIN_FREE_PER_FIXED * (pairs.size - pairs.free_size):
            return None
        return resolver(pairs, np.maximum(last, 0.1 * run.uniform))  # pruned pairs need a start above 0

    use = scaled.empty()
    if x is not None:
        *_, (use, x) = islice(rounding(scaled, x, round_up, resolve), _effort(run).rounds)
        use = greedy_rounding(scaled, black_box, stage.priority(run.formulation, x), use, wanted=wanted)
        use = repaired(scaled, black_box, filled(scaled, black_box, use), x, run.clock)
    return use
