"""Iterated local search for linear resource constraints that span channels.

Each is a knapsack, whose duality gap hides some optima from every price. So one random channel takes what it
likes, and the others get rising prices until they have made room.
"""

import numpy as np

from dcp_alloc.model.ranking import FAIREST, TIE_BREAK_PRICE, Candidate
from dcp_alloc.search.climbing import NOISE, RESOURCE_PRICE, Climber
from dcp_alloc.search.sweep import SAFE_LIMIT
from dcp_alloc.support.arrays import Floats, Mask

# Above that of admission.
MAX_RESOURCE_PRICE = 1e6
# The prices of a resource that a round tries in turn.
RISING_PRICES = np.geomspace(1, 1e4, 12)
# In fairness per unit of weight.
METROPOLIS_TEMPERATURE = 0.01


def redistribute(climber: Climber, rounds: int) -> None:
    """From the fairest plan in the archive."""
    present = climber.archive.best(FAIREST)
    for _ in range(rounds if climber.shares_resources else 0):
        if climber.clock.stop_if_expired():
            break
        if (new := _perturbed(climber, present.use)) is not None:
            served_weight = present.score.served_weight
            accepted_loss = METROPOLIS_TEMPERATURE * served_weight * climber.rng.exponential()
            if (new.score.served_weight, new.value) >= (served_weight, present.value - accepted_loss):
                present = new


def eviction_prices(climber: Climber, waiting: Mask) -> Floats | float:
    """(links,): prices of a resource that are at times so high that links give way to a `waiting` one."""
    if not climber.shares_resources:
        return 0.0
    favoured = waiting & (climber.rng.random(len(waiting)) < 0.5)
    return np.where(favoured, RESOURCE_PRICE, MAX_RESOURCE_PRICE ** climber.rng.random())


def _perturbed(climber: Climber, use: Mask) -> Candidate | None:
    """One round. None if the other channels did not make room."""
    state = climber.state(use)
    channels = np.arange(use.shape[1])
    favoured = channels == climber.rng.choice(channels)
    limit_relaxation = state.resource_usage * climber.rng.random() ** 0.3  # often most of what is in use
    state.resource_usage[:] -= limit_relaxation
    climber.sweep(state, TIE_BREAK_PRICE, sigma=2 * NOISE, resource_price=0.0, channels=channels[favoured])

    def has_room() -> bool:
        return bool((state.resource_usage + limit_relaxation <= SAFE_LIMIT).all())

    for price in RISING_PRICES:
        if not has_room():
            others = channels[~favoured]
            climber.sweep(state, TIE_BREAK_PRICE, sigma=NOISE / 2, resource_price=price, channels=others)
    if not has_room():
        return None
    state.resource_usage[:] += limit_relaxation
    return climber.climb(state, TIE_BREAK_PRICE, sweeps=3)
