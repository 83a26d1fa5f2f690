"""The method `paper`, as its section 4 has it: Ω(f1), Ω(f2), the Chebyshev problem, and rounding."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from dcp_alloc.convex.best_powers import with_powers
from dcp_alloc.convex.condensation import PRINTED
from dcp_alloc.convex.model import Point
from dcp_alloc.convex.pairs import TINY
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.rounding import by_threshold, first_conflict, rounding
from dcp_alloc.convex.stages import FAIRNESS, PRINTED_STABILITY, Stage, printed_tradeoff
from dcp_alloc.convex.tuned import breaks_constraints
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.ranking import Tradeoff
from dcp_alloc.search.greedy_rounding import greedy_rounding
from dcp_alloc.solvers.memory import require_memory

# A cap on the rounds of Algorithm 2, which takes a few.
MAX_ROUNDS = 50


def paper(run: Pipeline, tradeoffs: Iterable[Tradeoff]) -> Iterator[Outcome]:
    """A plan for each pair of weights δ. The two single-objective optima are found once, and serve all."""
    require_memory(run.whole.cones, "the method convex can do without that model")

    @cache
    def fairest() -> Point | None:
        return run.relax(FAIRNESS, run.whole, Point(run.start), PRINTED)

    @cache
    def most_stable() -> Point | None:
        start = (fairest() or Point(run.start))._replace(x=run.start)
        return run.relax(PRINTED_STABILITY, run.whole, start, PRINTED)

    def relaxed(delta: Tradeoff) -> tuple[Stage, Point | None]:
        if not delta[0] and run.held.any():
            return PRINTED_STABILITY, most_stable()
        if (first := fairest()) and delta[1] and run.held.any() and (second := most_stable()):
            both = printed_tradeoff(run.whole_model, first, second, delta)
            if both and (point := run.relax(both, run.whole, first, PRINTED)):
                return both, point
        return FAIRNESS, first

    for delta in tradeoffs:
        yield _rounded(run, *relaxed(delta))


def _rounded(run: Pipeline, stage: Stage, relaxed: Point | None) -> Outcome:
    scaled = run.scaled
    black_box = run.formulation.black_box_at_least_powers
    use = scaled.empty()
    if relaxed is not None:
        x = relaxed.x
        rounds = rounding(scaled, x, partial(by_threshold, scaled), run.resolver(stage, PRINTED))
        *earlier, (use, _) = islice(rounds, MAX_ROUNDS)
        if len(earlier) + 1 == MAX_ROUNDS:
            run.solvers.note(f"{stage.name}: the rounding stopped at its cap of {MAX_ROUNDS} rounds")
        if not use.any() and (conflict := first_conflict(scaled, x)):
            run.solvers.note(f"{stage.name}: the rounding serves nobody, since {conflict}. Try convex")
        # The paper rounds up all that fits, which a user's formulation may not want.
        priority = np.where(use, np.maximum(x, TINY), 0.0)
        use = greedy_rounding(scaled, black_box, priority, scaled.empty(), wanted=run.held & stage.wants_held)
    if breaks_constraints(run, use):
        use = run.local_search().repair(use)
    run.record.add(stage.name, "rounding", use)
    reason = None if relaxed is None else "lost in rounding"
    sent = None if relaxed is None or relaxed.gamma is None else relaxed.x * np.exp(relaxed.gamma)
    return with_powers(run, replace(run.outcome(use, relaxed), unserved_reason=reason), sent)
