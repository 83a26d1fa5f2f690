"""The links table."""

from collections.abc import Collection
from typing import NamedTuple

from dcp_alloc.formats.surveys.survey import whole_name
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault, warn, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.formats.tables.writing import as_csv
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Link
from dcp_alloc.model.validation import checks, limits
from dcp_alloc.support.errors import InputError, suggest


class Demand(NamedTuple):
    """What a link asks for. None leaves a value to the scenario."""

    weight: float = 1.0
    min_sinr_db: float | None = None
    max_power_dbm: float | None = None
    avoid: tuple[int, ...] = ()
    max_channels: int | None = None


def known_node(what: str, name: str, nodes: Collection[str]) -> str:
    """The survey's name for a node. 3.0 finds 3."""
    for spelling in (name, whole_name(name)):
        if spelling in nodes:
            return spelling
    raise InputError(f"{what} {name!r} is not in the gains{suggest(name, nodes)}")


def read_links(source: Source, nodes: Collection[str]) -> dict[Link, Demand]:
    """The links in the file's order. Each must join two of `nodes`."""
    table = Table(source, ("tx", "rx"), Demand._fields)
    demands: dict[Link, Demand] = {}
    lines: dict[Link, int] = {}
    budgets: dict[str, tuple[float, int]] = {}
    with table.blame():
        for tx, rx, weight, target, budget, avoid, most in table.rows("tx", "rx", *Demand._fields):
            link = Link(
                *(known_node("the node", cells.node(*end), nodes) for end in (("tx", tx), ("rx", rx)))
            )
            if link.tx == link.rx:
                raise InputError(f"this is a link from {link.tx!r} to itself")
            if lines.setdefault(link, table.line) != table.line:
                raise InputError(f"the link {link} is also on line {lines[link]}")

            demand = Demand(
                table.plain_number("weight", weight) if weight else 1.0,
                cells.decibels("min_sinr_db", target) if target else None,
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
    if not demands:
        raise fault(source.path, None, "there are no links below the header")
    return demands


def links_text(network: Network) -> str:
    """The links with their weights."""
    rows = ((*link, float(weight)) for link, weight in zip(network.links, network.weight, strict=True))
    return as_csv(("tx", "rx", "weight"), rows)


def write_links(path: PathLike, network: Network) -> None:
    write_text(path, links_text(network))
