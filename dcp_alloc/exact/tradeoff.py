"""The best plan of the ranking, by lexicographic optimisation and the ε-constraint method.

1. Maximise served weight, and hold it.
2. Find the payoff table: the fairest plan and the most stable one. They scale the Chebyshev distance.
3. Maximise fairness at each number of kept pairs where the bounds allow a plan nearer to the ideal point.

All of it is repeated with more effort until it is proved. With a gap above 0, the proof covers served weight,
and fairness at the plan's number of kept pairs, but not the choice of that number.
"""

from dcp_alloc.exact.effort import FIRST_EFFORT, Effort, rising_efforts
from dcp_alloc.exact.incumbent import absolute_gap
from dcp_alloc.exact.lagrangian import Measure
from dcp_alloc.exact.solver import ExactSolver
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.objectives import previous_pairs
from dcp_alloc.search.greedy_rounding import plan_from
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import NoPlanError

# Up to this many pairs of link and channel a full proof is tried first: it is quick, and ties are common.
MAX_PAIRS_FOR_FULL_PROOF = 250
# Served weight outranks all else, so the gap applies to it only from this level of effort on.
FIRST_LEVEL_WITH_GAP_ON_WEIGHT = 3


def best_plan(formulation: Formulation, request: Request, clock: Clock) -> Outcome:
    """The method `exact`: the best plan, proved to the request's gap unless time runs out."""
    tradeoff, min_kept, gap, seed, start, _ = request
    scaled = formulation.scaled
    solver = ExactSolver(formulation, clock, seed, lambda archive: [archive.best(tradeoff, min_kept)])
    first = None if start is None else plan_from(scaled, formulation.black_box, start, clock)
    solver.find_first_plans(tradeoff, min_kept, first)
    solver.find_root_bound(solver.archive.best(tradeoff, min_kept), gap)
    for effort in rising_efforts():
        requests = [request]
        if gap and effort == FIRST_EFFORT and scaled.noise.size <= MAX_PAIRS_FOR_FULL_PROOF:
            requests.insert(0, request._replace(gap=0.0))
        proved = _find_feasible(solver, min_kept, effort) and any(
            _optimise(solver, each, effort) for each in requests
        )
        if (
            proved
            or clock.stop_if_expired()
            or (formulation.side_constraints and solver.proves_nobody_served())
        ):
            break
    return solver.outcome(solver.archive.best(tradeoff, min_kept), min_kept)


def maximise_served_weight(solver: ExactSolver, effort: Effort, *, gap: float, min_kept: int = 0) -> bool:
    """Step 1."""
    gap = gap if effort.level >= FIRST_LEVEL_WITH_GAP_ON_WEIGHT else 0.0
    return solver.solve(Measure.SERVED_WEIGHT, effort, min_kept=min_kept, gap=gap)


def _find_feasible(solver: ExactSolver, min_kept: int, effort: Effort) -> bool:
    """Whether any plan is known that keeps `min_kept`. It raises if none can."""
    if solver.archive.most_kept < min_kept:
        solver.solve(Measure.KEPT, effort, sufficient_bound=min_kept - 1)
        if (most := solver.bound(Measure.KEPT)) < min_kept:
            fewest = previous_pairs(solver.archive.network) - int(most)
            raise NoPlanError(f"max_handoffs cannot be met: every valid plan makes at least {fewest}")
    return solver.archive.most_kept >= min_kept


def _optimise(solver: ExactSolver, request: Request, effort: Effort) -> bool:
    """One pass through the steps. Says whether the best plan is now proved."""
    archive = solver.archive
    (fairness_weight, kept_weight), min_kept, gap, *_ = request
    proved = maximise_served_weight(solver, effort, gap=gap, min_kept=min_kept)
    served = archive.served_weight(min_kept)

    if not kept_weight or not archive.network.held.any():
        proved &= _fairest(solver, effort, served, min_kept=min_kept, gap=gap)
    elif not fairness_weight:
        proved &= solver.solve(Measure.KEPT, effort, min_served=served, gap=gap)
    elif gap and not solver.pricing_is_tractable(effort):
        pass  # the bounds are too loose to steer step 3, so the plan of the local search stands
    elif gap:
        if effort == FIRST_EFFORT:  # the payoff table only sets the scales, so it need not be proved
            _payoff_table(solver, effort, served, gap)
        proved &= _nearest_to_ideal(solver, effort, served, request)
    else:
        proved &= _payoff_table(solver, effort, served, gap)
        proved &= _nearest_to_ideal(solver, effort, served, request)

    # Whichever plan now comes first must carry its own proof, and that work may bring up a better one.
    tried: set[tuple[float, int]] = set()
    best = archive.best(request.tradeoff, min_kept)
    while (best.score.served_weight, best.score.kept) not in tried:
        if tried and not solver.pricing_is_tractable(effort):
            break
        tried.add((best.score.served_weight, best.score.kept))
        solver.solve(
            Measure.FAIRNESS, effort, min_served=best.score.served_weight, min_kept=best.score.kept, gap=gap
        )
        best = archive.best(request.tradeoff, min_kept)
    target_bound = best.score.fairness + absolute_gap(archive, Measure.FAIRNESS, best.score, gap)
    return proved and best.score.served_weight == served and solver.fairness_bound(best) <= target_bound


def _payoff_table(solver: ExactSolver, effort: Effort, served: float, gap: float) -> bool:
    """Step 2."""
    proved = _fairest(solver, effort, served, min_kept=0, gap=gap)
    proved &= solver.solve(Measure.KEPT, effort, min_served=served, gap=gap)
    most_kept = solver.archive.payoff(served).most_kept
    proved &= solver.solve(Measure.FAIRNESS, effort, min_served=served, min_kept=most_kept, gap=gap)
    return proved


def _fairest(solver: ExactSolver, effort: Effort, served: float, *, min_kept: int, gap: float) -> bool:
    """The greatest fairness, and that no plan as fair keeps more. With a gap, the latter is only tried."""
    proved = solver.solve(Measure.FAIRNESS, effort, min_served=served, min_kept=min_kept, gap=gap)
    tried_kept = None
    while proved:
        best = solver.archive.front(served, min_kept)[0].score
        if best.kept == tried_kept or best.kept >= solver.bound(Measure.KEPT, min_served=served):
            break
        tried_kept = best.kept
        less_fair = best.fairness - absolute_gap(solver.archive, Measure.FAIRNESS, best, 0.0)
        no_tie = solver.solve(
            Measure.FAIRNESS,
            effort,
            min_served=served,
            min_kept=best.kept + 1,
            sufficient_bound=less_fair,
            one_dive_only=gap > 0,
        )
        proved = no_tie or gap > 0
    return proved


def _nearest_to_ideal(solver: ExactSolver, effort: Effort, served: float, request: Request) -> bool:
    """Step 3, best bound first. With a gap it always counts as proved, since the plan gets its own proof."""
    archive = solver.archive
    tradeoff, min_kept, gap, *_ = request
    proved_at: dict[int, bool] = {}  # by kept pairs
    while not solver.clock.stop_if_expired():
        payoff = archive.payoff(served)
        if not payoff.conflict:
            return True
        best = archive.best(tradeoff, min_kept).score
        best_distance = max(payoff.distances(best.fairness, best.kept, tradeoff))
        tolerance = absolute_gap(archive, Measure.FAIRNESS, best, gap) if gap else 0.0

        distance_bounds = {}
        for kept in range(max(min_kept, payoff.fewest_kept), payoff.most_kept + 1):
            if kept not in proved_at:
                fairness = solver.bound(Measure.FAIRNESS, min_served=served, min_kept=kept) - tolerance
                distance_bounds[kept] = max(payoff.distances(fairness, kept, tradeoff))
        if not distance_bounds or min(distance_bounds.values()) > best_distance + 1e-9:
            return all(proved_at.values()) or gap > 0
        kept = min(distance_bounds, key=distance_bounds.__getitem__)
        proved_at[kept] = solver.solve(Measure.FAIRNESS, effort, min_served=served, min_kept=kept, gap=gap)
        if gap and not proved_at[kept]:  # its neighbours would fare no better at this effort
            return True
    return False
