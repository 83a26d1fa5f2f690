"""From continuous powers to a radio's levels: rounding, and then a local search on each channel in turn."""

import numpy as np

from dcp_alloc.model import power_allocation
from dcp_alloc.model.feasibility import Scaled, active_sets
from dcp_alloc.model.formulation import BlackBox
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock

# Powers are multiplied by each of these, and then rounded down.
ROUNDING_FACTORS = (1.02, 1.4)
# A floor on a rate often lets links move only together. So there are this many random moves at full effort,
# in which each link goes up or down by at most so many levels.
RANDOM_MOVES = 300
MAX_MOVE = 2
MAX_SWEEPS = 20
# A tie goes to less power, at this price for a whole budget.
POWER_PRICE = 1e-9


def best_levels(
    scaled: Scaled,
    black_box: BlackBox,
    least: Floats,
    wanted: Floats,
    effort: float,
    rng: np.random.Generator,
    clock: Clock,
) -> Floats:
    """Valid levels on the channels of `least`, near `wanted`. All are (links, channels)."""
    roundings = np.array([power_allocation.on_levels(scaled, least, k * wanted) for k in ROUNDING_FACTORS])
    power = roundings[_ranking(black_box, roundings)[0]]
    for _ in range(MAX_SWEEPS):
        before = power
        for s, links in active_sets(power):
            shares = scaled.levels_mw / scaled.budget_mw[links, None]
            level = np.abs(np.log(shares / power[links, s, None])).argmin(axis=1)
            single = np.eye(len(links), dtype=np.int64)
            together = rng.integers(-MAX_MOVE, MAX_MOVE + 1, (int(RANDOM_MOVES * effort), len(links)))
            moves = np.vstack([single, -single, together])
            rows = shares[np.arange(len(links)), np.clip(level + moves, 0, shares.shape[1] - 1)]
            needed = rows @ scaled.coupling[s][np.ix_(links, links)].T + scaled.noise[links, s]
            rows = np.vstack([power[links, s], rows[(needed <= BUDGET * rows).all(axis=1)]])
            plans = np.repeat(power[None], len(rows), axis=0)
            plans[:, links, s] = rows
            best = next(i for i in _ranking(black_box, plans) if i == 0 or scaled.allows(plans[i]))
            power = plans[best]
        if clock.stop_if_expired() or np.allclose(before, power, rtol=1e-6, atol=0):
            break
    return np.asarray(power)


def _ranking(black_box: BlackBox, plans: Floats) -> list[int]:
    """The best first. Violations outrank the objective."""
    violation, value = black_box.guide(plans)
    return list(np.lexsort((POWER_PRICE * plans.sum(axis=(1, 2)) - value, violation)))
