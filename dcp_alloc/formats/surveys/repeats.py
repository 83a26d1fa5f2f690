"""What a survey's repeats tell: how far each gain fades, how often it is heard, and each sweep's value."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dcp_alloc.formats.corrections import READ_AS, Corrections
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.model.validation.checks import BY_PAIR
from dcp_alloc.support.arrays import Floats, Ints, Mask

# An estimate from a few repeats is pulled toward a broader one, which weighs as much as this many repeats.
PULL = 3.0
# The standard deviation that a survey with hardly any repeats is pulled toward.
USUAL_DB = 2.0
# What no survey sees: doors, people and weather on another day. It is added to every standard deviation, as a
# variance.
UNSEEN_DB = 0.9
# Fewer rows than this can be evenly spaced by chance.
MIN_STEADY_ROWS = 6


class Repeats:
    """A survey's rows in series, one for each pair and channel, in order of time, or else of the file.

    Attributes:
        regular: The survey was made in sweeps, so a row that is missing from one was not heard. That is
            taken to be so if most senders have about the same number of repeats.
        usual: That number.
        sweeps: (series,): how often each was listened for.
        own_pace: The nodes that joined late or report more slowly, and are not held to `usual`.
        missed_reports: How many missing rows count as no loss, since the survey states its loss itself.
    """

    def __init__(self, survey: Survey, corrections: Corrections = READ_AS[None]) -> None:
        self._survey = survey
        rows = np.flatnonzero(survey.counted)
        if survey.seconds is not None:
            rows = rows[np.argsort(survey.seconds[rows], kind="stable")]
        key = (survey.tx[rows] * len(survey.bands) + survey.band[rows]) * len(survey.nodes) + survey.rx[rows]
        order = np.argsort(key, kind="stable")
        self._rows = rows[order]
        key = key[order]
        self._start = np.flatnonzero(np.diff(key, prepend=-1))
        self._length = np.diff(self._start, append=len(key))
        self._first = self._rows[self._start]

        # A sender was on the air at least as often as its best receiver heard it.
        burst = np.diff(key[self._start] // len(survey.nodes), prepend=-1) > 0
        most = np.maximum.reduceat(self._length, np.flatnonzero(burst))
        self.usual = int(np.sort(most)[len(most) // 2])
        slack = max(1, self.usual // 10)
        self.regular = self.usual > 1 and bool(np.mean(abs(most - self.usual) <= slack) >= 0.5)
        # If several receivers agree on one sweep less, the survey was stopped in the middle of its last.
        which = np.cumsum(burst) - 1
        stopped = (most == self.usual - 1) & (np.bincount(which, self._length == most[which]) > 1)
        sent = np.where(stopped, most, np.maximum(most, self.usual))
        self.sweeps: Ints = sent[which] if self.regular else self._length
        self.own_pace: list[str] = []
        self._own_interval = np.zeros(len(self._start))
        if self.regular and corrections.own_pace:
            self._allow_own_pace()
        self._reports = self.sweeps  # (series,): what its shares are taken of
        if survey.states_all_loss and survey.pdr is not None and corrections.stated_loss_is_all:
            is_stated = np.logical_or.reduceat(np.isfinite(survey.pdr[self._rows]), self._start)
            self._reports = np.where(is_stated, self._length, self.sweeps)
        self.missed_reports = int((self.sweeps - self._reports).sum())

    def _allow_own_pace(self) -> None:
        """A node with fewer rows has missed nothing if they are evenly spaced. Losses would be uneven."""
        survey = self._survey
        tx, rx = survey.tx[self._first], survey.rx[self._first]
        seconds = survey.span if survey.seconds is None else survey.seconds
        if seconds is None:
            return
        for node, name in enumerate(survey.nodes):
            own = np.flatnonzero((tx == node) | (rx == node))
            longest = own[self._length[own].argmax()] if len(own) else None
            if longest is None or not MIN_STEADY_ROWS <= self._length[longest] < 0.9 * self.usual:
                continue
            rows = self._rows[self._start[longest] : self._start[longest] + self._length[longest]]
            gaps = np.diff(np.sort(seconds[rows]))
            if gaps.max() < 1.5 * gaps.min():
                self.sweeps[own] = np.minimum(self.sweeps[own], self._length[longest])
                self._own_interval[own] = np.maximum(self._own_interval[own], gaps.max())
                self.own_pace.append(name)

    @property
    def repeated(self) -> bool:
        return bool((self._heard > 1).any())

    @cached_property
    def pooled_db(self) -> float:
        """The standard deviation of the survey as a whole."""
        freedom = np.maximum(self._heard - 1, 0).sum()
        return float(np.sqrt((self._squares.sum() + PULL * USUAL_DB**2) / (freedom + PULL)))

    def fading_db(self, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
        """(nodes, nodes, channels): how far a later gain can be expected to lie from the survey's mean."""
        freedom = np.maximum(self._heard - 1, 0)
        of_pair = (self._by_pair(self._squares) + PULL * self.pooled_db**2) / (self._by_pair(freedom) + PULL)
        variance = (self._squares + PULL * of_pair) / (freedom + PULL)
        variance *= 1 + 1 / np.maximum(self._heard, 1)  # the mean is uncertain too
        sigma_db = np.sqrt(self._table(variance, nodes, channels, self.pooled_db**2) + UNSEEN_DB**2)
        return np.asarray(np.minimum(sigma_db, BY_PAIR["fading_db"][0]))

    def heard(self, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
        """(nodes, nodes, channels): the share of sweeps with a gain. A worse record of the pair on all its
        channels pulls it down, since a pair that drops out on some channels soon does on the others."""
        ever = self._heard > 0
        of_pair = self._by_pair(self._heard) / np.maximum(self._by_pair(self._reports * ever), 1)
        share = np.minimum(
            self._heard / self._reports, (self._heard + PULL * of_pair) / (self._reports + PULL)
        )
        return self._table(np.where(self._gone, 0.0, share), nodes, channels, 1.0)

    def silent_nodes(self) -> list[str]:
        """Those that stopped sending, or stopped hearing, before the survey's end."""
        there = ~self._gone & (self._heard > 0)
        ends = self._survey.tx[self._first], self._survey.rx[self._first]
        gone = np.union1d(*(np.setdiff1d(end[self._gone], end[there]) for end in ends))
        return [self._survey.nodes[node] for node in gone]

    def delivered(self, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
        """(nodes, nodes, channels): the mean pdr over the sweeps. A row with a gain and no pdr has 1."""
        assert self._survey.pdr is not None
        pdr = self._survey.pdr[self._rows]
        total = np.add.reduceat(np.where(np.isnan(pdr), np.isfinite(self._levels), pdr), self._start)
        return self._table(total / self._reports, nodes, channels, 1.0)

    def series(self, nodes: Sequence[str], channel: int) -> Ints:
        """(nodes, nodes): the number of each pair's series on a channel, or -1. The longest counts."""
        survey = self._survey
        place = {name: i for i, name in enumerate(nodes)}
        index = np.array([place.get(name, -1) for name in survey.nodes], dtype=np.int64)
        tx, rx = index[survey.tx[self._first]], index[survey.rx[self._first]]
        covers = np.array([not band or channel in band for band in survey.bands])[survey.band[self._first]]
        found = np.flatnonzero(covers & (tx >= 0) & (rx >= 0) & (self._heard > 0))
        found = found[np.argsort(self._length[found], kind="stable")]
        table = np.full((len(nodes), len(nodes)), -1)
        table[tx[found], rx[found]] = found
        return table

    def together(self, direct: int, others: Ints) -> tuple[Floats, Floats]:
        """The levels of one series, and (its rows, others): theirs in the same sweeps, -inf if unheard."""
        rank = np.arange(self._length[direct])[:, None]
        start = self._start[others]
        length = self._length[others]
        # Two series that miss no sweep go in step. Otherwise the row that is nearest in time is taken.
        when = others + self._when[self._start[direct] + rank] - direct
        after = np.clip(np.searchsorted(self._when, when), start, start + length - 1)
        before = np.maximum(after - 1, start)
        at = np.where(abs(self._when[before] - when) <= abs(self._when[after] - when), before, after)
        whole = length == self.sweeps[others]
        if len(rank) == self.sweeps[direct]:
            at = np.where(whole, start + rank * length // len(rank), at)
        there = (others >= 0) & (whole | (abs(self._when[at] - when) <= self._period / 2))
        return self._levels[self._start[direct] + rank[:, 0]], np.where(there, self._levels[at], -np.inf)

    @cached_property
    def _gone(self) -> Mask:
        """(series,): the pair was heard once, but on no channel in the last sweep and a half."""
        seconds = self._survey.span if self._survey.seconds is None else self._survey.seconds
        if seconds is None or not self.regular:
            return np.zeros(len(self._start), dtype=np.bool_)
        heard_at = np.where(np.isfinite(self._levels), seconds[self._rows], np.nan)
        last = np.full(self._pair.max() + 1, -np.inf)
        end = np.nanmax(seconds)
        np.fmax.at(last, self._pair, np.fmax.reduceat(heard_at, self._start))
        interval = np.maximum((end - np.nanmin(seconds)) / self.usual, self._own_interval)
        long_ago = last[self._pair] < end - 1.5 * interval
        whole = self._by_pair(1 * (self._heard >= self.sweeps) * (self._own_interval == 0)) > 0
        # Where the senders took turns, with all their repeats, an early end is no absence.
        took_turns = (long_ago & whole).sum() > 0.1 * whole.sum()
        return np.asarray(long_ago & ~whole & (self._heard > 0) & ~took_turns)

    @cached_property
    def _levels(self) -> Floats:
        return self._survey.level_db[self._rows]

    @cached_property
    def _heard(self) -> Ints:
        return np.asarray(np.add.reduceat(np.isfinite(self._levels), self._start, dtype=np.int64))

    @cached_property
    def _squares(self) -> Floats:
        """(series,): the sum of squared distances from the mean."""
        finite = np.isfinite(self._levels)
        mean = np.add.reduceat(np.where(finite, self._levels, 0.0), self._start) / np.maximum(self._heard, 1)
        distance = np.where(finite, self._levels - np.repeat(mean, self._length), 0.0)
        return np.asarray(np.add.reduceat(distance**2, self._start))

    @cached_property
    def _when(self) -> Floats:
        """(rows,): the number of the row's series, plus its time as a fraction below 0.5, so it ascends."""
        series = np.repeat(np.arange(len(self._start)), self._length)
        if self._survey.seconds is None:
            fraction = (np.arange(len(series)) - self._start[series] + 0.5) / self._length[series]
        else:
            seconds = self._survey.seconds[self._rows]
            fraction = (seconds - seconds.min()) / (np.ptp(seconds) or 1.0)
        return np.asarray(series + 0.49 * fraction)

    @cached_property
    def _period(self) -> float:
        """The time from one sweep to the next, in the terms of `_when`."""
        steps = np.delete(np.diff(self._when), self._start[1:] - 1)
        return float(np.median(steps)) if len(steps) else 1.0

    def _by_pair(self, values: Floats | Ints) -> Floats:
        """(series,): the sum over all channels of the same pair."""
        return np.asarray(np.bincount(self._pair, values)[self._pair], dtype=np.float64)

    @cached_property
    def _pair(self) -> Ints:
        survey = self._survey
        pair = survey.tx[self._first] * len(survey.nodes) + survey.rx[self._first]
        return np.unique(pair, return_inverse=True)[1]

    def _table(self, values: Floats, nodes: Sequence[str], channels: Sequence[int], absent: float) -> Floats:
        ever = self._heard > 0
        return self._survey.mean(self._first[ever], values[ever], nodes, channels, absent)
