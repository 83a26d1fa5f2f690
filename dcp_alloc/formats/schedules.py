"""Schedules, and their files."""

from __future__ import annotations

import json
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING, Any

from dcp_alloc.formats import values
from dcp_alloc.formats.names import Names
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.formats.tables.writing import as_csv, check_csv_name
from dcp_alloc.model.plan import Link
from dcp_alloc.model.schedule import Cell, Cells, cells_of
from dcp_alloc.model.validation import checks, headers
from dcp_alloc.support.errors import InputError, InputWarning

if TYPE_CHECKING:
    import pandas as pd

DEFAULTS = {"offset": "each cell has the offset 0", "power_dbm": "each node sends at its highest level"}


class Schedule(Cells):
    """Each link's cells.

    Args:
        rows: Rows of tx, rx, slot, offset and power_dbm, or a frame with those columns.
        slots: The length of the slotframe that the cells were made for, if it is known.
        hopping: The hopping sequence that they were made for, if it is known.
        rates: The packets of each sensor in a slotframe, by the link that it sends on, such as "a → b".
    """

    def __init__(
        self,
        rows: Iterable[Any] = (),
        slots: int | None = None,
        hopping: Sequence[int] | None = None,
        rates: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(cells_of(rows), slots, None if hopping is None else tuple(hopping), rates)

    def __repr__(self) -> str:
        return f"<Schedule: {len(self)} cells of {len({row[:2] for row in self})} links>"

    def to_frame(self) -> pd.DataFrame:
        """The cells, as a pandas table."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Cell._fields)

    @classmethod
    def read(cls, path: PathLike, *, encoding: str | None = None) -> Schedule:
        """Read a table, or the output of `schedule --json`. Only the JSON has the slotframe and rates."""
        source = Source(path, encoding, "schedule")
        read = read_schedule(source)
        for note in source.notes:
            if note.endswith(tuple(DEFAULTS.values())):
                warnings.warn(note, InputWarning, stacklevel=2)
        return read

    def write(self, path: PathLike) -> None:
        """Write CSV. The file is replaced whole or not at all."""
        check_csv_name(path)
        columns = Cell._fields[:-1] if any(math.isnan(cell.power_dbm) for cell in self) else Cell._fields
        write_text(path, as_csv(columns, (cell[: len(columns)] for cell in self)))


def recognises(source: Source) -> bool:
    """A plan has channels, and a schedule has slots."""
    if source.text.lstrip()[:1] == "{":
        return '"cells"' in source.text
    if not source.has_header(("tx", "slot")):
        return False
    table = Table(source, ("tx", "slot"))
    if headers.mentions(table.header, ("channel", "offset")) != {"channel"}:
        return True
    # Beside channels, a column such as `ts` can be a plan's timestamp. Slot 0 holds no cell.
    texts = [text for (text,) in islice(table.rows("slot", usual=table.header), 20)]
    are_slots = all(re.fullmatch(r"[0-9]{1,4}(\.0*)?", text) for text in texts)
    if not (source.corrections.slot_and_channel and are_slots):
        return False
    return bool(headers.mentions(table.header, ("slot",), loose=False)) or any(map(float, texts))


def read_schedule(source: Source, names: Names | None = None) -> Schedule:
    """With `names`, its nodes are spelt as the survey spells them."""
    read = _from_json(source) if source.text.lstrip()[:1] == "{" else _from_table(source)
    if names is None:
        return read
    rows = [cell._replace(tx=names.spelt(cell.tx), rx=names.spelt(cell.rx)) for cell in read]
    link_of = {str(Link(*old[:2])): str(Link(*new[:2])) for old, new in zip(read, rows, strict=True)}
    rates = read.rates and {link_of.get(link, link): rate for link, rate in read.rates.items()}
    return Schedule(rows, read.slots, read.hopping, rates)


def _from_table(source: Source) -> Schedule:
    table = Table(source, ("tx", "rx", "slot"), ("offset", "power_dbm"))
    with table.blame():
        if "offset" not in table and headers.mentions(table.header, ("channel",)):
            raise InputError(
                "a schedule has the column offset, not channel: a cell hops over all channels. "
                "If these are channel offsets, call the column offset; if it is a plan, set legacy_reading"
            )
        for column, default in DEFAULTS.items():
            if column not in table:
                source.note(f"there is no column {column}, so {default}")
        return Schedule(
            Cell(
                cells.node("tx", tx),
                cells.node("rx", rx),
                checks.whole("slot", cells.number("slot", slot)),
                checks.whole("offset", cells.number("offset", offset)) if "offset" in table else 0,
                cells.decibels("power_dbm", power) if "power_dbm" in table else math.nan,
            )
            for tx, rx, slot, offset, power in table.rows(*Cell._fields)
        )


def _from_json(source: Source) -> Schedule:
    try:
        content = json.loads(source.text)
        rates = {str(Link(row["node"], row["to"])): float(row["packets"]) for row in content["rates"]}
        frame = values.slots("slots", content["slots"]), values.hopping("hopping", content["hopping"])
        return Schedule(content["cells"], *frame, rates)
    except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
        raise fault(source.path, None, f"this is not the JSON of a schedule ({error!r})") from None


def read_addresses(source: Source) -> dict[str, str]:
    """A table of node and address."""
    table = Table(source, ("node", "address"))
    addresses = dict[str, str]()
    with table.blame():
        for name, address in table.rows("node", "address"):
            checks.distinct("the table", [*addresses, node := cells.node("node", name)])
            addresses[node] = address
    if not addresses:
        raise fault(source.path, None, "there are no addresses below the header")
    return addresses
