"""The one table reader: it finds the header and the delimiter, and hands out rows with their lines."""

from __future__ import annotations

import difflib
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

from dcp_alloc.formats.corrections import HINT_FOR_0_3
from dcp_alloc.formats.tables import cells, headless
from dcp_alloc.formats.tables.files import fault, warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.model.validation import headers
from dcp_alloc.support.errors import InputError, some, suggest

_UNIT = re.compile(r"[(\[]?(dbm|db|[kmg]?hz|[kc]?m|ft|m?w|[mun]?s|min|h|deg|°|%|linear)[)\]]?", re.IGNORECASE)
_NO_NAME = re.compile(
    r"[(\[]?(|-+|#|n/?a|id|node|name|text|string|str|units?|none|address)[)\]]?", re.IGNORECASE
)
_RULE = re.compile(r":?[-=]{3,}:?")


class Table:
    """A table with the `required` columns, and those `optional` ones that it has.

    Args:
        apart: Picks header cells that the caller reads by their position.

    Attributes:
        line: The line of the row last handed out, for `blame`.
        ignored: The positions that the user has named as unused.
    """

    def __init__(
        self,
        source: Source,
        required: Sequence[str],
        optional: Sequence[str] = (),
        apart: Callable[[str], bool] = lambda _: False,
    ) -> None:
        self.source = source
        self._wanted = (*required, *optional)
        made_up = headless.start_of(source)
        self.line, self._delimiter, self.header = made_up or self._find_header(required)
        self._header_line = self.line
        self._named = [""] * len(self.header) if made_up else list(self.header)
        self._marks: dict[str, str] = {}
        if not made_up:
            self._take_in_units()
        with self.blame():
            given = self._given()
            self.ignored = set(given.pop("unused", ()))
            names = ["" if apart(cell) or i in self.ignored else cell for i, cell in enumerate(self._named)]
            self.columns = headers.identify(names, self._wanted, {name: at for name, (at,) in given.items()})
            self._tell_of_expansions(given)
            if missing := [column for column in required if column not in self.columns]:
                raise InputError(self._lacks(missing, self._delimiter, self.header))
        if not made_up:
            self._warn_of_typos()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def how_to_name(self, missing: Sequence[str], header: list[str] | None = None) -> str:
        """Advice for a refusal. Only the gains have the key."""
        if self.source.role != "gains":
            return ""
        if headless.looks_like_data(header or self.header):
            return (
                ". The first row looks like data. If there is no header, give the position of each column, "
                "from 1, with columns (such as --columns tx=1,rx=2,rssi_dbm=3)"
            )
        return (
            f". Say which is which with columns (--columns {','.join(f'{each}=HEADER' for each in missing)})"
        )

    def unit(self, column: str) -> str:
        return headers.unit_of(self._named[self.columns[column]], column) if column in self else ""

    def rows(self, *columns: str | int, usual: Sequence[str] = ()) -> Iterator[list[str]]:
        """The cells of `columns`, by name or position, in each row. A column that the table lacks is empty.

        The other columns are named in a note, unless they are `usual`.
        """
        header = self.header
        source = self.source
        width = len(header)
        padding = [""] * len(header)
        warned = False
        positions = [
            self.columns.get(column, -1) if isinstance(column, str) else column for column in columns
        ]
        unused = [cell for i, cell in enumerate(header) if cell and i not in positions and cell not in usual]
        if unused:
            source.note(f"columns that are not used: {some(unused)}")
        for line, row in source.rows(self._delimiter, self._header_line):
            self.line = line
            if row == header:
                continue
            if row[0][:1] == "#":
                if not any(row[1:]) or self._delimiter == " ":
                    continue
                if not warned:
                    warned = True
                    warn(source.path, line, "a full row that starts with # is read as data, not as a comment")
            if source.sheet:
                source.check_cells(line, positions)
            elif len(row) > width and any(row[width:]):
                hint = "; a cell with a comma in it needs quotes" if self._delimiter == "," else ""
                raise InputError(f"the row has {len(row)} cells, but the header has {width}{hint}")
            elif len(row) < width and self._delimiter == " ":
                raise InputError(
                    f"the row has {len(row)} cells, but the header has {width}; write - for none"
                )
            row += padding
            yield list(map(row.__getitem__, positions))

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Give every `InputError` in the block this file and the present line."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(str(self.source.path) + ","):
                raise
            raise fault(self.source.path, self.line, str(error)) from None

    def plain_number(self, column: str, text: str, unit: str = "") -> float:
        """A number that could be in the thousands, where `1,234` has two readings."""
        value = cells.number(column, text, unit)
        mark = "," if "," in text else "." if "." in text else None
        grouped = re.fullmatch(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}", text)
        usual = self._marks.get(column, "," if self._delimiter == ";" else ".")
        if grouped and mark != usual:
            raise InputError(
                f"{column} is {text!r}, which could be a decimal or thousands; add a 0 or drop the mark"
            )
        if mark and not grouped:
            self._marks[column] = mark
        return value

    def _given(self) -> dict[str, list[int]]:
        """The positions of the headers that the key `columns` names."""
        found: dict[str, list[int]] = {}
        for column, names in self.source.columns.items():
            if column not in (*self._wanted, "unused"):
                raise InputError(f"columns names {column}, which is not read from this kind of file")
            for name in names:
                position = headers.position_of(name, self.header)
                position = headless.position(name) if position is None else position
                if position is None or position >= len(self.header):
                    reads = cells.shown(self._delimiter.join(self.header))
                    raise InputError(
                        f"columns names {name!r}, but the header reads {reads}{suggest(name, self.header)}"
                    )
                found.setdefault(column, []).append(position)
        return found

    def _tell_of_expansions(self, given: Collection[str]) -> None:
        for column, position in list(self.columns.items()):
            fits = {match.fit for match in headers.matches(self._named[position]) if match.column == column}
            if column in given or fits != {headers.Fit.EXPANDED}:
                continue
            if self.source.corrections.abbreviated_headers:
                self.source.note(f"the column {self.header[position]!r} was read as {column} {HINT_FOR_0_3}")
            else:
                del self.columns[column]

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        given = self.source.columns

        def fit(candidate: tuple[int, str, list[str]]) -> tuple[int, int, int, bool, int]:
            line, delimiter, row = candidate
            loosely, exactly = (len(headers.mentions(row, required, loose=loose)) for loose in (True, False))
            named = sum(headers.position_of(names[0], row) is not None for names in given.values())
            return named, loosely, exactly, delimiter != " ", -line

        if not self.source.possible_headers:
            raise fault(self.source.path, None, "the file is empty")
        line, delimiter, header = max(self.source.possible_headers, key=fit)
        present = {*headers.mentions(header, required), *given}
        if missing := [column for column in required if column not in present]:
            raise fault(self.source.path, line, self._lacks(missing, delimiter, header))
        return line, delimiter, header

    def _lacks(self, missing: Sequence[str], delimiter: str, header: Sequence[str]) -> str:
        reads = cells.shown(delimiter.join(header))
        advice = self.how_to_name(missing, list(header))
        return f"the header has no column {' and no '.join(missing)}: it reads {reads}{advice}"

    def _take_in_units(self) -> None:
        """A row of units, or a rule, right below the header is part of it."""
        for line, row in islice(self.source.rows(self._delimiter, self.line), 1):
            of_names = [bool(headers.mentions([cell], ("tx", "rx", "node"))) for cell in self.header]
            units = {
                i: match[1]
                for i, (cell, of_name) in enumerate(zip(row, of_names, strict=False))
                if not of_name and (match := _UNIT.fullmatch(cell))
            }
            bare = all(_RULE.fullmatch(cell) or _NO_NAME.fullmatch(cell) for cell in row)
            named = any(
                of_name and not _NO_NAME.fullmatch(cell) for cell, of_name in zip(row, of_names, strict=False)
            )
            if bare or (units and not named and not any(cell[-1:].isdigit() for cell in row)):
                self._header_line = line
                for i, unit in units.items():
                    if not any(match.unit for match in headers.matches(self._named[i])):
                        self._named[i] += f" ({unit})"

    def _warn_of_typos(self) -> None:
        absent = [
            name for name in self._wanted if name not in self.columns and name not in headers.NOT_SUGGESTED
        ]
        for position, cell in enumerate(self.header):
            near = difflib.get_close_matches(cell.lower()[:80], absent, n=1, cutoff=0.8)
            near += [column for column in absent if len(column) > 4 and column in cell.lower().split()]
            if near and position not in (*self.columns.values(), *self.ignored):
                warn(self.source.path, self.line, f"the column {cell!r} is not used; did you mean {near[0]}?")
