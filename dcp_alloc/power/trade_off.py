"""The search over powers, where handoffs are traded against the formulation."""

from collections.abc import Callable

import numpy as np

from dcp_alloc.model.formulation import AugmentedLagrangian
from dcp_alloc.model.method import Request
from dcp_alloc.model.ranking import FAIREST, STABILITY_PRICE, TIE_BREAK_PRICE
from dcp_alloc.power.comparison import updated
from dcp_alloc.power.search import MAX_ROUNDS, PowerSearch
from dcp_alloc.support.arrays import Mask

# For a kept pair. All of `STABILITY_PRICE` would outweigh the penalties on the user's constraints.
KEPT_PRICE = STABILITY_PRICE / 100


def trade_off(
    search: PowerSearch,
    lagrangian: AugmentedLagrangian,
    most_stable: Mask,
    request: Request,
    dive: Callable[[int], object] | None,
) -> AugmentedLagrangian:
    """From the archive's plans, and channels that keep the most pairs, to the balance between them.

    Args:
        dive: Adds a plan that keeps so many pairs to the archive. It costs less than a search.
    """
    archive, tradeoff = search.archive, request.tradeoff
    most_kept = int(most_stable[archive.network.held].sum())
    if dive:
        search.sweep(lagrangian, search.equal_shares(most_stable), KEPT_PRICE)
        dive(most_kept)
    if not dive or archive.most_kept < most_kept:
        lagrangian = search.improve(lagrangian, search.equal_shares(most_stable), KEPT_PRICE)
    _, _, high, low = archive.payoff(archive.served_weight())
    # Bisection on the kept pairs.
    while all(tradeoff) and high - low > 1 and not search.clock.stop_if_expired():
        middle = (low + high) // 2
        if dive:
            dive(middle)
            search.sweep(lagrangian, search.best(FAIREST, middle), min_kept=middle)
        else:
            lagrangian = improve_keeping(search, lagrangian, middle, rounds=2)
        payoff = archive.payoff(archive.served_weight())
        if not payoff.conflict:
            break
        value = archive.best(FAIREST, middle).value
        value_distance, kept_distance = payoff.distances(value, middle, tradeoff)
        low, high = (middle, high) if kept_distance > value_distance else (low, middle)
    if archive.best(tradeoff).score.kept < request.min_kept:
        lagrangian = improve_keeping(search, lagrangian, request.min_kept, MAX_ROUNDS)
    return lagrangian


def improve_keeping(
    search: PowerSearch, lagrangian: AugmentedLagrangian, min_kept: int, rounds: int
) -> AugmentedLagrangian:
    """A kept pair first has the price that the front gives it there, so that the cheapest ones go."""
    start = search.best(FAIREST, min_kept)
    fairest = search.best()
    lagrangian = updated(lagrangian, start.T)
    _, (here, there) = search.ascent.ascend(lagrangian, np.dstack([start.T, fairest.T]), 0)
    held = search.archive.network.held
    slope = (there - here) / max(np.count_nonzero(start[held]) - np.count_nonzero(fairest[held]), 1)
    for kept_price in (max(2 * slope, TIE_BREAK_PRICE), max(slope, TIE_BREAK_PRICE)):
        lagrangian = search.improve(lagrangian, search.best(FAIREST, min_kept), kept_price, min_kept, 1)
    return search.improve(lagrangian, search.best(FAIREST, min_kept), TIE_BREAK_PRICE, min_kept, rounds)
