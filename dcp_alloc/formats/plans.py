"""Plans, and their files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dcp_alloc.formats.names import Names
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.formats.tables.writing import as_csv, check_csv_name
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment, assignments_of
from dcp_alloc.model.power_matrix import assignments_at

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

# A hundred times finer than `verify` looks.
DECIMALS = 6


@dataclass(frozen=True, init=False, repr=False)
class Plan:
    """Each link's channels and powers: one `Assignment` for each channel that a link uses.

    It is made from rows of tx, rx, channel and power_dbm, or from a frame with those columns.
    """

    rows: tuple[Assignment, ...]

    def __init__(self, rows: Iterable[Assignment | tuple[str, str, int, float]] = ()) -> None:
        vars(self)["rows"] = tuple(assignments_of(rows))

    def __iter__(self) -> Iterator[Assignment]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<Plan: {len(self)} assignments to {len({row[:2] for row in self})} links>"

    def to_frame(self) -> pd.DataFrame:
        """The rows, as a pandas table."""
        import pandas as pd

        return pd.DataFrame(self.rows, columns=Assignment._fields)

    @classmethod
    def from_powers(cls, network: Network, power_mw: ArrayLike) -> Plan:
        """The plan with these powers in mW, which are (links, channels), or (links,) for one channel.

        A power of 0 leaves the channel unused. So does one that reaches every receiver 90 dB under its noise,
        as the 1e-215 that WMMSE leaves of a link that it switches off.
        """
        return cls(assignments_at(network, power_mw))

    @classmethod
    def read(cls, path: PathLike, *, encoding: str | None = None) -> Plan:
        """Read a table with the columns tx, rx, channel and power_dbm."""
        return cls(read_plan(Source(path, encoding, "plan")))

    def write(self, path: PathLike) -> None:
        """Write CSV. The file is replaced whole or not at all."""
        rows = [
            (*row[:3], *(None if db is None else round(db, DECIMALS) + 0.0 for db in row[3:])) for row in self
        ]
        check_csv_name(path)
        write_text(path, as_csv(Assignment._fields, rows))


def read_plan(source: Source) -> Plan:
    table = Table(source, Assignment._fields[:4], ("sinr_db",))
    with table.blame():
        return Plan(
            Assignment(
                cells.node("tx", tx),
                cells.node("rx", rx),
                cells.channel(channel),
                cells.number("power_dbm", power, "dbm"),
                cells.number("sinr_db", sinr, "db") if sinr else None,
            )
            for tx, rx, channel, power, sinr in table.rows(*Assignment._fields)
        )


def respelt(plan: Plan, names: Names) -> Plan:
    """With its nodes as the survey spells them."""
    return Plan(row._replace(tx=names.spelt(row.tx), rx=names.spelt(row.rx)) for row in plan)


def read_previous(source: Source) -> list[tuple[str, int]]:
    """The pairs of sender and channel in a plan."""
    table = Table(source, ("tx", "channel"))
    with table.blame():
        return [
            (cells.node("tx", tx), cells.channel(channel))
            for tx, channel in table.rows("tx", "channel", usual=Assignment._fields)
        ]
