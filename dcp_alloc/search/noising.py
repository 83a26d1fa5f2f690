"""The noising method: sweeps whose rewards get log-normal noise, which falls to nothing, and then a climb.

The noise does what the temperature does in simulated annealing. For the trade-off, the price of a kept pair
is a Lagrange multiplier, which is adapted until the plan keeps as many as are wanted.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from dcp_alloc.model.ranking import ADMISSION_PRICE, STABILITY_PRICE, TIE_BREAK_PRICE, Candidate
from dcp_alloc.search.climbing import NOISE, Climber
from dcp_alloc.search.moves import Move
from dcp_alloc.search.resources import eviction_prices
from dcp_alloc.support.arrays import Mask

# Budgets that bind make deeper local optima. The noise rises by this factor if all are TIGHT_BUDGET used.
EXTRA_NOISE_FOR_BUDGETS = 1.5
TIGHT_BUDGET = 0.7
# The penalty on power at the start, in a link's weight for a whole budget. It grows as the fourth power of
# the budget used, so senders near their limit seek cheap channels, and the others hardly notice.
BUDGET_PENALTY = 0.5
# An update multiplies the price of a kept pair by 1 + its step, or divides by that.
FINAL_KEPT_STEP = 0.01
EXTRA_KEPT_STEP_WHEN_HOT = 0.3
# Over all sweeps, the log price of a link's first channel rises by the first if it has none, and else falls
# by the second.
ADMISSION_RISE = 8
ADMISSION_FALL = 2
# In `admit`, a link's extra urgency decays by this factor in each sweep, and grows by up to this if it waits.
URGENCY_DECAY = 0.9
URGENCY_STEP = 0.5


@dataclass(frozen=True)
class Noising:
    """
    Attributes:
        moves: Each may change the plan before a sweep.
        admission_prices: The least and the greatest price of a link's first channel. A link that may never
            lose its last channel pins that channel's set, so by default the price starts low.
    """

    climber: Climber
    moves: Sequence[Move] = ()
    admission_prices: tuple[float, float] = (1.0, math.inf)

    def run(
        self,
        use: Mask,
        kept_price: float,
        sweeps: int,
        keeps_too_few: Callable[[Candidate], bool] | None = None,
    ) -> tuple[Candidate, float]:
        """`keeps_too_few` steers the price of a kept pair, which is returned too."""
        climber = self.climber
        state = climber.state(use)
        climber.climb(state, kept_price)
        large_sets = climber.sweeper.has_large_sets(state)
        sweeps = climber.affordable(sweeps / 2 if large_sets else sweeps)
        admission_price = np.full(len(state.counts), self.admission_prices[0])
        tight_share = float(np.mean(state.budget_used[climber.arrays.sender] > TIGHT_BUDGET))
        first_sigma = NOISE * (1 + EXTRA_NOISE_FOR_BUDGETS * tight_share)
        for done, temperature in enumerate(np.linspace(1, 0, sweeps, endpoint=False)):
            if climber.clock.stop_if_expired():
                break
            for move in self.moves:
                state = move(climber, state, done, temperature, kept_price)
            climber.sweep(
                state,
                kept_price,
                sigma=first_sigma * temperature,
                budget_penalty=BUDGET_PENALTY * math.sqrt(temperature),
                admission_price=admission_price,
            )
            change = np.exp(np.where(state.counts == 0, ADMISSION_RISE, -ADMISSION_FALL) / sweeps)
            admission_price = np.clip(admission_price * change, *self.admission_prices)
            plan = climber.record(state)
            if keeps_too_few:
                factor = 1 + FINAL_KEPT_STEP + EXTRA_KEPT_STEP_WHEN_HOT * temperature**2
                kept_price = kept_price * factor if keeps_too_few(plan) else kept_price / factor
                kept_price = min(max(kept_price, TIE_BREAK_PRICE), STABILITY_PRICE)
        admission_sweeps = 2 * sweeps if large_sets else sweeps // 4
        return admit(climber, climber.record(state).use, admission_sweeps, kept_price), kept_price


def admit(climber: Climber, use: Mask, sweeps: int, kept_price: float) -> Candidate:
    """Raise the served weight. A link's price grows while it is left out, until it evicts another."""
    state = climber.state(use)
    best = climber.climb(state, kept_price)
    to_serve = climber.scaled.to_serve
    urgency = np.ones(len(to_serve))
    for _ in range(climber.affordable(2 * sweeps)):
        waiting = to_serve & (state.counts == 0)
        if not waiting.any() or climber.clock.stop_if_expired():
            break
        growth = waiting * climber.rng.uniform(0, URGENCY_STEP, len(waiting))
        urgency = 1 + URGENCY_DECAY * (urgency - 1) + growth
        climber.sweep(
            state,
            kept_price,
            sigma=NOISE,
            admission_price=ADMISSION_PRICE * urgency,
            resource_price=eviction_prices(climber, waiting),
        )
        climbed = climber.climb(deepcopy(state), kept_price, sweeps=2)
        best = max(best, climbed, key=lambda plan: plan.score.served_weight)
    return best
