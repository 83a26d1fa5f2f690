"""A table whose columns the user has given by their positions, since it may have no header."""

import re
from collections import Counter
from typing import NamedTuple

from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import warn
from dcp_alloc.formats.tables.source import Source

# A comma or a space can also stand within a cell, so the others win a tie.
DELIMITERS = ";\t|, "


class Start(NamedTuple):
    """The rows begin below `line`. The header is made up."""

    line: int
    delimiter: str
    header: list[str]


def position(name: str) -> int | None:
    """From 0, for one that is written from 1."""
    return int(name) - 1 if name.isdecimal() and len(name) < 6 and int(name) else None


def looks_like_data(row: list[str]) -> bool:
    """A header may name channels by their numbers, but no header is negative or has a fraction."""
    row = row if len(row) > 1 else re.split(f"[{DELIMITERS}]+", "".join(row))
    numbers = [cell for cell in row if cells.is_number(cell)]
    return len(row) > 2 and (len(numbers) == len(row) or not all(map(str.isdecimal, numbers)))


def start_of(source: Source) -> Start | None:
    """None unless `columns` gives only positions, of both nodes and more, which the first lines have."""
    given = [position(name) for names in source.columns.values() for name in names]
    positions = [each for each in given if each is not None]
    if None in given or not source.columns.keys() > {"tx", "rx"}:
        return None
    last = max(positions)

    def data(delimiter: str) -> list[tuple[int, list[str]]]:
        rows = (each for each in source.head(delimiter) if len(each[1]) > last and each[1][0][:1] != "#")
        return [(line, row) for line, row in rows if _has_a_value(row, positions)]

    delimiter = max(DELIMITERS, key=lambda each: len(data(each)))
    if not (rows := data(delimiter)):
        return None
    line, first = rows[0]
    if any(first == [str(number + i) for i in range(len(first))] for number in (0, 1)):
        return None  # a header of numbers, which are then names
    width = Counter(len(row) for _, row in rows).most_common(1)[0][0]
    above = [row for number, row in source.head(delimiter) if number < line and any(row)]
    skipped = f"the rows begin on line {line}, and what stands above that was not used"
    if any(cells.is_number(cell) for row in above if row[0][:1] != "#" for cell in row):
        warn(source.path, None, skipped)
    elif above:
        source.note(skipped)
    return Start(line - 1, delimiter, [f"column {number + 1}" for number in range(width)])


def _has_a_value(row: list[str], positions: list[int]) -> bool:
    """Where one is read. A title has none, and neither has a header."""
    read = [row[each] for each in positions]
    return any(map(cells.is_number, read)) or sum(map(cells.is_nothing, read)) == 1
