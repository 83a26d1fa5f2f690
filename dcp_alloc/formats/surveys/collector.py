"""Gathering a survey's measurements row by row."""

import math
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from dcp_alloc.formats.surveys import codes
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import cells, times
from dcp_alloc.formats.tables.files import fault, warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.checks import MAX_DB
from dcp_alloc.model.errors import InputError

MAX_BANDS = 10_000


class Collector:
    """Each distinct name, channel and time is parsed once.

    Args:
        timed: Whether rows need a time. With None, times that cannot be read are passed over, with a warning.
        band: Reads the cell that names a row's channels.
    """

    def __init__(
        self, source: Source, timed: bool | None = False, band: Callable[[str], tuple[int, ...]] = cells.band
    ) -> None:
        self._source, self._timed, self._band = source, timed, band
        self._nodes: dict[str, int] = {}
        self._spellings: dict[str, int] = {}
        self._bands: dict[tuple[int, ...], int] = {}
        self._band_spellings: dict[str, int] = {}
        self._time_texts: dict[str, int] = {}
        self._indices, self._levels, self._times = array("i"), array("d"), array("i")
        self.sent_dbm = array("d")
        self.blanks = 0

    def node(self, column: str, text: str) -> int:
        if text not in self._spellings:
            self._spellings[text] = self._nodes.setdefault(cells.node(column, text), len(self._nodes))
        return self._spellings[text]

    def level(self, column: str, text: str) -> float:
        """A cell of one of `LEVELS`, in dB and with the sign that it is written with."""
        try:
            value = float(text)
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
            band = self._band_spellings[channel] = self._bands.setdefault(
                self._band(channel), len(self._bands)
            )
            self._indices.extend((self.node("tx", tx), self.node("rx", rx), band, line))
        self._levels.append(level)
        if self._timed is not False:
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
        if measured and column != "gain":
            series = ((tx * len(self._nodes) + rx) * len(self._bands) + band)[rows]
            levels = codes.screened(path, column, levels, series, lines[rows])
        if np.isnan(levels).all():
            why = "no pair was heard" if len(levels) else "no row is for two different, named nodes"
            raise fault(path, None, f"there are no usable gains: {why}")
        levels = np.where(np.isnan(levels), -np.inf, -levels if column == "loss_db" else levels)
        if self.sent_dbm:  # with the sender's power on each row, a received power is a gain
            sent_dbm = np.array(self.sent_dbm)
            levels, column = levels - sent_dbm[rows], "gain_db"
            stated["loudest"] = float(sent_dbm.max()), int(lines[sent_dbm.argmax()])
        if self.blanks:
            self._source.note(f"cells with no value count as not heard: {self.blanks:,}")
        seconds = self._seconds(lines, time_unit) if self._times else None
        return Survey(
            path,
            list(self._nodes),
            list(self._bands),
            tx[rows],
            rx[rows],
            band[rows],
            levels,
            column,
            None if seconds is None else seconds[rows],
            **stated,
        )

    def _seconds(self, lines: Any, unit: str) -> Floats | None:
        which = np.array(self._times)
        try:
            seconds, guess = times.seconds(list(self._time_texts), unit)
        except times.BadTime as error:
            line = int(lines[np.argmax(which == error.index)])
            if self._timed:
                raise fault(self._source.path, line, str(error)) from None
            warn(self._source.path, line, f"{error}. So repeats are taken in the order of the file")
            return None
        if guess:
            self._source.note(guess)
        return np.asarray(seconds[which])
