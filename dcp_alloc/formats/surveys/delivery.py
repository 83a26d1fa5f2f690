"""What a survey states of its packets: how many arrived, or whether the packet of each row did."""

import math
import re
from array import array
from collections.abc import Callable, Sequence

import numpy as np

from dcp_alloc.formats.corrections import HINT_FOR_0_3
from dcp_alloc.formats.surveys import verdicts
from dcp_alloc.formats.tables import cells, times
from dcp_alloc.formats.tables.files import warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Contiki keeps ETX in fixed point.
ETX_DIVISOR = 128
COUNTS = {"sent", "received", "lost"}
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}(?:[., ][0-9]{3})+")


def _from_pdr(pdr: Floats, *, in_percent: bool) -> tuple[Floats, str]:
    if not (pdr > 0).any():
        return np.full(len(pdr), np.nan), ""
    # A few duplicate packets can take a fraction above 1, so the bulk of the values tells the unit.
    top = np.quantile(pdr[pdr > 0], 0.9)
    if top > 2:
        return pdr / 100, "pdr was read as a percentage"
    if top <= 0.0101:
        return pdr * 100, "pdr is nearly always 0.01 or less, so it was taken to be divided by 100 twice"
    return pdr, "pdr is marked as a percentage, but was read as a fraction" if in_percent else ""


def _from_error_rate(rate: Floats, *, in_percent: bool) -> tuple[Floats, str]:
    in_percent = in_percent or bool((rate > 1).any())
    return 1 - rate / (
        100 if in_percent else 1
    ), f"the error rate was read as a {'percentage' if in_percent else 'fraction'}"


def _from_etx(etx: Floats, *, in_percent: bool) -> tuple[Floats, str]:
    """Of a frame and its acknowledgement together."""
    etx = np.where(etx >= 1, etx, np.nan)
    if not (etx < ETX_DIVISOR).any():
        return ETX_DIVISOR / etx, f"ETX was divided by {ETX_DIVISOR}, as Contiki keeps it"
    return 1 / etx, ""


# The ways to state the share of packets that arrived. The first that a table fills in is taken.
STATEMENTS: dict[tuple[str, ...], Callable[..., tuple[Floats, str]]] = {
    ("pdr",): _from_pdr,
    ("success_rate",): _from_pdr,
    ("received", "sent"): lambda received, sent, **_: (received / sent, ""),
    ("lost", "sent"): lambda lost, sent, **_: (1 - lost / sent, ""),
    ("received", "lost"): lambda received, lost, **_: (received / (received + lost), ""),
    ("error_rate",): _from_error_rate,
    ("packet_loss",): _from_error_rate,
    ("loss_percent",): _from_error_rate,
    ("etx",): _from_etx,
}
# Failing those, one of these columns may flag each row.
FLAGS = ("received", "lost")


def columns(source: Source) -> tuple[str, ...]:
    """For a table to look for."""
    if not source.corrections.failed_crc_and_loss:
        return ("pdr",)
    return *dict.fromkeys(name for names in STATEMENTS for name in names), *verdicts.CHECKS


class Delivery:
    """Gathers the cells of a statement of delivery. It is false if there is none.

    Args:
        named: The header of each of its columns.
        flags: If it is a flag: 1 for each text that means that the packet arrived, and else 0.
    """

    def __init__(self, source: Source, named: dict[str, str], flags: dict[str, float] | None = None) -> None:
        self._source = source
        self.columns = tuple(named)
        self.flags = flags
        self._headers = list(named.values())
        self._in_percent = any(
            mark in cell.lower() for cell in self._headers for mark in ("%", "percent", "pct")
        )
        self._are_counts = COUNTS.issuperset(self.columns) and not flags
        self._values = array("d")
        self._unreadable = 0

    @classmethod
    def of(cls, table: Table) -> "Delivery":
        """The first statement that the table fills in. One that the key `columns` names comes before all."""
        present = [names for names in STATEMENTS if all(name in table for name in names)]
        present.sort(key=table.source.columns.keys().isdisjoint)
        with table.blame():
            filled = (names for names in present[:-1] if _is_filled(table, names))
            names = next(filled, present[-1] if present else ())
            for name in filter(table.__contains__, FLAGS if table.source.corrections.loss_flags else ()):
                texts = {text for (text,) in table.rows(name, usual=table.header)}
                are_counts = names and any(text[:1].isdigit() for text in texts)
                if (flags := verdicts.arrivals(name, texts)) and not are_counts:
                    return cls(table.source, {name: table.header[table.columns[name]]}, flags)
        return cls(table.source, {name: table.header[table.columns[name]] for name in names})

    def __bool__(self) -> bool:
        return bool(self.columns)

    def add(self, texts: Sequence[str]) -> None:
        """The cells of `columns` in one row. One with no number is not known."""
        if self.flags:
            self._values.append(self.flags.get(texts[0], math.nan))
            return
        for text in texts:
            if self._are_counts and _THOUSANDS.fullmatch(text):
                text = re.sub("[., ]", "", text)
            try:
                self._values.append(float(text))
            except ValueError:
                self._in_percent |= text.endswith("%")
                self._values.append(number := _number(text))
                self._unreadable += math.isnan(number) and not cells.is_nothing(text)

    def without_fillers(self, levels: Floats, rows: Ints) -> Floats:
        """With NaN for the level of each of `rows` whose flag or counts say that nothing arrived."""
        if not (self.flags or self._are_counts) or not self._source.corrections.loss_flags:
            return levels
        is_filler = (self._stated(rows)[0] == 0) & ~np.isnan(levels)
        if is_filler.any():
            self._source.note(
                f"levels that were dropped because no packet arrived: {is_filler.sum():,} {HINT_FOR_0_3}"
            )
        return np.where(is_filler, np.nan, levels)

    def ratios(self, rows: Ints, series: Ints, pair: Ints, reverse: Ints) -> Floats | None:
        """For `rows`: from 0 to 1, with NaN where it is not known; None if it never is.

        Args:
            series: A number for the pair and channel of each row.
            pair, reverse: A number for the sender and receiver of each row, and for the two swapped.
        """
        ratio, guess, values = self._stated(rows)
        known: Mask = np.isfinite(ratio)
        stated = " and ".join(self._headers)
        if self._unreadable:
            self._source.note(
                f"cells of {stated} that are not numbers, and were ignored: {self._unreadable:,}"
            )
        if not known.any():
            self._source.note(f"no row states a delivery above 0 in {stated}, so that is not used")
            return None
        if self._are_counts:
            ratio = self._pooled(ratio, values, series)
        if self.columns == ("etx",):  # each direction takes half of the loss, unless the other states none
            is_shared = np.isin(reverse, pair[known]) | ~np.isin(reverse, pair)
            ratio = np.where(is_shared, np.sqrt(ratio), ratio)
        if guess:
            self._source.note(guess)
        if self.flags:
            self._source.note(f"{stated} was read as a flag of whether each packet arrived {HINT_FOR_0_3}")
        elif self.columns != ("pdr",):
            self._source.note_correction(f"schedules take their delivery ratios from {stated}")
        return np.where(known, np.clip(ratio, 0.0, 1.0), np.nan)

    def _stated(self, rows: Ints) -> tuple[Floats, str, Floats]:
        """Each row's own ratio, a note on what was guessed, and the numbers as they were written."""
        values = np.array(self._values).reshape(-1, len(self.columns))[rows]
        if self.flags:
            return values[:, 0], "", values
        is_a_time = (values > times.FIRST_DATE) & (self.columns != ("etx",))
        values[(values < 0) | is_a_time] = np.nan
        with np.errstate(all="ignore"):
            return *STATEMENTS[self.columns](*values.T, in_percent=self._in_percent), values

    def _pooled(self, ratio: Floats, counts: Floats, series: Ints) -> Floats:
        """Each row gets the ratio of all its series' packets, so that a short burst weighs little."""
        if (ratio > 2).any():
            warn(
                self._source.path, None, f"some rows have far more {self._headers[0]} than {self._headers[1]}"
            )
        packets = np.where(
            np.isfinite(ratio), counts[:, 1] if "sent" in self.columns else counts.sum(axis=1), 0.0
        )
        which = np.unique(series, return_inverse=True)[1]
        arrived = np.bincount(which, packets * np.clip(np.nan_to_num(ratio), 0.0, 1.0))
        return np.asarray((arrived / np.maximum(np.bincount(which, packets), 1e-300))[which])


def _is_filled(table: Table, names: Sequence[str]) -> bool:
    return any(not any(map(cells.is_nothing, row)) for row in table.rows(*names, usual=table.header))


def _number(text: str) -> float:
    try:
        return float(text.rstrip("% ").replace(",", "."))
    except ValueError:
        return math.nan
