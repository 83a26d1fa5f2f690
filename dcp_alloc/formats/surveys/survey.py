"""Measurements as a file gives them, and their reduction to one gain for each pair and channel."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dcp_alloc.formats.corrections import LEGACY_HINT
from dcp_alloc.formats.names import bare_address, whole_name
from dcp_alloc.formats.tables.files import PathLike
from dcp_alloc.support.arrays import Floats, Ints, Mask

LEVELS = ("gain_db", "loss_db", "rssi_dbm", "gain")


@dataclass(frozen=True, eq=False)
class Survey:
    """One entry of `tx`, `rx`, `band` and `level_db` for each measurement.

    Attributes:
        tx, rx: Indices into `nodes`.
        band: An index into `bands`, which lists the channels that a row is for. No channel means all.
        level_db: A gain, or with `rssi` a received power in dBm; -inf where nothing was heard.
        column: Which of `LEVELS` the file gave.
        seconds: When each was made, if that was asked for.
        span: Otherwise, the same for each series' first and last row and a sample of the others; or NaN.
        measured_at_dbm: The sender's power, if the file states it.
        floor_dbm: The received power to assume of an unheard pair, if the format implies one.
        noise_dbm: By receiver, if the file states it.
        pdr: The share of packets that arrived, or NaN, if the file has any.
        states_all_loss: Each row reports on all packets of its time, so a missing row is no lost packet.
        highest_power: The greatest power in a column of the senders' powers, and its line.
        unit_stated: The file says whether its levels are gains or received powers.
        levels_known: If not, the file has only delivery ratios, and `level_db` only says who is heard.
        notes: What was assumed in reading it.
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
    span: Floats | None = None
    measured_at_dbm: float | None = None
    floor_dbm: float | None = None
    noise_dbm: Mapping[str, float] = field(default_factory=dict)
    pdr: Floats | None = None
    states_all_loss: bool = False
    highest_power: tuple[float, int] | None = None
    unit_stated: bool = True
    levels_known: bool = True
    notes: tuple[str, ...] = ()

    @property
    def rssi(self) -> bool:
        return self.column == "rssi_dbm"

    @property
    def channels(self) -> list[int]:
        return sorted({channel for band in self.bands for channel in band})

    def with_whole_names(self) -> Survey:
        if any(re.fullmatch(r"[0-9]+[.,][0-9]+", whole_name(name)) for name in self.nodes):
            return self
        return self._merged(
            list(map(whole_name, self.nodes)), "whole numbers are one node however they are written"
        )

    def with_one_name_for_each_address(self) -> Survey:
        """The spelling that sorts first stands for all, whatever the order of the rows."""
        first = {bare_address(name): name for name in sorted(self.nodes, reverse=True)}
        names = [first[bare_address(name)] for name in self.nodes]
        return self._merged(names, "an address is one node however it is written", f" {LEGACY_HINT}")

    def _merged(self, names: list[str], rule: str, hint: str = "") -> Survey:
        """With `names` for `nodes`, if that makes any two of them one."""
        nodes = list(dict.fromkeys(names))
        if len(nodes) == len(names):
            return self
        place = np.array(list(map({name: i for i, name in enumerate(nodes)}.get, names)))
        example = next(old for old, new in zip(self.nodes, names, strict=True) if old != new)
        notes = (*self.notes, f"{rule}, such as {example}{hint}")
        merged = replace(self, nodes=nodes, tx=place[self.tx], rx=place[self.rx], notes=notes)
        return merged.part(merged.tx != merged.rx)

    def part(self, rows: Mask) -> Survey:
        return replace(
            self,
            tx=self.tx[rows],
            rx=self.rx[rows],
            band=self.band[rows],
            level_db=self.level_db[rows],
            seconds=None if self.seconds is None else self.seconds[rows],
            span=None if self.span is None else self.span[rows],
            pdr=None if self.pdr is None else self.pdr[rows],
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
        rows = rows[inside]
        values = values[inside]
        pair = index[self.tx[rows]] * len(nodes) + index[self.rx[rows]]
        band = self.band[rows]

        # Channels that the same bands cover have the same means, so each such class is worked out once.
        covers = np.array([np.isin(channels, listed or channels) for listed in self.bands])
        classes, class_of_channel = np.unique(covers, axis=1, return_inverse=True)
        total = np.zeros((len(nodes) ** 2, classes.shape[1]))
        count = np.zeros(total.shape, dtype=np.int32)
        by_band = np.argsort(band, kind="stable")
        groups = np.split(by_band, np.searchsorted(band[by_band], np.arange(1, len(self.bands))))
        for covered, group in zip(classes, groups, strict=True):
            pairs, which = np.unique(pair[group], return_inverse=True)
            cells_ = np.ix_(pairs, np.flatnonzero(covered))
            total[cells_] += np.bincount(which, values[group])[:, None]
            count[cells_] += np.bincount(which)[:, None]
        np.divide(total, count, out=total, where=count > 0)
        total[count == 0] = absent
        if not np.array_equal(class_of_channel.ravel(), np.arange(len(channels))):
            total = total.take(class_of_channel.ravel(), axis=1)
        return total.reshape(len(nodes), len(nodes), len(channels))
