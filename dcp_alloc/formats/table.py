"""The one table reader: it finds the header and the delimiter, and hands out rows with their lines."""

from __future__ import annotations

import csv
import difflib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

from dcp_alloc.formats import cells, headers, workbook
from dcp_alloc.formats.text import PathLike, decode, fault, read_bytes, warn
from dcp_alloc.model.errors import InputError
from dcp_alloc.model.limits import MAX_LINE_LENGTH

DELIMITERS = ",;\t"

_reader = partial(csv.reader, skipinitialspace=True)


class Source:
    """A file's content, read once. `role` picks the sheet of a workbook."""

    def __init__(self, path: PathLike, encoding: str | None = None, role: str = "gains") -> None:
        self.path, self._role = path, role
        self.sheets: list[str] = []  # of a workbook, once `text` has been read
        self._data, self._encoding = read_bytes(path), encoding

    @cached_property
    def text(self) -> str:
        data, self._data = self._data, b""
        if data.startswith(b"PK\x03\x04"):
            text, self.sheets = workbook.sheet_text(self.path, data, self._role)
            return text
        return decode(self.path, data, self._encoding)

    def lines(self) -> Iterator[str]:
        for line, match in enumerate(re.finditer(r"[^\n]+\n?|\n", self.text), 1):
            if match.end() - match.start() > MAX_LINE_LENGTH:
                raise fault(
                    self.path, line, f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters"
                )
            yield match[0]

    def has_header(self, columns: Sequence[str]) -> bool:
        """Whether a line near the top, and not a comment, names all of `columns`."""
        rows = (row for delimiter in DELIMITERS for _, row in self.head(delimiter) if row)
        return any(len(headers.mentions(row, columns)) == len(columns) and row[0][:2] != "# " for row in rows)

    def head(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        """The first lines, each split on its own, so that a stray quote in a title does no harm."""
        for number, line in enumerate(islice(self.lines(), headers.TITLE_LINES), 1):
            try:
                yield number, [cell.strip() for cell in next(_reader([line], delimiter=delimiter), [])]
            except csv.Error:
                continue

    def rows(self, delimiter: str, after: int) -> Iterator[tuple[int, list[str]]]:
        """The rows below line `after` that are not blank, unpadded, each with its line."""
        reader = _reader(islice(self.lines(), after, None), delimiter=delimiter)
        start = after + 1
        try:
            for row in reader:
                if (
                    reader.line_num + after > start
                    and sum(cell.count(delimiter) for cell in row) >= len(row) > 0
                ):
                    raise csv.Error("a quotation mark is not closed, and swallows the rows below")
                stripped = [cell.strip() for cell in row]
                if any(stripped):
                    yield start, stripped
                start = reader.line_num + after + 1
        except csv.Error as error:
            raise fault(self.path, start, f"the row cannot be read: {error}") from None


class Table:
    """A table with the `required` columns, and those `optional` ones that it has.

    Attributes:
        line: The line of the row last handed out, for `blame`.
    """

    def __init__(self, source: Source, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self.source = source
        self._wanted = (*required, *optional)
        self.line, self._delimiter, self.header = self._find_header(required)
        self._header_line = self.line
        self._marks: dict[str, str] = {}
        with self.blame():
            self.columns = headers.identify(self.header, self._wanted)
        self._warn_of_typos()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    def rows(self, *columns: str) -> Iterator[list[str]]:
        """The cells of `columns` in each row. A column that the table lacks is empty."""
        header = self.header
        width, warned = len(header), False
        positions = [self.columns.get(column, -1) for column in columns]
        for line, row in self.source.rows(self._delimiter, self._header_line):
            self.line = line
            if row == header or (row[0].startswith("#") and not any(row[1:])):
                continue
            if row[0].startswith("#") and not warned:
                warned = True
                warn(
                    self.source.path, line, "a full row that starts with # is read as data, not as a comment"
                )
            if len(row) > width and any(row[width:]):
                hint = "; a cell with a comma in it needs quotes" if self._delimiter == "," else ""
                raise InputError(f"the row has {len(row)} cells, but the header has {width}{hint}")
            row += [""] * (width + 1 - len(row))
            yield [row[position] for position in positions]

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

    def _find_header(self, required: Sequence[str]) -> tuple[int, str, list[str]]:
        def fit(candidate: tuple[int, str, list[str]]) -> tuple[int, int]:
            return len(headers.mentions(candidate[2], required)), -candidate[0]

        candidates = [(line, d, row) for d in DELIMITERS for line, row in self.source.head(d) if any(row)]
        if not candidates:
            raise fault(self.source.path, None, "the file is empty")
        line, delimiter, header = max(candidates, key=fit)
        if missing := [column for column in required if column not in headers.mentions(header, required)]:
            reads = cells.shown(delimiter.join(header))
            cause = f"the header has no column {' and no '.join(missing)}: it reads {reads}"
            raise fault(self.source.path, line, cause)
        return line, delimiter, header

    def _warn_of_typos(self) -> None:
        absent = [column for column in self._wanted if column not in self.columns]
        for position, cell in enumerate(self.header):
            near = difflib.get_close_matches(cell.lower()[:80], absent, n=1, cutoff=0.8)
            near += [column for column in absent if len(column) > 4 and column in cell.lower().split()]
            if near and position not in self.columns.values():
                warn(self.source.path, self.line, f"the column {cell!r} is not used; did you mean {near[0]}?")


def check_csv_name(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in (".xlsx", ".xls", ".ods", ".json", ".gz", ".toml"):
        raise fault(path, None, f"tables are written as CSV, not as {suffix}; name the file .csv")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV text, in which no text cell can be taken for a formula."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(
        [cells.disarmed(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()
