"""Column generation: solve the master, add each channel's best powers at its prices, and repeat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.power.goal import MasterProblem
from dcp_alloc.power.master import Master, Solution, lagrangian
from dcp_alloc.power.pricing import Columns, Limits, Pricer, Prices
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

MAX_ROUNDS = 150
# The price of slack grows while the columns cannot meet the constraints at less.
FIRST_PENALTY = 300.0
PENALTY_GROWTH = 30.0
MAX_PENALTY = 1e10
# A column with a smaller share is not in use.
LEAST_SHARE = 1e-3
# Of each channel: the new columns of a round, those not in use that stay, and the links that start alone.
NEW_COLUMNS = 3
IDLE_COLUMNS = 4
MAX_STARTS = 20
# A column that loses this many times the objective is dropped, since it would spoil the master's scale.
# The prices may need it back, so that happens in at most this many rounds.
FAR = 30.0
MAX_DROPS = 4
# However few the channels are, this many columns stay.
FEW_COLUMNS = 150


class Relaxed(NamedTuple):
    """A solved master.

    Attributes:
        size: Of its numerator, which tolerances refer to.
    """

    master: Master
    columns: Columns
    solution: Solution
    penalty: float
    size: float

    @property
    def value_size(self) -> float:
        return self.size / self.solution.denominator if self.solution.denominator > 0 else self.size


class ColumnGeneration:
    def __init__(self, scaled: Scaled, clock: Clock, seed: int) -> None:
        self.scaled = scaled
        self.clock = clock
        self.pricer = Pricer(scaled, clock)
        self.rng = np.random.default_rng(seed)
        self._channels = scaled.network.shape[1]

    def first_columns(self, plan: Floats) -> Columns:
        """A plan's, and each link alone on its best channel: at its least power, and at its greatest."""
        scaled = self.scaled
        links = np.flatnonzero(scaled.usable.any(axis=1))
        best = np.where(scaled.usable, scaled.noise, np.inf).argmin(axis=1)[links]
        alone = np.eye(len(plan))[links]
        powers = [scaled.power_alone[links, best]]
        if not len(scaled.levels_mw):
            powers.append(self.pricer.limits.high[best, links])
        return Columns.join(
            [Columns.of_plan(plan), *(Columns(best, alone * each[:, None]) for each in powers)]
        )

    def amounts(self, columns: Columns) -> Floats:
        """(columns, 3, links): rates, powers and use."""
        return np.stack([self.pricer.rates(columns), columns.power, columns.power > 0], axis=1)

    def best_of(self, columns: Columns, prices: Prices) -> tuple[Floats, Floats]:
        """Each channel's best powers among `columns`, (channels, links), and their values."""
        values = self._values(columns, self.amounts(columns), prices)
        first = _ranks(columns, values) == 0
        order = np.argsort(columns.channel[first])
        return columns.power[first][order], values[first][order]

    def run(
        self,
        problem: MasterProblem,
        limits: Limits,
        columns: Columns,
        tolerance: float,
        *,
        earlier: Relaxed | None = None,
        q: float | None = None,
        quick_rounds: int | None = None,
    ) -> Relaxed | None:
        """Until the heuristic can gain no more than the share `tolerance`. None if no master was solved.

        Args:
            columns: With one within `limits` for each channel that must have a link on.
            earlier: Its penalty and its value are the first guesses.
            q: Dinkelbach's parameter. By default it follows the master's value.
            quick_rounds: Take at most this many, and start only from the columns in use.
        """
        empty = Columns.of_plan(np.zeros(self.scaled.network.shape))
        columns = Columns.join([columns.not_empty(), empty])
        columns = columns.take(limits.allow(columns))
        if len(np.unique(columns.channel)) < self._channels:
            return None
        penalty = earlier.penalty if earlier else FIRST_PENALTY
        follows_value = q is None and problem.is_ratio
        q = (earlier.solution.value if earlier else 0.0) if q is None else q
        relaxed = None
        drops = 0
        for done in range(quick_rounds or MAX_ROUNDS):
            if self.clock.stop_if_expired():
                break
            amounts = self.amounts(columns)
            master = Master(problem, columns.channel, amounts, penalty)
            if (solution := master.solve(q, self.clock.remaining)) is None:
                break
            prices, _ = lagrangian(problem, q, solution.dual, self._channels)
            values = self._values(columns, amounts, prices)
            turnover = float(solution.share @ self._values(columns, amounts, Prices(*np.abs(prices))))
            size = _size(solution, turnover, master.unit)
            relaxed = Relaxed(master, columns, solution, penalty, size)
            least_gain = tolerance * size
            is_used = solution.share > LEAST_SHARE
            found, gain = self._improving(prices, limits, columns.take(is_used), values, columns, least_gain)
            if quick_rounds is None and (gain <= least_gain or done % 5 == 0):
                more, more_gain = self._improving(
                    prices, limits, self._fresh_starts(limits), values, columns, least_gain
                )
                found, gain = Columns.join([found, more]), max(gain, more_gain)
            if follows_value and not solution.has_slack:
                gain += abs(solution.numerator - q * solution.denominator)
                q = solution.value
            is_far = ~is_used & self._is_far(columns, amounts, prices, size)
            is_far &= not solution.has_slack and drops < MAX_DROPS
            drops += bool(is_far.any())
            if gain <= least_gain and not is_far.any():
                if not solution.has_slack or penalty >= MAX_PENALTY or quick_rounds:
                    break
                penalty *= PENALTY_GROWTH
            columns = Columns.join(
                [columns.take(self._worth_keeping(columns, values, is_used) & ~is_far), found]
            )
        return relaxed

    def _values(self, columns: Columns, amounts: Floats, prices: Prices) -> Floats:
        return np.asarray(np.einsum("kcl,ckl->c", np.array(prices)[:, columns.channel], amounts))

    def _is_far(self, columns: Columns, amounts: Floats, prices: Prices, size: float) -> Mask:
        """Rewards for use do not count. Where no more weight can be served, they are arbitrarily high."""
        without_rewards = prices._replace(use=np.minimum(prices.use, 0.0))
        return self._values(columns, amounts, without_rewards) < -FAR * size

    def _improving(
        self,
        prices: Prices,
        limits: Limits,
        starts: Columns,
        values: Floats,
        known: Columns,
        least_gain: float,
    ) -> tuple[Columns, float]:
        """The best few columns that beat the known ones, and what the best of each channel gain in all."""
        to_beat = np.full(self._channels, -np.inf)
        np.maximum.at(to_beat, known.channel, values)
        step = max(least_gain / self._channels / 10, 1e-300)
        found, value = self.pricer.climb(prices, limits, starts, step)
        gain = value - to_beat[found.channel]
        better = np.flatnonzero(gain > step)
        _, distinct = np.unique(
            [found.channel[better], np.round(np.log(gain[better]) * 20)], axis=1, return_index=True
        )
        found, gain = found.take(better[distinct]), gain[better[distinct]]
        rank = _ranks(found, gain)
        return found.take(rank < max(NEW_COLUMNS, MAX_STARTS // self._channels)), float(gain[rank == 0].sum())

    def _fresh_starts(self, limits: Limits) -> Columns:
        """On each channel: some links alone, and all together."""
        channels, links = limits.high.shape
        chosen = np.argsort(self.rng.random((channels, links)) + (limits.high <= 0), axis=1)[:, :MAX_STARTS]
        channel = np.repeat(np.arange(channels), chosen.shape[1])
        alone = Columns(channel, np.eye(links)[chosen.ravel()] * limits.high[channel])
        return Columns.join([alone.not_empty(), Columns.of_plan(limits.high.T / channels)])

    def _worth_keeping(self, columns: Columns, values: Floats, is_used: Mask) -> Mask:
        rank = _ranks(columns, np.where(is_used, -np.inf, values))
        is_empty = ~columns.power.any(axis=1)
        return np.asarray(is_used | is_empty | (rank < max(IDLE_COLUMNS, FEW_COLUMNS // self._channels)))


def _size(solution: Solution, turnover: float, unit: float) -> float:
    """The numerator's own size, unless that is mostly a constant or happens to be near 0.

    Args:
        turnover: What the columns in use earn and pay at the prices. It overstates the size where few
            columns meet the constraints, since the prices are then far too high.
    """
    near_zero = 1e-3 * (turnover if solution.has_slack else min(turnover, 10 * unit))
    return max(min(abs(solution.numerator), turnover), near_zero, 1e-4 * unit)


def _ranks(columns: Columns, values: Floats) -> Floats:
    """Of each column among those of its channel, from 0 for the best."""
    order = np.lexsort((-values, columns.channel))
    channel = columns.channel[order]
    rank = np.empty(len(order))
    rank[order] = np.arange(len(order)) - np.searchsorted(channel, channel)
    return rank
