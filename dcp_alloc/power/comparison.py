"""Which of some plans the search over powers goes on from. Plans are (channels, links, plans)."""

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import Scaled, least_powers_near
from dcp_alloc.model.formulation import AugmentedLagrangian, Slopes
from dcp_alloc.model.ranking import ADMISSION_PRICE, TIE_BREAK_PRICE, admission_weights
from dcp_alloc.power.ascent import PowerAscent
from dcp_alloc.power.moves import OperatingPoint, PowerMoves
from dcp_alloc.support.arrays import Floats

# Prices, in what the objective gains when all its quantities double.
PAIR_PRICE = TIE_BREAK_PRICE / 2  # paid for each pair, so that none stays for nothing
HANDOFF_PRICE = 1e12  # for each one beyond a hard limit


class Merit(NamedTuple):
    """What a round maximises."""

    lagrangian: AugmentedLagrangian
    kept_price: float
    min_kept: int
    may_evict: bool  # a link may lose its last channel, where that helps to meet the constraints


class Comparison:
    def __init__(self, scaled: Scaled, ascent: PowerAscent, moves: PowerMoves) -> None:
        self._scaled = scaled
        self._ascent = ascent
        self._moves = moves
        self._admission_price = ADMISSION_PRICE * admission_weights(scaled.network)
        self._least = np.zeros(scaled.network.shape)  # the least powers of a valid plan near the present one

    def operating_point(self, merit: Merit, power: Floats) -> OperatingPoint:
        plan = power[..., None]
        needed = self._scaled.needed_power(plan)
        sinr = self._scaled.target[:, None] * plan / needed
        _, slopes = merit.lagrangian.merit(plan, sinr, with_slopes=True)
        assert slopes is not None
        return OperatingPoint(power, needed[..., 0], sinr[..., 0], Slopes(*(each[..., 0] for each in slopes)))

    def best_of(self, merit: Merit, at: OperatingPoint, plans: Floats, steps: int) -> OperatingPoint:
        """Of `plans` and the present one, after some steps of the ascent."""
        candidates = [at.power, self._moves.admitting(plans), *[plans] * merit.may_evict]
        plans, score = self._scored(merit, np.dstack(candidates), steps)
        for i in np.argsort(-score, kind="stable")[: np.count_nonzero(score > score[0])]:
            least = least_powers_near(self._scaled, self._least, plans[..., i].T > 0)
            if self._scaled.allows(least):
                self._least = least
                return self.operating_point(merit, plans[..., i])
        return self.operating_point(merit, plans[..., 0]) if steps else at

    def gain(self, merit: Merit, before: Floats, after: Floats) -> float:
        _, (old, new) = self._scored(merit, np.dstack([before, after]), 0)
        return float(new - old)

    def _scored(self, merit: Merit, plans: Floats, steps: int) -> tuple[Floats, Floats]:
        plans, smooth = self._ascent.ascend(merit.lagrangian, plans, steps)
        use = plans > 0
        kept = use[self._scaled.network.held.T].sum(axis=0)
        served = self._admission_price @ (use.any(axis=0).astype(np.int64) - use[..., :1].any(axis=0))
        excess_handoffs = np.maximum(merit.min_kept - kept, 0)
        ranked_first = served - HANDOFF_PRICE * (excess_handoffs - excess_handoffs[0])
        return plans, ranked_first + smooth + merit.kept_price * kept - PAIR_PRICE * use.sum(axis=(0, 1))


def updated(lagrangian: AugmentedLagrangian, power: Floats) -> AugmentedLagrangian:
    """With the scales of one plan, and the multipliers that follow from it."""
    return lagrangian.rescaled(power).with_next_multipliers(power)
