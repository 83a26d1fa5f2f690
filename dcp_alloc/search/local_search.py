"""The method `greedy`: block coordinate ascent over the channels, for each goal of the ranking in turn."""

from functools import partial

import numpy as np

from dcp_alloc.model.ranking import (
    ADMISSION_PRICE,
    FAIREST,
    MOST_STABLE,
    STABILITY_PRICE,
    TIE_BREAK_PRICE,
    Archive,
    Candidate,
    Tradeoff,
)
from dcp_alloc.search import moves, resources
from dcp_alloc.search.black_box import BlackBoxSweeper
from dcp_alloc.search.climbing import MAX_CLIMB_SWEEPS, Climber
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.search.large_neighbourhood import FairnessSweeper
from dcp_alloc.search.noising import Noising
from dcp_alloc.support.arrays import Mask
from dcp_alloc.support.clock import Clock

# With noise; the default.
SWEEPS = 100
# A first guess for a kept pair, while the front has no slope.
DEFAULT_KEPT_PRICE = 0.1
# The n-th try to reach a number of kept pairs multiplies their price by this to the power n / effort.
KEPT_PRICE_GROWTH = 1.03


class LocalSearch:
    """Improves plans, and adds every plan that it passes to `archive`. Served weight comes first."""

    def __init__(self, archive: Archive, clock: Clock, seed: int) -> None:
        self.archive = archive
        self.clock = clock
        scaled = archive.scaled
        self.arrays = arrays = NetworkArrays.of(scaled)
        rng = np.random.default_rng(seed)
        self._resource_rounds = 2 * SWEEPS
        if (black_box := archive.black_box) is None:
            self._climber = Climber(archive, arrays, FairnessSweeper(scaled, arrays, clock, rng), clock, rng)
            self._noising = Noising(self._climber)
            return
        sweeper = BlackBoxSweeper(scaled, black_box, arrays, clock, rng)
        self._climber = Climber(archive, arrays, sweeper, clock, rng)
        self._resource_rounds = self._climber.affordable(2 * SWEEPS / len(resources.RISING_PRICES))
        chosen: list[moves.Move] = [partial(moves.oscillate, sweeper)] if black_box.has_constraints else []
        self._noising = Noising(self._climber, chosen)
        if black_box.has_objective:  # which may prefer to serve nobody, so admission keeps its full price
            self._noising = Noising(self._climber, [*chosen, moves.ruin], (ADMISSION_PRICE, ADMISSION_PRICE))

    def run(self, tradeoff: Tradeoff, min_kept: int = 0, sweeps: int = SWEEPS) -> None:
        """The method `greedy`, from the plans in the archive."""
        self.clock.report("local search: fairness")
        self.maximise_fairness(self.archive.best(FAIREST).use, sweeps)
        if self.needs_stability(tradeoff, min_kept):
            self.trade_off(tradeoff, min_kept, sweeps)

    def needs_stability(self, tradeoff: Tradeoff, min_kept: int) -> bool:
        """Whether kept pairs do more than break ties: they have weight, or the fairest plan has too few."""
        return tradeoff[1] > 0 or self.archive.best(FAIREST).score.kept < min_kept

    def trade_off(self, tradeoff: Tradeoff, min_kept: int, sweeps: int) -> None:
        """All of `run` that follows the search for the fairest plan."""
        if not self.archive.network.held.any():
            return
        self.clock.report("local search: stability")
        self.maximise_kept(self.archive.best(MOST_STABLE).use, sweeps)
        self.clock.report("local search: trade-off")
        self.minimise_distance(self.archive.best(tradeoff).use, tradeoff, sweeps)
        self.limit_handoffs(tradeoff, min_kept, sweeps)

    def maximise_fairness(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Kept pairs break ties."""
        plan, _ = self._noising.run(use, TIE_BREAK_PRICE, sweeps)
        return plan

    def maximise_kept(self, use: Mask, sweeps: int = SWEEPS) -> Candidate:
        """Fairness breaks ties."""
        plan, _ = self._noising.run(use, STABILITY_PRICE, sweeps)
        self._climb(self.archive.best(MOST_STABLE).use, STABILITY_PRICE)

        # The front is steeper at this end than on average.
        best = self.archive.best(MOST_STABLE)
        kept_price = 2 * self.front_slope()
        if self._climber.sweeper.has_large_sets(self._climber.state(plan.use)):
            # Such a sweep cannot give up a kept pair here and win one back there.
            self._climb(best.use, kept_price, min_kept=best.score.kept)
        else:
            self.maximise_fairness_with_kept(best.use, best.score.kept, sweeps // 2, kept_price)
        best = self.archive.best(MOST_STABLE)
        return self._climb(best.use, TIE_BREAK_PRICE, min_kept=best.score.kept)

    def minimise_distance(self, use: Mask, tradeoff: Tradeoff, sweeps: int = SWEEPS) -> None:
        """Lower the Chebyshev distance from the ideal point, as the plans in the archive scale it."""
        payoff = self.archive.payoff(self.archive.served_weight())
        if not payoff.conflict or not all(tradeoff):
            return

        def keeps_too_few(plan: Candidate) -> bool:
            value_distance, kept_distance = payoff.distances(plan.value, plan.score.kept, tradeoff)
            return kept_distance > value_distance

        _, kept_price = self._noising.run(use, self.front_slope(), sweeps, keeps_too_few)
        best = self.archive.best(tradeoff)
        self.climb_with_kept(best.use, best.score.kept, kept_price)

    def maximise_fairness_with_kept(
        self, use: Mask, min_kept: int, sweeps: int = SWEEPS, kept_price: float | None = None
    ) -> None:
        """Among plans that keep `min_kept` pairs. `kept_price` is a first guess at the multiplier of that."""
        plan, kept_price = self._noising.run(
            use, kept_price or self.front_slope(), sweeps, lambda plan: plan.score.kept < min_kept
        )
        self.climb_with_kept(plan.use, min_kept, kept_price)

    def limit_handoffs(self, tradeoff: Tradeoff, min_kept: int, sweeps: int = SWEEPS) -> None:
        """If the best plan keeps less than `min_kept`, look for the best that does not."""
        archive = self.archive
        if archive.best(tradeoff).score.kept < min_kept <= archive.most_kept:
            self._climb(archive.best(tradeoff, min_kept).use, STABILITY_PRICE, min_kept=min_kept)
            self.maximise_fairness_with_kept(archive.best(tradeoff, min_kept).use, min_kept, sweeps)

    def climb_with_kept(self, use: Mask, min_kept: int, kept_price: float) -> None:
        """With no noise: raise the price of a kept pair until `min_kept` is met, then climb within that."""
        state = self._climber.state(use)
        kept_price = max(kept_price, TIE_BREAK_PRICE)
        for tries in range(1, MAX_CLIMB_SWEEPS):
            if state.kept[0] >= min_kept or kept_price > STABILITY_PRICE or self.clock.stop_if_expired():
                break
            self._climber.sweep(state, kept_price, min_kept=min_kept)
            kept_price *= KEPT_PRICE_GROWTH ** (tries / self._climber.sweeper.effort)
        self._climber.climb(state, TIE_BREAK_PRICE, min_kept=min_kept)

    def redistribute_resources(self) -> None:
        resources.redistribute(self._climber, self._climber.affordable(self._resource_rounds))

    def front_slope(self) -> float:
        """What a kept pair costs in fairness, on average along the Pareto front."""
        payoff = self.archive.payoff(self.archive.served_weight())
        if not payoff.conflict:
            return DEFAULT_KEPT_PRICE
        return payoff.value_range / payoff.kept_range / float(self.archive.network.weight.mean())

    def repair(self, use: Mask) -> Mask:
        return moves.repair(self._climber, use)

    def _climb(self, use: Mask, kept_price: float, min_kept: int = 0) -> Candidate:
        return self._climber.climb(self._climber.state(use), kept_price, min_kept=min_kept)
