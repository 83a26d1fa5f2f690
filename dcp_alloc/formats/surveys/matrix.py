"""A matrix of gains: with node names on its edges, as a pivot table gives it, or bare."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

from dcp_alloc.formats.surveys.collector import Collector
from dcp_alloc.formats.surveys.survey import LEVELS, Survey
from dcp_alloc.formats.tables import cells, headers
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.formats.tables.source import DELIMITERS, Source
from dcp_alloc.support.errors import InputError, some

_PIVOT = re.compile(r"(?i)(average|mean|median|sum|count|min|max)(?: of | - )(.+)")
_NEGATIVE = re.compile(r"[-\u2212]([0-9.,]+(e[-+]?[0-9]+)?|inf)", re.IGNORECASE)
_VALUE = re.compile(r"[-+\u2212]?([0-9.,]+(e[-+]?[0-9]+)?|inf) ?(dbm?)?", re.IGNORECASE)


class Edge(NamedTuple):
    """The top edge. A bare matrix has none: its `line` is the one above its first row."""

    line: int
    delimiter: str
    corner: str
    names: list[str]
    bare: bool = False


def find_edge(source: Source) -> Edge | None:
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
            sided = _sides(edge[0]) and not headers.mentions(edge[1:], headers.COLUMNS, loose=False)
            overlap = 2 * len(names.intersection(starts)) >= min(len(starts), 2 * len(names))
            if len(names) > widest and (overlap or sided) and _has_values(below, delimiter, overlap=overlap):
                return Edge(
                    line, delimiter, edge[0], edge[1 : max(i for i, name in enumerate(edge) if name) + 1]
                )
            widest = max(widest, sum(map(bool, edge[1:])) * (delimiter != " "))
    return None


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


def read(source: Source, edge: Edge) -> Survey:
    """Rows send and columns receive, unless the corner starts with `rx`. It can also name the unit."""
    collector = Collector(source)
    seen = dict[str, None]()
    line = edge.line
    by_receiver = _sides(edge.corner)[:1] == ["rx"]
    try:
        stated = _unit(source, edge)
        names = [cells.node("a name in the top edge", name) for name in edge.names]
        if len(
            {collector.node("a name", name) for name in edge.names if not cells.TOTAL.fullmatch(name)}
        ) < sum(not cells.TOTAL.fullmatch(name) for name in names):
            raise InputError("the top edge names a node twice")
        rows = list(_rows(source, edge))
        totals = _totals(names, rows)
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
                if other == node or other in totals or not text:
                    continue
                level = collector.level(stated or "rssi_dbm", text)
                if not stated and level > 0:
                    raise InputError(
                        f"{text} could be a loss or a gain; put loss_db, gain_db or gain in the corner"
                    )
                collector.add(line, *((spelt, name) if by_receiver else (name, spelt)), "", level)
        line = edge.line
        _check_shape(source, edge, [name for name in names if name not in totals], list(seen))
    except InputError as error:
        if str(error).startswith(str(source.path)):
            raise
        raise fault(source.path, line, str(error)) from None
    if totals:
        source.note(f"the totals were left out: {some(sorted(totals))}")
    survey = collector.survey(stated or "rssi_dbm", unit_stated=bool(stated))
    read_as = stated or "gain_db, or RSSI if measured_at_dbm is set"
    note = f"the matrix was read as {read_as}, with the senders in its {'columns' if by_receiver else 'rows'}"
    if edge.bare:
        note += ", and its nodes numbered from 0"
    return replace(survey, notes=(note,))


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
    for parts in ([text], text.split(" / "), re.split(r"[\\/\s→>:]+", text)):
        named = [part for part in parts if headers.mentions([part], LEVELS, loose=False)]
        if stated := headers.identify(named[:1], LEVELS):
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
    if no_row and len(no_row) == len(no_column) and not _sides(edge.corner):
        raise InputError(
            f"the row {no_column[0]!r} is not named in the top edge, and {no_row[0]!r} has no row"
        )
    for missing, what in ((no_row, "row"), (no_column, "column")):
        if missing:
            source.note(f"the matrix has no {what} for {some(missing)}, which counts as not heard")
