"""Measurements as a file gives them, and their reduction to one gain for each pair and channel."""

from __future__ import annotations

import math
import re
from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcp_alloc.formats import cells
from dcp_alloc.formats.text import PathLike, fault, warn
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.checks import MAX_DB
from dcp_alloc.model.errors import InputError

LEVELS = ("gain_db", "loss_db", "rssi_dbm", "gain")
MAX_BANDS = 10_000


@dataclass(frozen=True, eq=False)
class Survey:
    """One entry of `tx`, `rx`, `band` and `level_db` for each measurement.

    Attributes:
        tx, rx: Indices into `nodes`.
        band: An index into `bands`, which lists the channels that a row is for. No channel means all.
        level_db: A gain, or with `rssi` a received power in dBm; -inf where nothing was heard.
        column: Which of `LEVELS` the file gave.
        seconds: When each was made, if that was asked for.
        measured_at_dbm: The sender's power, if the file states it.
        floor_dbm: The received power to assume of an unheard pair, if the format implies one.
        noise_dbm: By receiver, if the file states it.
        note: What was assumed in reading it.
    """

    path: PathLike
    nodes: list[str]
    bands: list[tuple[int, ...]]
    tx: Ints
    rx: Ints
    band: Ints
    level_db: Floats
    column: str
    seconds: Floats | None = None
    measured_at_dbm: float | None = None
    floor_dbm: float | None = None
    noise_dbm: Mapping[str, float] = field(default_factory=dict)
    note: str | None = None

    @property
    def rssi(self) -> bool:
        return self.column == "rssi_dbm"

    @property
    def channels(self) -> list[int]:
        return sorted({channel for band in self.bands for channel in band})

    def part(self, rows: Mask) -> Survey:
        return replace(
            self,
            tx=self.tx[rows],
            rx=self.rx[rows],
            band=self.band[rows],
            level_db=self.level_db[rows],
            seconds=None,
        )

    def visited(self, nodes: Sequence[str], channels: Sequence[int]) -> Mask:
        """(nodes, channels): the node sent on the channel, whoever heard it."""
        sent = {
            (self.nodes[tx], channel)
            for tx, band in set(zip(self.tx, self.band, strict=True))
            for channel in self.bands[band] or channels
        }
        return np.array([[(node, channel) in sent for channel in channels] for node in nodes])

    @cached_property
    def counted(self) -> Mask:
        """(rows,): a row for several channels counts only for a pair with no single-channel measurement."""
        pair = self.tx * len(self.nodes) + self.rx
        single = np.array([len(listed) == 1 for listed in self.bands])[self.band]
        return np.asarray(single | ~np.isin(pair, pair[single & np.isfinite(self.level_db)]))

    def levels_db(self, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
        """(nodes, nodes, channels): the mean in dB of the measurements, or -inf where there is none."""
        rows = np.flatnonzero(self.counted & np.isfinite(self.level_db))
        # In order of level, so that the means do not depend on the order of the rows.
        rows = rows[np.argsort(self.level_db[rows], kind="stable")]
        return self.mean(rows, self.level_db[rows], nodes, channels, -np.inf)

    def mean(
        self, rows: Ints, values: Floats, nodes: Sequence[str], channels: Sequence[int], absent: float
    ) -> Floats:
        """(nodes, nodes, channels): the mean of `values`, one for each of `rows`, or else `absent`."""
        place = {name: i for i, name in enumerate(nodes)}
        index = np.array([place.get(name, -1) for name in self.nodes], dtype=np.int64)
        inside = (index[self.tx[rows]] >= 0) & (index[self.rx[rows]] >= 0)
        rows, values = rows[inside], values[inside]
        pair, band = index[self.tx[rows]] * len(nodes) + index[self.rx[rows]], self.band[rows]

        column = {channel: s for s, channel in enumerate(channels)}
        total = np.zeros((len(nodes) ** 2, len(channels)))
        count = np.zeros(total.shape, dtype=np.int32)
        by_band = np.argsort(band, kind="stable")
        groups = np.split(by_band, np.searchsorted(band[by_band], np.arange(1, len(self.bands))))
        for listed, group in zip(self.bands, groups, strict=True):
            columns = [column[channel] for channel in listed or channels if channel in column]
            pairs, which = np.unique(pair[group], return_inverse=True)
            cells_ = np.ix_(pairs, np.array(columns, dtype=np.int64))
            total[cells_] += np.bincount(which, values[group])[:, None]
            count[cells_] += np.bincount(which)[:, None]
        np.divide(total, count, out=total, where=count > 0)
        total[count == 0] = absent
        return total.reshape(len(nodes), len(nodes), len(channels))


class Collector:
    """Gathers measurements row by row. Each distinct name and channel text is parsed once."""

    def __init__(self, path: PathLike, timed: bool | None = False) -> None:
        self._path, self._timed = path, timed
        self._nodes: dict[str, int] = {}
        self._spellings: dict[str, int] = {}
        self._bands: dict[tuple[int, ...], int] = {}
        self._band_spellings: dict[str, int] = {}
        self._indices, self._levels, self._seconds = array("q"), array("d"), array("d")

    def node(self, column: str, text: str) -> int:
        if text not in self._spellings:
            self._spellings[text] = self._nodes.setdefault(cells.node(column, text), len(self._nodes))
        return self._spellings[text]

    def add(self, tx: str, rx: str, channel: str, level_db: float, time: str = "") -> None:
        """A node's gain to itself is passed over: matrices and traces often have one."""
        if channel not in self._band_spellings:
            listed = cells.band(channel)
            if len(self._bands) == MAX_BANDS:
                raise InputError(
                    f"the rows have more than the limit of {MAX_BANDS:,} different channel lists"
                )
            self._band_spellings[channel] = self._bands.setdefault(listed, len(self._bands))
        sender, receiver = self.node("tx", tx), self.node("rx", rx)
        if sender != receiver:
            self._indices.extend((sender, receiver, self._band_spellings[channel]))
            self._levels.append(level_db)
            if self._timed is not False:
                self._add_time(time)

    def _add_time(self, time: str) -> None:
        try:
            self._seconds.append(cells.seconds(time))
        except InputError as error:
            if self._timed:
                raise
            warn(self._path, None, f"{error}, so repeats are taken in the order of the file")
            self._timed, self._seconds = False, array("d")

    def survey(self, column: str) -> Survey:
        levels = np.array(self._levels, dtype=np.float64)
        if not np.isfinite(levels).any():
            why = "no pair was heard" if len(levels) else "no row is for two different, named nodes"
            raise fault(self._path, None, f"there are no usable gains: {why}")
        tx, rx, band = np.array(self._indices, dtype=np.int64).reshape(-1, 3).T
        return Survey(
            self._path,
            list(self._nodes),
            list(self._bands),
            tx,
            rx,
            band,
            levels,
            column,
            np.array(self._seconds) if self._seconds else None,
        )


def level_db(column: str, text: str) -> float:
    """A cell of one of `LEVELS`, in the terms of `Survey.level_db`."""
    if not text:
        raise InputError(f"{column} is empty; leave the row out if nothing was heard")
    if column == "gain":
        gain = cells.number(column, text)
        if gain < 0:
            raise InputError(
                f"gain is {text}, but a linear gain cannot be negative; for dB, call the column gain_db"
            )
        if gain and abs(10 * math.log10(gain)) > MAX_DB:
            raise InputError(f"gain is {text}, which is beyond {MAX_DB:g} dB either way")
        return 10 * math.log10(gain) if gain else -math.inf
    if text.lower() == ("inf" if column == "loss_db" else "-inf"):
        return -math.inf
    level = cells.decibels(column, text)
    return -level if column == "loss_db" else level


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts s2 before s10."""
    parts = re.split(r"([0-9]+)", name)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part) for i, part in enumerate(parts)
    ], name
