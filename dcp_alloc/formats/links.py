"""The links table."""

from typing import NamedTuple

from dcp_alloc.formats.names import Names
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault, warn, write_text
from dcp_alloc.formats.tables.source import OWN_NAMES, Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.formats.tables.writing import as_csv
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Link
from dcp_alloc.model.validation import checks, limits
from dcp_alloc.support.errors import InputError


class Demand(NamedTuple):
    """What a link asks for. None leaves a value to the scenario."""

    weight: float = 1.0
    min_sinr_db: float | None = None
    max_power_dbm: float | None = None
    avoid: tuple[int, ...] = ()
    max_channels: int | None = None


def read_links(source: Source, names: Names) -> dict[Link, Demand]:
    """The links in the file's order. A table of parents can have a row for its root, with none or itself."""
    sender = _sender_column(source)
    table = Table(source, (sender, "rx"), Demand._fields)
    demands: dict[Link, Demand] = {}
    lines: dict[Link, int] = {}
    budgets: dict[str, tuple[float, int]] = {}
    roots: dict[str, tuple[int, str]] = {}  # each one's line, and what is wrong with it if it is no root
    with table.blame():
        for tx, rx, weight, target, budget, avoid, most in table.rows(sender, "rx", *Demand._fields):
            node = names.known("the node", cells.node("tx", tx))
            if rx not in names and cells.is_nothing(rx):
                roots[node] = table.line, f"{node!r} has no receiver"
                continue
            link = Link(node, names.known("the node", cells.node("rx", rx)))
            if link.tx == link.rx:
                roots[node] = table.line, f"this is a link from {node!r} to itself. {OWN_NAMES}"
                continue
            if lines.setdefault(link, table.line) != table.line:
                raise InputError(f"the link {link} is also on line {lines[link]}")

            demand = Demand(
                table.plain_number("weight", weight) if weight else 1.0,
                cells.target("min_sinr_db", target) if target else None,
                cells.decibels("max_power_dbm", budget) if budget else None,
                cells.channels("avoid", avoid),
                checks.whole("max_channels", table.plain_number("max_channels", most), 1) if most else None,
            )
            if not 1 / checks.MAX_WEIGHT <= demand.weight <= checks.MAX_WEIGHT:
                raise InputError(f"weight is {weight}, but must be {checks.WEIGHT_RULE}")
            if demand.max_power_dbm is not None:
                first, line = budgets.setdefault(link.tx, (demand.max_power_dbm, table.line))
                if first != demand.max_power_dbm:
                    raise InputError(
                        f"a sender has one budget, and line {line} gives {link.tx!r} {first:g} dBm"
                    )
            if "weight" in table and not weight:
                warn(source.path, table.line, "the weight is empty, and counts as 1")
            demands[link] = demand
            limits.check_size(0, len(demands), 1)
    sinks = {link.rx for link in demands} - {link.tx for link in demands}
    for root, (line, cause) in roots.items():
        if root not in sinks:
            raise fault(source.path, line, cause)
        source.note(f"the row of {root} names no parent, so it is a root")
    if not demands:
        raise fault(source.path, None, "there are no links below the header")
    return demands


def named_ends(source: Source) -> list[list[str]]:
    """The sender and the receiver of each row, as they are written. Nothing is checked."""
    ends = _sender_column(source), "rx"
    table = Table(source, ends)
    with table.blame():
        return list(table.rows(*ends, usual=table.header))


def _sender_column(source: Source) -> str:
    return "node" if source.has_header(("node", "rx")) and not source.has_header(("tx", "rx")) else "tx"


def links_text(network: Network) -> str:
    """The links with their weights."""
    rows = ((*link, float(weight)) for link, weight in zip(network.links, network.weight, strict=True))
    return as_csv(("tx", "rx", "weight"), rows)


def write_links(path: PathLike, network: Network) -> None:
    write_text(path, links_text(network))
