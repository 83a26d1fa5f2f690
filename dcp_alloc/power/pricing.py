"""The pricing step of column generation: good powers for each channel at given prices, and bounds on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.network import has_target
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.power import branch_and_bound, coordinate_ascent
from dcp_alloc.power.box import Workspace
from dcp_alloc.power.channel import Channel, one_of
from dcp_alloc.search.pricing import MAX_THREADS, usable_cores
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# With fewer links, a search takes less time than handing it to a thread.
MIN_LINKS_FOR_THREADS = 10

Answer = TypeVar("Answer")


class Columns(NamedTuple):
    """Powers of all links, each on one channel."""

    channel: Ints  # (columns,)
    power: Floats  # (columns, links), as shares of the budget

    @classmethod
    def of_plan(cls, power: Floats) -> Columns:
        return cls(np.arange(power.shape[1]), power.T)

    @classmethod
    def join(cls, parts: Iterable[Columns]) -> Columns:
        channels, powers = zip(*parts, strict=True)
        return cls(np.concatenate(channels), np.concatenate(powers))

    def take(self, which: Ints | Mask) -> Columns:
        return Columns(self.channel[which], self.power[which])

    def not_empty(self) -> Columns:
        return self.take(np.flatnonzero(self.power.any(axis=1)))


class Prices(NamedTuple):
    """What each pair earns for a nat of rate, a whole budget and its use. Each is (channels, links)."""

    rate: Floats
    power: Floats
    use: Floats


class Limits(NamedTuple):
    """As those of `Channel`. Each is (channels, links)."""

    low: Floats
    high: Floats
    is_required: Mask

    def allow(self, columns: Columns) -> Mask:
        channel, power = columns
        is_within = (self.low[channel] <= power) & (power <= self.high[channel])
        return np.asarray(np.where(power > 0, is_within, ~self.is_required[channel]).all(axis=1))


class Pricer:
    """Its answers do not depend on the number of threads.

    Attributes:
        limits: Those that every valid plan keeps.
    """

    def __init__(self, scaled: Scaled, clock: Clock) -> None:
        self._clock = clock
        usable = scaled.usable.T
        links = usable.shape[1]
        noise = np.where(usable, scaled.noise.T, 1.0)
        self._snr = np.ascontiguousarray(scaled.target / noise)
        heard = usable[:, :, None] & usable[:, None]
        self._heard = np.ascontiguousarray(heard * scaled.coupling / noise[..., None])
        self._inr = np.ascontiguousarray(self._heard.transpose(0, 2, 1))
        self._target = has_target(scaled.network) * scaled.target / BUDGET
        self._levels = scaled.levels_mw / scaled.budget_mw[:, None]
        both_have_targets = np.outer(self._target, self._target) > 0
        high, overuse = _within_resources(scaled)
        conflict = scaled.exclusive | overuse
        if both_have_targets.any():
            conflict |= scaled.conflict & both_have_targets
        self._conflict = np.ascontiguousarray(conflict & heard & ~np.eye(links, dtype=np.bool_))
        self.limits = Limits(np.zeros(usable.shape), high * usable, np.zeros(usable.shape, dtype=np.bool_))

    def rates(self, columns: Columns) -> Floats:
        """(columns, links), in nats."""
        interference = np.ones(columns.power.shape)
        for s in np.unique(columns.channel):
            on_it = columns.channel == s
            interference[on_it] += columns.power[on_it] @ self._inr[s]
        return np.log1p(self._snr[columns.channel] * columns.power / interference)

    def climb(
        self, prices: Prices, limits: Limits, starts: Columns, min_gain: float
    ) -> tuple[Columns, Floats]:
        """A local optimum from each start, with its value. That is -inf where none was found."""
        order = np.argsort(starts.channel, kind="stable")
        found = Columns(starts.channel[order], np.ascontiguousarray(starts.power[order]))
        values = np.full(len(order), -np.inf)
        ends = np.searchsorted(found.channel, np.arange(len(self._snr) + 1))
        channels = self.channels(prices, limits)

        def work(s: int) -> None:
            rows = slice(ends[s], ends[s + 1])
            scratch = np.empty((coordinate_ascent.ROWS, len(self._target)))
            coordinate_ascent.climb_from_each(
                one_of(channels, s), found.power[rows], values[rows], min_gain, self._clock.stop_flag, scratch
            )

        self._for_each_channel(work)
        return found, values

    def bound(
        self, prices: Prices, limits: Limits, best: Floats, values: Floats, tolerance: float
    ) -> tuple[Floats, Floats, Floats]:
        """From the best known powers, (channels, links), and their values: to bounds, powers and values.

        Each bound is within `tolerance` of its value, unless the clock has stopped the search.
        """
        best = np.array(best, order="C")
        channels = self.channels(prices, limits)

        def work(s: int) -> tuple[float, float]:
            workspace = Workspace.blank(len(self._target))
            return branch_and_bound.maximise(
                one_of(channels, s), best[s], float(values[s]), tolerance, self._clock.stop_flag, workspace
            )

        bounds, values = np.array(self._for_each_channel(work)).T
        return bounds, best, values

    def channels(self, prices: Prices, limits: Limits) -> Channel:
        """All of them, with copies of the prices and the limits."""
        return Channel(
            self._snr,
            self._inr,
            self._heard,
            self._conflict,
            self._target,
            bool(self._target.any()),
            self._levels,
            limits.low.copy(),
            limits.high.copy(),
            limits.is_required.copy(),
            prices.rate.copy(),
            np.negative(prices.power, order="C"),
            prices.use.copy(),
        )

    def _for_each_channel(self, work: Callable[[int], Answer]) -> list[Answer]:
        """Long work needs a thread even for one channel, since Ctrl-C is heard only outside compiled code."""
        channels, links = self._snr.shape
        if links < MIN_LINKS_FOR_THREADS:
            return list(map(work, range(channels)))
        with ThreadPoolExecutor(min(usable_cores(), MAX_THREADS)) as pool:
            return list(pool.map(work, range(channels)))


def _within_resources(scaled: Scaled) -> tuple[Floats, Mask]:
    """The greatest power of each pair, (channels, links); and the two on a channel whose use is too much."""
    links, channels = shape = scaled.network.shape
    high = np.full((channels, links), BUDGET)
    overuse = np.zeros((channels, links, links), dtype=np.bool_)
    if (resources := scaled.resources) is None:
        return high, overuse
    for row in range(resources.rows):
        per_use, per_power = (each.T for each in resources.priced(np.eye(1, resources.rows, row)[0], shape))
        with np.errstate(divide="ignore", invalid="ignore"):
            high = np.fmin(high, np.maximum(BUDGET - per_use, 0.0) / per_power)
        for s in np.flatnonzero(per_use.max(axis=1) > BUDGET / 2):
            overuse[s] |= per_use[s] + per_use[s, :, None] > BUDGET
    return high, overuse
