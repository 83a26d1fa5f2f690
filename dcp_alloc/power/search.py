"""The local search for a formulation that gains from power. It values each choice of channels at good powers.

There are two kinds of round. A sweep is compiled, follows a model of the formulation, and costs as much as
there are gains. On a small network one set of links changes every link's best powers, so there a round can
also give each channel in turn the best of some sets, each with its powers tuned to the formulation itself.
Arguments and results are (links, channels), as shares of the budget.

The multipliers of the user's constraints improve as the search goes on, so each step takes an augmented
Lagrangian and returns the next.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dcp_alloc.model import power_allocation
from dcp_alloc.model.feasibility import least_powers, powers_of_valid, within_resources
from dcp_alloc.model.formulation import AugmentedLagrangian, Formulation
from dcp_alloc.model.ranking import (
    FAIREST,
    TIE_BREAK_PRICE,
    Archive,
    Tradeoff,
)
from dcp_alloc.power.ascent import PowerAscent
from dcp_alloc.power.comparison import PAIR_PRICE, Comparison, Merit, updated
from dcp_alloc.power.levels import LevelSearch
from dcp_alloc.power.moves import PowerMoves
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

if TYPE_CHECKING:
    from dcp_alloc.power.sweeps import Sweeps

# Rounds stop once one gains less than this, if the plan meets the constraints.
MIN_GAIN = 3e-3
MAX_ROUNDS = 14
# Steps of the ascent after each round.
FULL_STEPS = 40
# Above this many pairs, each of the next four falls in proportion.
FULL_EFFORT_PAIRS = 40
CANDIDATE_STEPS = 14  # of the ascent, for each candidate
SWITCHES = 32  # links that are switched on or off alone, on each channel
RANDOM_TRIES = 8  # in each round
RANDOM_STARTS = 30  # for the powers of given channels
# A channel that did not change in one round is tried in the next with at least this chance.
LEAST_SHARE_REVISITED = 0.25

# A network with more pairs or links has only sweeps, since the other rounds grow as pairs² and as links⁴.
MAX_SMALL_PAIRS = 2000
MAX_SMALL_LINKS = 100
# Of sweeps, for a formulation that is linear in the rates, and for any other.
LINEAR_SWEEPS = 8
MAX_SWEEPS = 16
# They stop once two in a row gain less than this.
MIN_SWEEP_GAIN = 1e-4
# After a sweep whose plans were all refused, the least α of the model rises, up to this.
MAX_DAMPING = 15
# After each sweep, unless the formulation is linear in the rates.
STEPS_PER_SWEEP = 20
# A large network meets its constraints by aiming inside them, by a margin that falls once a plan meets them.
FIRST_MARGIN = 0.01
MARGIN_FALL = 2.0
MARGIN_GROWTH = 1.3
# Its powers are finished in this many ascents. `min` and `max` get this much sharper for each.
FINISHING_ASCENTS = 6
SHARPENING = 2.0
# A plan is stationary if an ascent gains less than this, and no limit is within the second share of binding.
STATIONARY_GAIN = 1e-3
NEARLY_BINDING = 0.05
# For a radio's levels, powers are multiplied by each of these, and then rounded down.
ROUNDING_FACTORS = (1.02, 1.4)


class PowerSearch:
    """Adds the plans that it finds to `archive`, with valid powers.

    Attributes:
        visited: The valid plans so far, whether or not they meet the user's constraints.
        is_small: The network is small enough for both kinds of round.
    """

    def __init__(self, formulation: Formulation, clock: Clock, seed: int) -> None:
        assert formulation.black_box is not None
        self._scaled = scaled = formulation.scaled
        self._black_box = formulation.black_box
        self.archive = Archive(scaled, formulation.black_box)
        self.visited: list[Floats] = []
        self.clock = clock
        self._rng = np.random.default_rng(seed)
        self.ascent = PowerAscent(scaled, clock)
        self._moves = PowerMoves(scaled, self._rng)
        self._comparison = Comparison(scaled, self.ascent, self._moves)
        self._effort = min(1.0, FULL_EFFORT_PAIRS / scaled.noise.size)
        self.is_small = scaled.noise.size <= MAX_SMALL_PAIRS and len(scaled.noise) <= MAX_SMALL_LINKS

    def best(self, tradeoff: Tradeoff = FAIREST, min_kept: int = 0) -> Floats:
        """By the ranking. If no plan has met the user's constraints, it is the last one."""
        power = self.archive.best(tradeoff, min_kept).power
        return self.visited[-1] if power is None else power

    def equal_shares(self, use: Mask) -> Floats:
        """Of each sender's budget."""
        pairs_of_sender = self._scaled.budget_used(use.astype(np.float64))[self._scaled.network.sender]
        return np.asarray(use / np.maximum(pairs_of_sender, 1)[:, None])

    def spread(self, use: Mask) -> Mask:
        """A valid plan, with each link that has no target on about as many more channels as it may have."""
        scaled = self._scaled
        rank = self._rng.random(use.shape) * (scaled.usable & ~scaled.to_serve[:, None])
        rank[use] = 2.0
        for s, of_channel in enumerate(rank.T):
            rank[(scaled.exclusive * of_channel).max(axis=1) > of_channel, s] = 0.0
        rank[np.argsort(np.argsort(-rank, axis=1), axis=1) >= scaled.network.max_channels[:, None]] = 0.0
        more = within_resources(scaled, rank, rank) > 0
        return use if least_powers(scaled, more) is None else more

    def on_channels(
        self, lagrangian: AugmentedLagrangian, guess: Floats
    ) -> tuple[AugmentedLagrangian, Floats]:
        """Good valid powers for the pairs of `guess`, from it, from equal shares and from random starts."""
        shares = self.equal_shares(guess > 0).T[..., None]
        exponent = self._rng.random(RANDOM_STARTS) * self._rng.random((*shares.shape[:2], RANDOM_STARTS))
        random = shares * np.exp(-15 * exponent[..., : math.ceil(RANDOM_STARTS * self._effort)])
        lagrangian = updated(lagrangian, shares[..., 0])
        plans, merit = self.ascent.ascend(lagrangian, np.dstack([guess.T, shares, random]), FULL_STEPS)
        power = plans[..., merit.argmax()]
        for _ in range(3):
            power = self._tuned(lagrangian, power)
            lagrangian = updated(lagrangian, power)
        return lagrangian, self.valid(lagrangian, power.T)

    def improve(
        self,
        lagrangian: AugmentedLagrangian,
        start: Floats,
        kept_price: float = TIE_BREAK_PRICE,
        min_kept: int = 0,
        rounds: int = MAX_ROUNDS,
    ) -> AugmentedLagrangian:
        """The channels of `start` must be valid. Served weight comes first, after `min_kept`."""
        if not self.is_small:
            return self.sweep(lagrangian, start, kept_price, min_kept, rounds)[0]
        lagrangian = updated(lagrangian, start.T)
        is_feasible = self.record(lagrangian, start)
        power = self._tuned(lagrangian, start.T)
        lagrangian = updated(lagrangian, power)
        if not rounds:
            self.record(lagrangian, power.T)
        changed = np.ones(len(power), dtype=np.bool_)
        for _ in range(rounds):
            before = power
            merit = Merit(lagrangian, kept_price, min_kept, may_evict=not is_feasible)
            looks = changed | (self._rng.random(len(power)) < max(self._effort, LEAST_SHARE_REVISITED))
            power = self._round(merit, power, np.flatnonzero(looks))
            lagrangian = updated(lagrangian, power)
            changed = ((power > 0) != (before > 0)).any(axis=1)
            is_feasible = self.record(lagrangian, power.T)
            gain = self._comparison.gain(merit._replace(lagrangian=lagrangian), before, power)
            if self.clock.stop_if_expired() or (is_feasible and abs(gain) < MIN_GAIN):
                break
        return lagrangian

    def sweep(
        self,
        lagrangian: AugmentedLagrangian,
        start: Floats,
        kept_price: float = TIE_BREAK_PRICE,
        min_kept: int = 0,
        rounds: int = MAX_SWEEPS,
        *,
        on_levels: bool = False,
    ) -> tuple[AugmentedLagrangian, bool]:
        """As `improve`, by sweeps alone. It also says whether the formulation is linear in the rates."""
        from dcp_alloc.power.sweeps import Sweep

        is_constrained = self._black_box.has_constraints
        margin = FIRST_MARGIN
        power = start.T
        lagrangian = lagrangian.for_sweeps()
        lagrangian = updated(lagrangian.with_margin(margin * is_constrained), power)
        if is_constrained or not (lagrangian.is_smooth or on_levels):
            self.record(lagrangian, start)
        reward = kept_price * self._scaled.network.held.T - PAIR_PRICE
        sweep = Sweep(np.zeros(len(start)), np.zeros(len(start)), on_levels)
        least_alpha = 0.0
        is_linear = False
        gains = []
        while sweep.number < rounds and not self.clock.stop_if_expired():
            merit = Merit(lagrangian, kept_price, min_kept, may_evict=False)
            at = self._comparison.operating_point(merit, power)
            sweep = sweep._replace(alpha=np.maximum(least_alpha, self._sweeps.fitted_alpha(lagrangian, at)))
            is_linear = not sweep.alpha.any() and not is_constrained
            plans, sweep = self._sweeps.plans(at, sweep, reward, min_kept)
            before, power = power, self._comparison.best_of(merit, at, plans, 0).power
            if not (is_linear or on_levels):
                is_too_bold = power is before
                least_alpha = min(2 * least_alpha + 1, MAX_DAMPING) if is_too_bold else least_alpha // 2
                power = self._tuned(lagrangian, power, STEPS_PER_SWEEP)
            gains.append(self._comparison.gain(merit, before, power))
            lagrangian = updated(lagrangian, power)
            if is_constrained:
                margin = _next_margin(margin, is_met=self.record(lagrangian, power.T))
                lagrangian = lagrangian.with_margin(margin)
            is_settled = max(gains[-2:]) < MIN_SWEEP_GAIN and margin <= FIRST_MARGIN
            if (is_settled and len(gains) > 2) or (is_linear and sweep.number >= LINEAR_SWEEPS):
                break
        self.record(lagrangian, power.T)
        return lagrangian.with_margin(0.0), is_linear

    def finished(self, lagrangian: AugmentedLagrangian, start: Floats) -> tuple[list[Floats], bool]:
        """Valid powers on the same channels, from some ascents; and whether the last are stationary."""
        power = start.T
        margin = FIRST_MARGIN / MARGIN_FALL
        found = []
        for _ in range(FINISHING_ASCENTS):
            if self.clock.stop_if_expired():
                break
            lagrangian = lagrangian.with_margin(margin).sharpened(SHARPENING).rescaled(power)
            before, power = power, self._tuned(lagrangian, power)
            found.append(self.valid(lagrangian, power.T))
            is_met = self._black_box.judge(found[-1]).is_met
            _, (old, new) = self.ascent.ascend(lagrangian, np.dstack([before, power]), 0)
            is_settled = is_met and lagrangian.is_smooth and new - old < STATIONARY_GAIN
            if is_settled and not self._binds(lagrangian, power):
                return found, True
            lagrangian = updated(lagrangian, power)
            margin = _next_margin(margin, is_met=is_met)
        if (balanced := self.ascent.balanced(lagrangian, power)) is not power:
            found.append(self.valid(lagrangian, balanced.T))
        return found, False

    def on_levels(
        self,
        lagrangian: AugmentedLagrangian,
        start: Floats,
        min_kept: int = 0,
        *,
        may_change_channels: bool = True,
    ) -> list[Floats]:
        """Search from a valid plan, among the radio's levels if it has any. Returns what it adds."""
        scaled = self._scaled
        if not len(scaled.levels_mw):
            return []
        starts = [start]
        if may_change_channels:
            self.sweep(lagrangian, start, min_kept=min_kept, on_levels=True)
            starts += self.visited[-1:]
        required = (start > 0) & (not may_change_channels)
        allowed = scaled.usable if may_change_channels else required
        search = LevelSearch(scaled, self._black_box.near(start), required, allowed, min_kept, self._rng)
        found = search.plans(starts, self.clock)
        for power in found:
            self.visited.append(power)
            self.archive.add(power > 0, power)
        return found

    def valid(self, lagrangian: AugmentedLagrangian, wanted: Floats) -> Floats:
        """Powers near `wanted` that meet the targets and budgets, and if they can, the user's constraints."""
        scaled = self._scaled
        least = powers_of_valid(scaled, wanted > 0)
        if len(scaled.levels_mw):
            roundings = np.array(
                [power_allocation.on_levels(scaled, least, k * wanted) for k in ROUNDING_FACTORS]
            )
            violation, value = self._black_box.near(wanted).guide(roundings)
            return np.asarray(roundings[np.lexsort((-value, violation))[0]])
        power = power_allocation.made_valid(scaled, least, wanted)
        if not (power.any() and self.is_small) or self._black_box.judge(power).is_met:
            return power
        restored = self.ascent.restored(lagrangian.rescaled(power.T), power.T)
        return power_allocation.made_valid(scaled, least, restored.T)

    def record(self, lagrangian: AugmentedLagrangian, wanted: Floats) -> bool:
        """Makes the powers valid first. Says whether the plan meets the user's constraints."""
        power = self.valid(lagrangian, wanted)
        self.visited.append(power)
        self.archive.add(power > 0, power)
        return self._black_box.judge(power).is_met

    @cached_property
    def _sweeps(self) -> Sweeps:
        from dcp_alloc.power.sweeps import Sweeps  # it brings numba, which `paper` seldom needs

        return Sweeps(self._scaled, self._rng, self.clock)

    def _binds(self, lagrangian: AugmentedLagrangian, power: Floats) -> bool:
        """A target or one of the user's constraints. The ascent follows those only roughly."""
        plan = power[..., None]
        is_at_target = (plan > 0) & ((1 - NEARLY_BINDING) * plan < self._scaled.needed_power(plan))
        is_at_limit = lagrangian.residuals(plan) > -NEARLY_BINDING
        return bool(is_at_target[:, self._scaled.to_serve].any() or is_at_limit.any())

    def _tuned(self, lagrangian: AugmentedLagrangian, power: Floats, steps: int = FULL_STEPS) -> Floats:
        return self.ascent.ascend(lagrangian, power[..., None], steps)[0][..., 0]

    def _round(self, merit: Merit, power: Floats, channels: Ints) -> Floats:
        moves = self._moves
        steps = int(CANDIDATE_STEPS * self._effort)
        switches = math.ceil(SWITCHES * self._effort)
        at = self._comparison.operating_point(merit, power)
        for s in self._rng.permutation(channels):
            if self.clock.stop_if_expired():
                return at.power
            plans = [moves.on_channel(at, s, merit.kept_price, switches), moves.exchanged(at, s, switches)]
            at = self._comparison.best_of(merit, at, np.dstack(plans), steps)
        for _ in range(min(int(RANDOM_TRIES * self._effort), power.size // 2)):
            at = self._comparison.best_of(merit, at, moves.at_random(at), steps)
        at = self._comparison.best_of(merit, at, moves.filled(at), FULL_STEPS)
        return self._comparison.best_of(merit, at, moves.pruned(at), 0).power


def _next_margin(margin: float, *, is_met: bool) -> float:
    return margin / MARGIN_FALL if is_met else MARGIN_GROWTH * margin
