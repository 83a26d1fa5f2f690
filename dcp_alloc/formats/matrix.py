"""A square matrix of gains, with node names on its edges."""

import math
import re
from dataclasses import replace
from itertools import pairwise
from unicodedata import normalize

from dcp_alloc.formats import cells, headers
from dcp_alloc.formats.survey import LEVELS, Collector, Survey, level_db
from dcp_alloc.formats.table import DELIMITERS, Source
from dcp_alloc.formats.text import fault
from dcp_alloc.model.errors import InputError

NOT_HEARD = ("", "-", "\u2013", "\u2014")


def find_edge(source: Source) -> tuple[int, str, list[str]] | None:
    """The line, delimiter and cells of the top edge: a row of names, most of which start the rows below."""
    for delimiter in DELIMITERS:
        rows = [
            (line, [normalize("NFC", cell) for cell in row])
            for line, row in source.head(delimiter)
            if any(row)
        ]
        widest = 1
        for at, ((line, top), (_, below)) in enumerate(pairwise(rows)):
            edge = ["", *top] if top[0] == below[0] and len(below) == len(top) + 1 else top  # R has no corner
            names, starts = set(edge[1:]) - {""}, [row[0] for _, row in rows[at + 1 :]]
            if len(names) > widest and 2 * len(names.intersection(starts)) >= len(starts):
                return line, delimiter, edge
            widest = max(widest, sum(map(bool, edge[1:])))
    return None


def read(source: Source, line: int, delimiter: str, edge: list[str]) -> Survey:
    """Rows send and columns receive, unless the corner starts with `rx`. It can also name the unit."""
    corner, *names = edge
    while not names[-1]:
        names.pop()
    collector, seen, top = Collector(source.path), set(), line
    try:
        words = [word for word in re.split(r"[\\/\s→>:]+", corner) if word]
        stated = headers.identify([corner], LEVELS) or headers.identify(words, LEVELS)
        if "dbm" in corner.lower():
            stated = stated or {"rssi_dbm": 0}
        column = next(iter(stated), "gain_db")
        sides = list(headers.identify(words, ("tx", "rx")))
        columns = [collector.node("a name in the top edge", name) for name in names]
        if len(set(columns)) < len(columns):
            raise InputError("the top edge names a node twice")

        for line, (name, *values) in source.rows(delimiter, top):  # noqa: B007
            node = collector.node("the row's name", name)
            if node not in columns or node in seen:
                raise InputError(
                    f"the row {name!r} is {'repeated' if node in seen else 'not named in the top edge'}"
                )
            if any(values[len(names) :]):
                raise InputError(f"the row has {len(values)} values, but the top edge has {len(names)} names")
            seen.add(node)
            for other, index, text in zip(names, columns, values, strict=False):
                if index == node or text in NOT_HEARD:
                    continue
                if not stated and text.lower() != "-inf" and cells.number("a gain", text, "db") >= 0:
                    raise InputError(
                        f"{text} could be a loss or a gain; put loss_db, gain_db or gain in the corner"
                    )
                if (level := level_db(column, text)) > -math.inf:
                    tx, rx = (other, name) if sides[:1] == ["rx"] else (name, other)
                    collector.add(tx, rx, "", level)
    except InputError as error:
        raise fault(source.path, line, str(error)) from None
    if len(seen) < len(columns):
        raise fault(
            source.path, top, f"the matrix is not square: it has {len(columns)} columns and {len(seen)} rows"
        )
    senders = "columns" if sides[:1] == ["rx"] else "rows"
    return replace(
        collector.survey(column), note=f"the matrix was read as {column}, with the senders in its {senders}"
    )
