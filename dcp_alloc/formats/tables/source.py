"""A file as lines, and as rows of cells for a delimiter."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import islice, pairwise
from pathlib import Path

from dcp_alloc.formats.corrections import LEGACY_HINT, Corrections
from dcp_alloc.formats.tables import workbook
from dcp_alloc.formats.tables.encodings import decode
from dcp_alloc.formats.tables.files import PathLike, fault, read_bytes
from dcp_alloc.model.validation import headers
from dcp_alloc.model.validation.limits import MAX_LINE_LENGTH

DELIMITERS = ",;\t| "

# For gains that are indexed by link, and not by node.
FROM_LINKS = (
    "A matrix of linear gains that is indexed by link needs link_rows (--link-rows receivers or senders), "
    "or in Python, Network.from_links"
)
OWN_NAMES = f"Senders and receivers need names of their own, such as tx0 and rx0. {FROM_LINKS}"

_ARRAY_FILE = re.compile(rb"MATLAB \d|\x89HDF|PK\x03\x04.{26}[^/]{1,99}?\.npy", re.DOTALL)
_reader = partial(csv.reader, skipinitialspace=True)


class Source:
    """A file's content, read once. `role` picks the sheet of a workbook.

    Attributes:
        data: Its bytes, until `text` has been read.
        notes: What its readers dropped, guessed or ignored.
        corrections: Those that it is read with.
        columns: The headers that the user has named for each column, or as unused.
        not_heard: The levels that the user has named as fillers.
    """

    def __init__(self, path: PathLike, encoding: str | None = None, role: str = "gains") -> None:
        self.path = path
        self.role = role
        self.notes: list[str] = []
        self.corrections = Corrections()
        self.columns: dict[str, list[str]] = {}
        self.not_heard = frozenset[float]()
        self.sheet: workbook.Sheet | None = None  # once `text` has been read
        self.data = read_bytes(path)
        self._encoding = encoding

    @property
    def is_npy(self) -> bool:
        return self.data.startswith(b"\x93NUMPY")

    @cached_property
    def text(self) -> str:
        data = self.data
        self.data = b""
        if data.startswith(b"\x93NUMPY"):
            raise fault(self.path, None, f"this is an array file of NumPy. {FROM_LINKS}")
        if _ARRAY_FILE.match(data) or (Path(self.path).suffix.lower() == ".mat" and b"\0" in data[:200]):
            raise fault(
                self.path,
                None,
                f"of array files, only .npy is read, so save the matrix by numpy.save. {FROM_LINKS}",
            )
        if data.startswith(b"PK\x03\x04"):
            self.sheet = workbook.read(self.path, data, self.role)
            for note in self.sheet.notes:
                self.note(note)
            return self.sheet.text
        return decode(self.path, data, self._encoding)

    def close(self) -> None:
        """Let go of the text, which can be large."""
        self.text = ""

    def note(self, note: str) -> None:
        self.notes.append(f"{Path(self.path).name}: {note}")

    def note_correction(self, note: str) -> None:
        self.note(f"{note} {LEGACY_HINT}")

    def check_cells(self, line: int, positions: Iterable[int]) -> None:
        """Refuse cells of a workbook that are about to be read, but do not hold what they show."""
        for flaw in self._flaws.get(line, ()):
            if any(position in flaw.positions for position in positions):
                raise fault(self.path, line, flaw.cause)

    def has_flaw(self, position: int) -> bool:
        """Whether `check_cells` would refuse some cell of this column."""
        return self.sheet is not None and any(position in flaw.positions for flaw in self.sheet.flaws)

    @cached_property
    def _flaws(self) -> dict[int, list[workbook.Flaw]]:
        by_line = defaultdict(list)
        last = self.text.count("\n")
        for flaw in self.sheet.flaws if self.sheet else ():
            for line in range(flaw.lines.start, min(flaw.lines.stop, last + 1)):
                by_line[line].append(flaw)
        return by_line

    def statements(self) -> Iterator[tuple[int, str]]:
        """The lines with their numbers, without `#` comments and blanks."""
        for line, text in enumerate(self.lines(), 1):
            if statement := text.partition("#")[0].strip():
                yield line, statement

    def mostly(self, pattern: re.Pattern[str]) -> bool:
        """Half is enough, so that a bad line is reported as such, and not as an unknown format."""
        fits = [bool(pattern.fullmatch(text[:2000])) for _, text in islice(self.statements(), 20)]
        return any(fits) and 2 * sum(fits) >= len(fits)

    def lines(self) -> Iterator[str]:
        for line, match in enumerate(re.finditer(r"[^\n]+\n?|\n", self.text), 1):
            if match.end() - match.start() > MAX_LINE_LENGTH:
                raise fault(
                    self.path, line, f"the line is longer than the limit of {MAX_LINE_LENGTH:,} characters"
                )
            yield match[0]

    def has_header(self, columns: Sequence[str]) -> bool:
        """Whether a line near the top, and not a comment, names all of `columns`."""
        rows = (row for _, _, row in self.possible_headers)
        return any(len(headers.mentions(row, columns)) == len(columns) and row[0][:2] != "# " for row in rows)

    @cached_property
    def possible_headers(self) -> list[tuple[int, str, list[str]]]:
        """Line, delimiter and cells. Words parted by spaces count only above a row of as many values."""
        found = [(line, d, row) for d in DELIMITERS.strip(" ") for line, row in self.head(d) if any(row)]
        spaced = [(line, row) for line, row in self.head(" ") if any(row) and not row[0].startswith("#")]
        for (line, row), (_, below) in pairwise(spaced):
            if len(row) == len(below) > 1 and not re.search("[,;|]", "".join(row)):
                found.append((line, " ", row))
        return found

    def _lines_for(self, delimiter: str) -> Iterator[str]:
        return (" ".join(line.split()) for line in self.lines()) if delimiter == " " else self.lines()

    def head(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        """The first lines, each split on its own, so that a stray quote in a title does no harm."""
        for number, line in enumerate(islice(self._lines_for(delimiter), headers.TITLE_LINES), 1):
            try:
                yield number, [cell.strip() for cell in next(_reader([line], delimiter=delimiter), [])]
            except csv.Error:
                continue

    def rows(self, delimiter: str, after: int) -> Iterator[tuple[int, list[str]]]:
        """The rows below line `after` that are not blank, unpadded, each with its line."""
        reader = _reader(islice(self._lines_for(delimiter), after, None), delimiter=delimiter)
        start = after + 1
        try:
            for row in reader:
                if (
                    reader.line_num + after > start
                    and sum(cell.count(delimiter) for cell in row) >= len(row) > 0
                ):
                    raise csv.Error("a quotation mark is not closed, and swallows the rows below")
                stripped = list(map(str.strip, row))
                if any(stripped) and stripped != ["```"]:
                    yield start, stripped
                start = reader.line_num + after + 1
        except csv.Error as error:
            raise fault(self.path, start, f"the row cannot be read: {error}") from None
