"""Gathering a survey's measurements row by row."""

import math
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from dcp_alloc.formats.surveys import codes, plausibility
from dcp_alloc.formats.surveys.delivery import Delivery
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import cells, times
from dcp_alloc.formats.tables.files import fault, warn
from dcp_alloc.formats.tables.source import OWN_NAMES, Source
from dcp_alloc.model.validation.checks import MAX_DB
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.errors import InputError

MAX_BANDS = 10_000
# Times are slow to read, so where they are not required, a longer survey is sampled.
MAX_TIMED_ROWS = 50_000
# Stands for "heard" in a survey with no levels. It is strong enough to meet any usual target.
NOMINAL_GAIN_DB = -20.0


class Collector:
    """Each distinct name, channel and time is parsed once.

    Args:
        timed: Whether rows need a time. With None, times that cannot be read are passed over, with a warning.
            With False, a long survey has only some of them read.
        band: Reads the cell that names a row's channels.
    """

    def __init__(
        self,
        source: Source,
        *,
        timed: bool | None = False,
        band: Callable[[str], tuple[int, ...]] = cells.band,
    ) -> None:
        self._source = source
        self._timed = timed
        self._band = band
        self._nodes: dict[str, int] = {}
        self._spellings: dict[str, int] = {}
        self._bands: dict[tuple[int, ...], int] = {}
        self._band_spellings: dict[str, int] = {}
        self._time_texts: dict[str, int] = {}
        self._indices = array("i")
        self._levels = array("d")
        self._times = array("i")
        # For readers that have them to fill, row by row.
        self.sent_dbm = array("d")
        self.delivery: Delivery | None = None
        self.blanks = 0
        self._fillers = 0
        self.dated = False  # whether the rows come with times

    def node(self, column: str, text: str) -> int:
        if text not in self._spellings:
            self._spellings[text] = self._nodes.setdefault(cells.node(column, text), len(self._nodes))
        return self._spellings[text]

    def level(self, column: str, text: str) -> float:
        """A cell of one of `LEVELS`, in dB and with the sign that it is written with."""
        if self._source.not_heard and self._is_filler(column, text):
            self._fillers += 1
            return math.nan
        try:
            value = float(text.replace(",", "."))
            if -MAX_DB <= value <= MAX_DB and column != "gain" and "_" not in text:
                return value
        except ValueError:
            pass
        if text.lower() == ("inf" if column == "loss_db" else "-inf"):
            return math.nan
        if cells.is_nothing(text):
            self.blanks += 1
            return math.nan
        if column != "gain":
            value = cells.number(column, text, column.rpartition("_")[2])
            return value if value in codes.CODES else cells.decibels(column, text)
        if (gain := cells.number(column, text)) < 0:
            raise InputError(
                f"gain is {text}, but a linear gain cannot be negative; for dB, call the column gain_db"
            )
        if gain and abs(10 * math.log10(gain)) > MAX_DB:
            raise InputError(f"gain is {text}, which is beyond {MAX_DB:g} dB either way")
        return 10 * math.log10(gain) if gain else math.nan

    def stated_level(self, column: str, text: str) -> float:
        """As `level`, for a simulator's file, which has only numbers."""
        decibels = cells.decibels(column, text)
        return self.level(column, text) if self._source.not_heard else decibels

    def _is_filler(self, column: str, text: str) -> bool:
        try:
            return cells.number(column, text, column.rpartition("_")[2]) in self._source.not_heard
        except InputError:
            return False

    def add(self, line: int, tx: str, rx: str, channel: str, level: float, time: str = "") -> None:
        """`level` is NaN if nothing was heard."""
        try:
            self._indices.extend(
                (self._spellings[tx], self._spellings[rx], self._band_spellings[channel], line)
            )
        except KeyError:
            if len(self._bands) == MAX_BANDS:
                raise InputError(
                    f"the rows have more than the limit of {MAX_BANDS:,} different channel lists"
                ) from None
            band = self._bands.setdefault(self._band(channel), len(self._bands))
            self._band_spellings[channel] = band
            self._indices.extend((self.node("tx", tx), self.node("rx", rx), band, line))
        self._levels.append(level)
        if self.dated:
            self._times.append(self._time_texts.setdefault(time, len(self._time_texts)))

    def survey(self, column: str, *, measured: bool = True, time_unit: str = "", **stated: Any) -> Survey:
        """A node's gain to itself is passed over: matrices and traces often have one.

        Args:
            measured: The levels come from a radio or a person, and so can hold codes for "no value".
        """
        path = self._source.path
        tx, rx, band, lines = np.array(self._indices, dtype=np.int64).reshape(-1, 4).T
        rows = np.flatnonzero(tx != rx)
        levels = np.array(self._levels)[rows]
        series = ((tx * len(self._nodes) + rx) * len(self._bands) + band)[rows]
        if self.delivery:
            levels = self.delivery.without_fillers(levels, rows)
        if measured and len(rows) < len(tx):
            self._warn_of_own_gains(column, tx, rx, lines)
        if measured and column != "gain":
            plausibility.of_units(path, column, levels, np.array(self.sent_dbm))
            levels = codes.screened(path, column, levels, series, lines[rows])
        if self.delivery:
            pair, reverse = ((a * len(self._nodes) + b)[rows] for a, b in ((tx, rx), (rx, tx)))
            stated["pdr"] = self.delivery.ratios(rows, series, pair, reverse)
        if np.isnan(levels).all() and stated.get("pdr") is not None:
            levels = np.where(stated["pdr"] > 0, NOMINAL_GAIN_DB, np.nan)
            column = "gain_db"
            stated |= {"levels_known": False, "measured_at_dbm": None, "floor_dbm": None}
            self.blanks = 0
            del self.sent_dbm[:]
            self._source.note(
                "there are delivery ratios and no levels, so in a schedule no two links share a cell"
            )
        if np.isnan(levels).all():
            why = "no node pair was heard" if len(levels) else "no row is for two different, named nodes"
            raise fault(path, None, f"there are no usable gains: {why}")
        levels = np.where(np.isnan(levels), -np.inf, -levels if column == "loss_db" else levels)
        if self.sent_dbm:  # with the sender's power on each row, a received power is a gain
            sent_dbm = np.array(self.sent_dbm)
            levels = levels - sent_dbm[rows]
            column = "gain_db"
            stated["highest_power"] = float(sent_dbm.max()), int(lines[sent_dbm.argmax()])
        if self.blanks:
            self._source.note(f"cells with no value count as not heard: {self.blanks:,}")
        if self._fillers:
            self._source.note(f"levels that not_heard names count as not heard: {self._fillers:,}")
        elif self._source.not_heard:
            warn(path, None, "not_heard has no effect, since no cell holds such a level")
        if self.dated:
            which = np.array(self._times)[rows]
            wanted = np.arange(len(rows))
            if self._timed is False:
                wanted = _timed_rows(
                    series, np.isfinite(levels), MAX_TIMED_ROWS * self._source.corrections.sampled_times
                )
            stated["span" if self._timed is False else "seconds"] = self._seconds(
                which, wanted, lines[rows], time_unit
            )
        return Survey(
            path,
            list(self._nodes),
            list(self._bands),
            tx[rows],
            rx[rows],
            band[rows],
            levels,
            column,
            **stated,
        )

    def _warn_of_own_gains(self, column: str, tx: Ints, rx: Ints, lines: Ints) -> None:
        """A filler is a code, or one weak level for several nodes. Others are the direct gains of links."""
        is_own = tx == rx
        written = np.array(self._levels)
        gain_db = np.where(
            np.isin(written, codes.CODES), np.nan, -written if column == "loss_db" else written
        )
        own = np.flatnonzero(is_own & np.isfinite(gain_db))
        others = gain_db[~is_own & np.isfinite(gain_db)]
        if not len(own):
            return
        is_of_one_node = not np.ptp(tx[own])
        is_weak = len(others) and gain_db[own[0]] <= np.median(others)
        if is_of_one_node or np.ptp(gain_db[own]) or not is_weak:
            warning = f"{len(own):,} values from a node to itself are not used, but look like real levels"
            if len(own) == 1:
                warning = "a value from a node to itself is not used, but looks like a real level"
            warn(self._source.path, int(lines[own[0]]), f"{warning}. {OWN_NAMES}")

    def _seconds(self, which: Ints, wanted: Ints, lines: Ints, unit: str) -> Floats | None:
        """The times of the `wanted` rows, and NaN for the others."""
        if not len(wanted):
            return None
        texts = list(self._time_texts)
        (numbers, back) = np.unique(which[wanted], return_inverse=True)
        try:
            found, guesses = times.seconds(
                [texts[number] for number in numbers],
                unit,
                legacy=not self._source.corrections.zones_and_midnight,
            )
        except times.BadTime as error:
            line = int(lines[np.argmax(which == numbers[error.index])])
            if self._timed:
                raise fault(self._source.path, line, str(error)) from None
            if self._timed is None:
                warn(self._source.path, line, f"{error}. So repeats are taken in the order of the file")
            else:
                self._source.note(f"the times are not used, since on line {line} {error}")
            return None
        for guess in guesses:
            self._source.note(guess)
        seconds = np.full(len(which), np.nan)
        seconds[wanted] = found[back]
        return seconds


def _timed_rows(series: Ints, heard: Mask, most: int) -> Ints:
    """The first and the last row in which each series was heard, and up to `most` others; or none."""
    rows = np.flatnonzero(heard)
    rows = rows[np.argsort(series[rows], kind="stable")]
    changes = np.diff(series[rows], prepend=-1, append=-1) != 0
    if changes.all():
        return rows[:0]
    others = rows[:: 1 + len(rows) // most] if most else rows[:0]
    return np.union1d(rows[changes[:-1] | changes[1:]], others)
