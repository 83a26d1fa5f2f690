"""The first plan in the ranking: served weight, then the two ends of the front, then the balance."""

from dcp_alloc.exact.bounds import FAIRNESS, KEPT, SERVED
from dcp_alloc.exact.prover import Prover
from dcp_alloc.exact.standing import allowance
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.errors import NoPlanError
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.objectives import at_stake
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.ranking import FAIREST, Request, Tradeoff

# Each level takes at least twice the work of the last, so this cap is days away.
EFFORTS = range(20)
# Up to this many pairs of link and channel a full proof is tried first: it is quick, and ties are common.
SMALL = 250


def best_plan(scaled: Scaled, request: Request, clock: Clock) -> Outcome:
    """The method `exact`: the best plan, proved to the request's gap unless time runs out."""
    tradeoff, min_kept, gap, seed = request
    prover = Prover(scaled, clock, seed, lambda archive: [archive.best(tradeoff, min_kept)])
    prover.start(tradeoff, min_kept)
    prover.glance(prover.archive.best(tradeoff, min_kept), gap)
    for effort in EFFORTS:
        gaps = (0.0, gap) if gap and effort == 0 and scaled.need.size <= SMALL else (gap,)
        proved = _reach(prover, min_kept, effort) and any(
            _rank(prover, tradeoff, min_kept, g, effort) for g in gaps
        )
        if proved or clock.expired():
            break
    return prover.outcome(prover.archive.best(tradeoff, min_kept), min_kept)


def most_served(prover: Prover, min_kept: int, gap: float, effort: int) -> bool:
    """Served weight outranks all else, so `gap` applies to it only once a real effort has failed."""
    return prover.prove(SERVED, 0.0, min_kept, gap if effort > 2 else 0.0, effort)


def _reach(prover: Prover, min_kept: int, effort: int) -> bool:
    """Find any plan that keeps `min_kept`."""
    if prover.archive.most_kept < min_kept:
        prover.prove(KEPT, 0.0, 0, 0.0, effort, enough=min_kept - 1)
        if (most := prover.bound(KEPT)) < min_kept:
            fewest = at_stake(prover.archive.network) - int(most)
            raise NoPlanError(f"max_handoffs cannot be met: every valid plan makes at least {fewest}")
    return prover.archive.most_kept >= min_kept


def _rank(prover: Prover, tradeoff: Tradeoff, min_kept: int, gap: float, effort: int) -> bool:
    archive = prover.archive
    proved = most_served(prover, min_kept, gap, effort)
    served = archive.served_weight(min_kept)

    if not tradeoff[1] or not archive.network.held.any():
        proved &= _fairest(prover, served, min_kept, gap, effort)
    elif not tradeoff[0]:
        proved &= prover.prove(KEPT, served, 0, gap, effort)
    elif gap and not prover.priceable(effort):
        # These bounds are too loose to steer the balance. The search does, by the scale of the fairest plan.
        if effort:
            prover.search.fairest(archive.best(FAIREST).use, 50 * 2**effort)
    else:
        # The ends only set the scales. Short of a full proof, they are not worth more than a first effort.
        if gap == 0 or effort == 0:
            proved &= _ends(prover, served, gap, effort) or gap > 0
        proved &= _balance(prover, served, tradeoff, min_kept, gap, effort)

    # Whichever plan now comes first must carry its own proof, and that work may bring up a better one.
    tried: set[tuple[float, ...]] = set()
    while (best := archive.best(tradeoff, min_kept).score)[::2] not in tried and (
        not tried or prover.priceable(effort)
    ):
        tried.add(best[::2])
        prover.prove(FAIRNESS, best.served_weight, best.kept, gap, effort)
    bound = prover.bound(FAIRNESS, best.served_weight, best.kept)
    return (
        proved
        and best.served_weight == served
        and bound <= best.fairness + allowance(archive, FAIRNESS, best, gap)
    )


def _ends(prover: Prover, served: float, gap: float, effort: int) -> bool:
    """The payoff table."""
    proved = _fairest(prover, served, 0, gap, effort) & prover.prove(KEPT, served, 0, gap, effort)
    return proved & prover.prove(
        FAIRNESS, served, prover.archive.payoff(served).most_stable.kept, gap, effort
    )


def _fairest(prover: Prover, served: float, min_kept: int, gap: float, effort: int) -> bool:
    """The greatest fairness, and that no plan as fair keeps more. With a gap, that gets one dive."""
    proved = prover.prove(FAIRNESS, served, min_kept, gap, effort)
    kept = None
    while proved:
        best = prover.archive.front(served, min_kept)[0].score
        if best.kept == kept or best.kept >= prover.bound(KEPT, served):
            break
        kept = best.kept
        below = best.fairness - allowance(prover.archive, FAIRNESS, best, 0.0)
        proved = prover.prove(FAIRNESS, served, kept + 1, 0.0, effort, enough=below, brief=gap > 0) or gap > 0
    return proved


def _balance(
    prover: Prover, served: float, tradeoff: Tradeoff, min_kept: int, gap: float, effort: int
) -> bool:
    """Try each number of kept pairs at which the bounds leave room for a nearer plan, likeliest first."""
    archive = prover.archive
    tried: dict[int, bool] = {}
    while not prover.clock.expired():
        payoff = archive.payoff(served)
        if not payoff.conflict:
            return True
        best = archive.best(tradeoff, min_kept).score
        distance = max(payoff.distances(best.fairness, best.kept, tradeoff))
        doubt = allowance(archive, FAIRNESS, best, gap) if gap else 0.0

        counts = range(max(min_kept, payoff.fairest.kept), payoff.most_stable.kept + 1)
        hopes = {
            kept: max(payoff.distances(prover.bound(FAIRNESS, served, kept) - doubt, kept, tradeoff))
            for kept in counts
            if kept not in tried
        }
        kept = min(hopes, key=hopes.__getitem__, default=None)
        if kept is None or hopes[kept] > distance + 1e-9:
            return all(tried.values()) or gap > 0
        tried[kept] = prover.prove(FAIRNESS, served, kept, gap, effort)
        if gap and not tried[kept]:  # its neighbours would fare no better at this effort
            return True
    return False
