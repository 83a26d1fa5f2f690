"""A matrix of gains or of delivery ratios: with node names on its edges, as in a pivot table, or bare."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from dcp_alloc.formats.surveys.collector import Collector
from dcp_alloc.formats.surveys.delivery import STATEMENTS, Delivery
from dcp_alloc.formats.surveys.survey import LEVELS, Survey
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.formats.tables.source import DELIMITERS, FROM_LINKS, Source
from dcp_alloc.model.validation import headers
from dcp_alloc.support.errors import InputError, some

_PIVOT = re.compile(r"(?i)(average|mean|median|sum|count|min|max)(?: of | - )(.+)")
_NEGATIVE = re.compile(r"[-\u2212]([0-9.,]+(e[-+]?[0-9]+)?|inf)", re.IGNORECASE)
_VALUE = re.compile(r"[-+\u2212]?([0-9.,]+(e[-+]?[0-9]+)?|inf) ?(dbm?)?", re.IGNORECASE)
# What the corner can say that the cells hold.
UNITS = (*LEVELS, *(names[0] for names in STATEMENTS if len(names) == 1))
BARE_RULE = f"a matrix with no node names must hold negative dB. {FROM_LINKS}"

# Gives the sender and the receiver of each link that the scenario names.
Links = Callable[[], list[list[str]]]


class Edge(NamedTuple):
    """The top edge. A bare matrix has none: its `line` is the one above its first row."""

    line: int
    delimiter: str
    corner: str
    names: list[str]
    bare: bool = False


def find_edge(source: Source) -> Edge | None:
    """The top edge, if the file is a matrix."""
    return _edge_of_nodes(source) or _edge_of_receivers(source)


def _edge_of_nodes(source: Source) -> Edge | None:
    """A row of names, most of which start the rows below; or one whose corner says who is in the rows."""
    for delimiter in DELIMITERS:
        rows = [
            (line, [normalize("NFC", c) for c in row]) for line, row in source.head(delimiter) if any(row)
        ]
        rows = [(line, row) for line, row in rows if not row[0].startswith("#") or delimiter != " "]
        widest = 1
        for at, ((line, top), (_, below)) in enumerate(pairwise(rows)):
            # No node is called -61.
            if len(top) > widest and all(map(_is_value, top)) and any(map(_NEGATIVE.fullmatch, top[1:])):
                if _is_square([row for _, row in rows[at:]]):
                    return Edge(line - 1, delimiter, "", [str(i) for i in range(len(top))], bare=True)
                break
            edge = ["", *top] if top[0] == below[0] and len(below) == len(top) + 1 else top  # R has no corner
            names = set(edge[1:]) - {""}
            starts = [row[0] for _, row in rows[at + 1 :]]
            is_data = any(map(_NEGATIVE.fullmatch, names))
            is_header = headers.mentions(edge[1:], headers.COLUMNS, loose=False)
            sided = _sides(edge[0]) and not is_data and not is_header
            overlap = 2 * len(names.intersection(starts)) >= min(len(starts), 2 * len(names))
            if len(names) > widest and (overlap or sided) and _has_values(below, delimiter, overlap=overlap):
                return Edge(line, delimiter, edge[0], _without_padding(edge[1:]))
            widest = max(widest, sum(map(bool, edge[1:])) * (delimiter != " "))
    return None


def _edge_of_receivers(source: Source) -> Edge | None:
    """Names above rows of values, where the nodes on the two edges differ, as senders and receivers do."""
    for delimiter in DELIMITERS.strip(" "):
        rows = _first_rows(source, delimiter)
        for (line, (corner, *names)), (_, (_, *values)) in pairwise(rows):
            is_corner = not corner or headers.mentions([corner], UNITS)
            has_values = any(map(_VALUE.fullmatch, values)) and all(map(_is_value, values))
            are_names = (
                any(names)
                and not any(map(_NEGATIVE.fullmatch, names))
                and not headers.mentions(names, LEVELS)
            )
            if is_corner and are_names and has_values:
                return Edge(line, delimiter, corner, _without_padding(names))
    return None


def refuse_bare_positive(source: Source) -> None:
    """Its first row would be taken for node names, and no unit in its corner could mend that."""
    for delimiter in DELIMITERS:
        rows = _first_rows(source, delimiter)
        values = [cell for _, row in rows for cell in row]
        is_square = len(rows) > 1 and all(len(row) == len(rows[0][1]) >= len(rows) for _, row in rows)
        if (
            is_square
            and _VALUE.fullmatch(values[0])
            and all(map(_is_value, values))
            and not any(map(_NEGATIVE.fullmatch, values))
        ):
            raise fault(source.path, rows[0][0], f"all values are positive, but {BARE_RULE}")


def _first_rows(source: Source, delimiter: str) -> list[tuple[int, list[str]]]:
    """With their lines, and without blank rows and comments."""
    return [(line, row) for line, row in source.head(delimiter) if any(row) and row[0][:1] != "#"]


def _without_padding(names: list[str]) -> list[str]:
    last = max(i for i, name in enumerate(names) if name)
    return names[: last + 1]


def _is_value(text: str) -> bool:
    return cells.is_nothing(text) or bool(_VALUE.fullmatch(text))


def _has_values(row: list[str], delimiter: str, *, overlap: bool) -> bool:
    """Words parted by spaces are too often a title, and `SRC DST DB` has numbers on both edges."""
    return (overlap and delimiter not in " ") or all(map(_is_value, row[1:]))


def _is_square(rows: list[list[str]]) -> bool:
    """As far as the first lines show. Lines of `SRC DST DB` have no negative value in their first columns."""
    width = len(rows[0])
    below = any(_NEGATIVE.fullmatch(cell) for row in rows for cell in row[:2])
    return below and all(len(row) == width for row in rows) and len(rows) <= width


def read(source: Source, edge: Edge, links: Links) -> Survey:
    """Rows send and columns receive, unless the corner starts with `rx`. It can also name the unit."""
    collector = Collector(source)
    seen = dict[str, None]()
    line = edge.line
    try:
        stated = _unit(source, edge)
        if stated and stated not in LEVELS:
            collector.delivery = Delivery(source, {stated: edge.corner or stated})
        names = [cells.node("a name in the top edge", name) for name in edge.names]
        if len(
            {collector.node("a name", name) for name in edge.names if not cells.TOTAL.fullmatch(name)}
        ) < sum(not cells.TOTAL.fullmatch(name) for name in names):
            raise InputError("the top edge names a node twice")
        rows = list(_rows(source, edge))
        totals = _totals(names, rows)
        by_receiver = _has_receivers_in_rows(edge, [row[0] for _, row in rows if row[0] not in totals], links)
        for line, (name, *values) in rows:
            if (node := cells.node("the row's name", name)) in seen:
                raise InputError(f"the row {name!r} is repeated")
            if any(values[len(names) :]):
                raise InputError(f"the row has {len(values)} values, but the top edge has {len(names)} names")
            if node in totals:
                continue
            seen[node] = None
            collector.node("the row's name", name)
            for other, spelt, text in zip(names, edge.names, values, strict=False):
                ends = (spelt, name) if by_receiver else (name, spelt)
                if other == node and _VALUE.fullmatch(text) and not collector.delivery:
                    with suppress(InputError):  # it serves only to warn of real levels
                        collector.add(line, *ends, "", collector.level(stated or "rssi_dbm", text))
                elif other != node and other not in totals and text:
                    collector.add(line, *ends, "", _level(collector, stated, edge, text))
        line = edge.line
        _check_shape(source, edge, [name for name in names if name not in totals], list(seen))
    except InputError as error:
        if str(error).startswith(str(source.path)):
            raise
        raise fault(source.path, line, str(error)) from None
    if totals:
        source.note(f"the totals were left out: {some(sorted(totals))}")
    survey = collector.survey(stated if stated in LEVELS else "rssi_dbm", unit_stated=bool(stated))
    read_as = stated or "gain_db, or RSSI if measured_at_dbm is set"
    note = f"the matrix was read as {read_as}, with the senders in its {'columns' if by_receiver else 'rows'}"
    if edge.bare:
        note += ", and its nodes numbered from 0"
    return replace(survey, notes=(note,))


def _level(collector: Collector, stated: str | None, edge: Edge, text: str) -> float:
    if collector.delivery:
        if not cells.is_nothing(text):  # or a column of remarks would become a node
            cells.number(stated or "", text.removesuffix("%").rstrip())
        collector.delivery.add([text])
        return math.nan
    level = collector.level(stated or "rssi_dbm", text)
    if stated or not level > 0:
        return level
    if edge.bare:
        raise InputError(f"{text} is positive, but {BARE_RULE}")
    advice = "put pdr in the corner for delivery ratios, gain for linear power gains, or loss_db or gain_db"
    if all(map(_is_value, edge.names)):
        advice = f"if the first row and column are node names, {advice}. Otherwise, {BARE_RULE}"
    raise InputError(f"{text} could be a delivery ratio, a loss or a gain; {advice}")


def _has_receivers_in_rows(edge: Edge, rows: list[str], links: Links) -> bool:
    """By the corner. If the two edges share no node, names such as tx0 and rx0 may tell, or the links."""
    if _sides(edge.corner) or _share_a_node(rows, edge.names):
        return _sides(edge.corner)[:1] == ["rx"]
    sides = [{side for name in names for side in _sides(name)} for names in (rows, edge.names)]
    if sides in ([{"tx"}, {"rx"}], [{"rx"}, {"tx"}]):
        return sides[0] == {"rx"}
    edges = dict.fromkeys(rows, "rows") | dict.fromkeys(edge.names, "columns")
    receiving = {edges[rx] for tx, rx in links() if tx in edges and rx in edges and edges[tx] != edges[rx]}
    if len(receiving) != 1:
        raise InputError(
            "the rows and the columns name different nodes; "
            "put tx in the corner if the rows send, or rx if they receive"
        )
    return receiving == {"rows"}


def _share_a_node(rows: list[str], columns: list[str]) -> bool:
    """In any case, since GW above gw is a slip, and no receiver of its own."""
    return not set(map(str.casefold, rows)).isdisjoint(map(str.casefold, columns))


def _rows(source: Source, edge: Edge) -> Iterator[tuple[int, list[str]]]:
    rows = (
        each for each in source.rows(edge.delimiter, edge.line) if each[1][0][:1] != "#" or any(each[1][1:])
    )
    for number, (line, row) in enumerate(rows):
        source.check_cells(line, range(len(edge.names) + 1))
        yield line, [str(number), *row] if edge.bare else row


def _sides(corner: str) -> list[str]:
    """Such as ["rx", "tx"] for "Rx-Tx"."""
    return list(
        dict.fromkeys(
            side for word in headers.words(corner) for side in headers.mentions([word], ("tx", "rx"))
        )
    )


def _unit(source: Source, edge: Edge) -> str | None:
    """From the corner, or from a pivot table's caption above it."""
    above = [cell for line, row in source.head(edge.delimiter) if line <= edge.line for cell in row]
    text = edge.corner
    for caption in filter(None, map(_PIVOT.fullmatch, above)):
        if caption[1].lower() == "count":
            raise InputError(f"the pivot table holds the {caption[0]!r}; make it the average")
        if caption[1].lower() not in ("average", "mean", "median"):
            source.note(f"the pivot table holds the {caption[0]!r}, which is right only with no repeats")
        text = f"{text} / {caption[2]}"
    for column, (name, *_) in source.columns.items():
        if column not in UNITS or name.casefold() not in text.casefold():
            raise InputError(
                f"columns names {name!r}, but in a matrix it can only say what the corner stands for"
            )
        return column
    for units, loose in (
        (LEVELS, False),
        (UNITS[len(LEVELS) :] if source.corrections.delivery_matrices else (), True),
    ):
        for parts in ([text], text.split(" / "), re.split(r"[\\/\s→>:]+", text)):
            named = [part for part in parts if headers.mentions([part], units, loose=loose)]
            if stated := headers.identify(named[:1], units):
                return next(iter(stated))
    return "rssi_dbm" if "dbm" in text.lower() else None


def _totals(names: list[str], rows: list[tuple[int, list[str]]]) -> set[str]:
    """The last row or column, if it is called so. A node of that name would have no gain to itself."""
    last = rows[-1][1] if rows else [""]
    diagonal = last[len(names)] if last[0] == names[-1] and len(last) > len(names) else None
    if diagonal is not None and (cells.is_nothing(diagonal) or diagonal == "0"):
        return set()
    return set(filter(cells.TOTAL.fullmatch, (names[-1], last[0])))


def _check_shape(source: Source, edge: Edge, columns: list[str], rows: list[str]) -> None:
    """A pivot table has no row for a node that never sent. With as many rows as columns, it is a slip."""
    no_row = [n for n in columns if n not in rows]
    no_column = [n for n in rows if n not in columns]
    if edge.bare and len(rows) != len(columns):
        raise InputError(f"the matrix is not square: it has {len(columns)} columns and {len(rows)} rows")
    if _share_a_node(rows, columns) and no_row and len(no_row) == len(no_column) and not _sides(edge.corner):
        raise InputError(
            f"the row {no_column[0]!r} is not named in the top edge, and {no_row[0]!r} has no row"
        )
    for missing, what in ((no_row, "row"), (no_column, "column")):
        if missing:
            source.note(f"the matrix has no {what} for {some(missing)}, which counts as not heard")
