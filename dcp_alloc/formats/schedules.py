"""Schedules, and their files."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dcp_alloc.formats import values
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.formats.tables.writing import as_csv, check_csv_name
from dcp_alloc.model.plan import Link
from dcp_alloc.model.schedule import Cell, Cells, cells_of
from dcp_alloc.model.validation import checks

if TYPE_CHECKING:
    import pandas as pd


class Schedule(Cells):
    """Each link's cells: rows of tx, rx, slot, offset and power_dbm, or a frame with those columns."""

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
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Cell._fields)

    @classmethod
    def read(cls, path: PathLike, *, encoding: str | None = None) -> Schedule:
        """Read a table; or what `schedule --json` printed, which also has the slotframe and the rates."""
        return read_schedule(Source(path, encoding, "schedule"))

    def write(self, path: PathLike) -> None:
        """Write CSV. The file is replaced whole or not at all."""
        check_csv_name(path)
        write_text(path, as_csv(Cell._fields, self.rows))


def recognises(source: Source) -> bool:
    """A plan has channels, and a schedule has slots."""
    if source.text.lstrip()[:1] == "{":
        return '"cells"' in source.text
    return source.has_header(("tx", "slot")) and (
        source.has_header(("offset",)) or not source.has_header(("channel",))
    )


def read_schedule(source: Source) -> Schedule:
    if source.text.lstrip()[:1] == "{":
        return _from_json(source)
    table = Table(source, Cell._fields)
    with table.blame():
        return Schedule(
            Cell(
                cells.node("tx", tx),
                cells.node("rx", rx),
                checks.whole("slot", cells.number("slot", slot)),
                checks.whole("offset", cells.number("offset", offset)),
                cells.decibels("power_dbm", power),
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
    return addresses
