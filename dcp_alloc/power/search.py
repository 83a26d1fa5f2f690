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
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dcp_alloc.model import power_allocation
from dcp_alloc.model.feasibility import least_powers, least_powers_near, powers_of_valid, within_resources
from dcp_alloc.model.formulation import AugmentedLagrangian, Formulation, Slopes
from dcp_alloc.model.ranking import (
    ADMISSION_PRICE,
    FAIREST,
    STABILITY_PRICE,
    TIE_BREAK_PRICE,
    Archive,
    Tradeoff,
    admission_weights,
)
from dcp_alloc.power.ascent import PowerAscent
from dcp_alloc.power.levels import LevelSearch
from dcp_alloc.power.moves import OperatingPoint, PowerMoves
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

if TYPE_CHECKING:
    from dcp_alloc.power.sweeps import Sweeps

# Prices, in what the objective gains when all its quantities double.
PAIR_PRICE = TIE_BREAK_PRICE / 2  # paid for each pair, so that none stays for nothing
KEPT_PRICE = STABILITY_PRICE / 100  # all of it would outweigh the penalties on the user's constraints
HANDOFF_PRICE = 1e12  # for each one beyond a hard limit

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
MAX_SMALL_LINKS = 50
# Of sweeps, for a formulation that is linear in the rates, and for any other.
LINEAR_SWEEPS = 8
MAX_SWEEPS = 16
# They stop once two in a row gain less than this.
MIN_SWEEP_GAIN = 1e-4
# After each sweep, unless the formulation is linear in the rates.
STEPS_PER_SWEEP = 20
# A large network meets its constraints by aiming inside them, by a margin that falls once a plan meets them.
FIRST_MARGIN = 0.03
MARGIN_FALL = 3.0
MAX_MARGIN = 0.3
# Its powers are finished in this many ascents. `min` and `max` get this much sharper for each.
FINISHING_ASCENTS = 4
SHARPENING = 3.0
# A plan is stationary if an ascent gains less than this, and no limit is within the second share of binding.
STATIONARY_GAIN = 1e-3
NEARLY_BINDING = 0.01
# For a radio's levels, powers are multiplied by each of these, and then rounded down.
ROUNDING_FACTORS = (1.02, 1.4)


class Merit(NamedTuple):
    """What a round maximises."""

    lagrangian: AugmentedLagrangian
    kept_price: float
    min_kept: int
    may_evict: bool  # a link may lose its last channel, where that helps to meet the constraints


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
        self._least = np.zeros(scaled.network.shape)  # the least powers of a valid plan near the present one
        self._clock = clock
        self._rng = np.random.default_rng(seed)
        self._ascent = PowerAscent(scaled, clock)
        self._moves = PowerMoves(scaled, self._rng)
        self._admission_price = ADMISSION_PRICE * admission_weights(scaled.network)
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
        lagrangian = _updated(lagrangian, shares[..., 0])
        plans, merit = self._ascent.ascend(lagrangian, np.dstack([guess.T, shares, random]), FULL_STEPS)
        power = plans[..., merit.argmax()]
        for _ in range(3):
            power = self._tuned(lagrangian, power)
            lagrangian = _updated(lagrangian, power)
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
        lagrangian = _updated(lagrangian, start.T)
        is_feasible = self.record(lagrangian, start)
        power = self._tuned(lagrangian, start.T)
        lagrangian = _updated(lagrangian, power)
        changed = np.ones(len(power), dtype=np.bool_)
        for _ in range(rounds):
            before = power
            merit = Merit(lagrangian, kept_price, min_kept, may_evict=not is_feasible)
            looks = changed | (self._rng.random(len(power)) < max(self._effort, LEAST_SHARE_REVISITED))
            power = self._round(merit, power, np.flatnonzero(looks))
            lagrangian = _updated(lagrangian, power)
            changed = ((power > 0) != (before > 0)).any(axis=1)
            is_feasible = self.record(lagrangian, power.T)
            _, (old, new) = self._scored(merit._replace(lagrangian=lagrangian), np.dstack([before, power]), 0)
            if self._clock.stop_if_expired() or (is_feasible and abs(new - old) < MIN_GAIN):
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
    ) -> tuple[AugmentedLagrangian, float]:
        """As `improve`, by sweeps alone. It also returns the α of the model at the last plan."""
        from dcp_alloc.power.sweeps import Sweep

        is_constrained = self._black_box.has_constraints
        margin = FIRST_MARGIN
        power = start.T
        lagrangian = _updated(lagrangian.with_margin(margin * is_constrained), power)
        if is_constrained or not (lagrangian.is_smooth or on_levels):
            self.record(lagrangian, start)
        reward = kept_price * self._scaled.network.held.T - PAIR_PRICE
        sweep = Sweep(np.zeros(len(start)), on_levels)
        least_alpha = 0.0
        gains = []
        while sweep.number < rounds and not self._clock.stop_if_expired():
            merit = Merit(lagrangian, kept_price, min_kept, may_evict=False)
            at = self._operating_point(merit, power)
            sweep = sweep._replace(alpha=max(least_alpha, self._sweeps.fitted_alpha(lagrangian, at)))
            is_linear = not sweep.alpha and not is_constrained
            plans, sweep = self._sweeps.plans(at, sweep, reward, min_kept)
            before, power = power, self._best_of(merit, at, plans, 0).power
            if not (is_linear or on_levels):
                if power is before:  # the model is too bold, or the budgets need other powers
                    least_alpha = 2 * least_alpha + 1
                power = self._tuned(lagrangian, power, STEPS_PER_SWEEP)
            gains.append(np.diff(self._scored(merit, np.dstack([before, power]), 0)[1]).item())
            lagrangian = _updated(lagrangian, power)
            if is_constrained:
                margin = _next_margin(margin, is_met=self.record(lagrangian, power.T))
                lagrangian = lagrangian.with_margin(margin)
            is_settled = max(gains[-2:]) < MIN_SWEEP_GAIN and margin <= FIRST_MARGIN
            if (is_settled and len(gains) > 2) or (is_linear and sweep.number >= LINEAR_SWEEPS):
                break
        self.record(lagrangian, power.T)
        return lagrangian.with_margin(0.0), sweep.alpha

    def finished(self, lagrangian: AugmentedLagrangian, start: Floats) -> tuple[list[Floats], bool]:
        """Valid powers on the same channels, from some ascents; and whether the last are stationary."""
        power = start.T
        margin = FIRST_MARGIN / MARGIN_FALL
        found = []
        for _ in range(FINISHING_ASCENTS):
            if self._clock.stop_if_expired():
                break
            lagrangian = _updated(lagrangian.with_margin(margin).sharpened(SHARPENING), power)
            before, power = power, self._tuned(lagrangian, power)
            found.append(self.valid(lagrangian, power.T))
            margin = _next_margin(margin, is_met=self._black_box.judge(found[-1]).is_met)
            _, (old, new) = self._ascent.ascend(lagrangian, np.dstack([before, power]), 0)
            if lagrangian.is_smooth and new - old < STATIONARY_GAIN and not self._binds(lagrangian, power):
                return found, True
        return found, False

    def on_levels(
        self,
        lagrangian: AugmentedLagrangian,
        start: Floats,
        min_kept: int = 0,
        *,
        may_change_channels: bool = True,
    ) -> list[Floats]:
        """Search from a valid plan, among the radio's levels if it has any. Returns the plans that it adds."""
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
        found = search.plans(starts, self._clock)
        for power in found:
            self.visited.append(power)
            self.archive.add(power > 0, power)
        return found

    def trade_off(
        self, lagrangian: AugmentedLagrangian, most_stable: Mask, tradeoff: Tradeoff, min_kept: int
    ) -> AugmentedLagrangian:
        """From the archive's plans, and channels that keep the most pairs, to the balance between them."""
        archive = self.archive
        lagrangian = self.improve(lagrangian, self.equal_shares(most_stable), KEPT_PRICE)
        _, _, high, low = archive.payoff(archive.served_weight())
        while (
            all(tradeoff) and high - low > 1 and not self._clock.stop_if_expired()
        ):  # bisection on the kept pairs
            middle = (low + high) // 2
            lagrangian = self._improve_keeping(lagrangian, middle, rounds=2)
            payoff = archive.payoff(archive.served_weight())
            if not payoff.conflict:
                break
            value = archive.best(FAIREST, middle).value
            value_distance, kept_distance = payoff.distances(value, middle, tradeoff)
            low, high = (middle, high) if kept_distance > value_distance else (low, middle)
        if archive.best(tradeoff).score.kept < min_kept:
            lagrangian = self._improve_keeping(lagrangian, min_kept, MAX_ROUNDS)
        return lagrangian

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
        return power_allocation.made_valid(scaled, least, self._ascent.restored(lagrangian, power.T).T)

    def record(self, lagrangian: AugmentedLagrangian, wanted: Floats) -> bool:
        """Makes the powers valid first. Says whether the plan meets the user's constraints."""
        power = self.valid(lagrangian, wanted)
        self.visited.append(power)
        self.archive.add(power > 0, power)
        return self._black_box.judge(power).is_met

    def _improve_keeping(
        self, lagrangian: AugmentedLagrangian, min_kept: int, rounds: int
    ) -> AugmentedLagrangian:
        """A kept pair first has the price that the front gives it there, so that the cheapest ones go."""
        start = self.best(FAIREST, min_kept)
        fairest = self.best()
        lagrangian = _updated(lagrangian, start.T)
        _, (here, there) = self._ascent.ascend(lagrangian, np.dstack([start.T, fairest.T]), 0)
        held = self._scaled.network.held
        slope = (there - here) / max(np.count_nonzero(start[held]) - np.count_nonzero(fairest[held]), 1)
        for kept_price in (max(2 * slope, TIE_BREAK_PRICE), max(slope, TIE_BREAK_PRICE)):
            lagrangian = self.improve(lagrangian, self.best(FAIREST, min_kept), kept_price, min_kept, 1)
        return self.improve(lagrangian, self.best(FAIREST, min_kept), TIE_BREAK_PRICE, min_kept, rounds)

    @cached_property
    def _sweeps(self) -> Sweeps:
        from dcp_alloc.power.sweeps import Sweeps  # it brings numba, which `paper` seldom needs

        return Sweeps(self._scaled, self._rng, self._clock)

    def _binds(self, lagrangian: AugmentedLagrangian, power: Floats) -> bool:
        """A target or one of the user's constraints. The ascent follows those only roughly."""
        plan = power[..., None]
        is_at_target = (plan > 0) & ((1 - NEARLY_BINDING) * plan < self._scaled.needed_power(plan))
        is_at_limit = lagrangian.residuals(plan) > -NEARLY_BINDING
        return bool(is_at_target[:, self._scaled.to_serve].any() or is_at_limit.any())

    def _tuned(self, lagrangian: AugmentedLagrangian, power: Floats, steps: int = FULL_STEPS) -> Floats:
        return self._ascent.ascend(lagrangian, power[..., None], steps)[0][..., 0]

    def _round(self, merit: Merit, power: Floats, channels: Ints) -> Floats:
        moves = self._moves
        steps = int(CANDIDATE_STEPS * self._effort)
        switches = math.ceil(SWITCHES * self._effort)
        at = self._operating_point(merit, power)
        for s in self._rng.permutation(channels):
            if self._clock.stop_if_expired():
                return at.power
            plans = [moves.on_channel(at, s, merit.kept_price, switches), moves.exchanged(at, s, switches)]
            at = self._best_of(merit, at, np.dstack(plans), steps)
        for _ in range(min(int(RANDOM_TRIES * self._effort), power.size // 2)):
            at = self._best_of(merit, at, moves.at_random(at), steps)
        at = self._best_of(merit, at, moves.filled(at), FULL_STEPS)
        return self._best_of(merit, at, moves.pruned(at), 0).power

    def _operating_point(self, merit: Merit, power: Floats) -> OperatingPoint:
        plan = power[..., None]
        needed = self._scaled.needed_power(plan)
        sinr = self._scaled.target[:, None] * plan / needed
        _, slopes = merit.lagrangian.merit(plan, sinr, with_slopes=True)
        assert slopes is not None
        return OperatingPoint(power, needed[..., 0], sinr[..., 0], Slopes(*(each[..., 0] for each in slopes)))

    def _best_of(self, merit: Merit, at: OperatingPoint, plans: Floats, steps: int) -> OperatingPoint:
        """Of `plans` and the present one, after some steps of the ascent."""
        candidates = [at.power, self._moves.admitting(plans), *[plans] * merit.may_evict]
        plans, score = self._scored(merit, np.dstack(candidates), steps)
        for i in np.argsort(-score, kind="stable")[: np.count_nonzero(score > score[0])]:
            least = least_powers_near(self._scaled, self._least, plans[..., i].T > 0)
            if self._scaled.allows(least):
                self._least = least
                return self._operating_point(merit, plans[..., i])
        return self._operating_point(merit, plans[..., 0]) if steps else at

    def _scored(self, merit: Merit, plans: Floats, steps: int) -> tuple[Floats, Floats]:
        plans, smooth = self._ascent.ascend(merit.lagrangian, plans, steps)
        use = plans > 0
        kept = use[self._scaled.network.held.T].sum(axis=0)
        served = self._admission_price @ (use.any(axis=0).astype(np.int64) - use[..., :1].any(axis=0))
        excess_handoffs = np.maximum(merit.min_kept - kept, 0)
        ranked_first = served - HANDOFF_PRICE * (excess_handoffs - excess_handoffs[0])
        return plans, ranked_first + smooth + merit.kept_price * kept - PAIR_PRICE * use.sum(axis=(0, 1))


def _updated(lagrangian: AugmentedLagrangian, power: Floats) -> AugmentedLagrangian:
    return lagrangian.rescaled(power).with_next_multipliers(power)


def _next_margin(margin: float, *, is_met: bool) -> float:
    return margin / MARGIN_FALL if is_met else min(2 * margin, MAX_MARGIN)
