"""A sheet of an .xlsx workbook as CSV text, with one line for each row."""

import csv
import io
import re
import warnings
import zipfile
from itertools import islice
from typing import Any

from dcp_alloc.formats import headers
from dcp_alloc.formats.text import PathLike, fault, too_large
from dcp_alloc.model.errors import InputError
from dcp_alloc.model.limits import MAX_TEXT_BYTES

_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+([0-9]+):[A-Z]+([0-9]+))"')


def sheet_text(path: PathLike, data: bytes, role: str) -> tuple[str, list[str]]:
    """The sheet that is named for `role`, such as "links"; or else the only one that holds a table.

    The names of all sheets come with it, in lower case.
    """
    import openpyxl

    try:
        _check_archive(path, data)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the stored size can be wrong, and would cut the table short
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            for row in _choose(path, book.worksheets, role).iter_rows():
                writer.writerow(map(_cell_text, row))
                if text.tell() > MAX_TEXT_BYTES:
                    raise too_large(path)
    except InputError:
        raise
    except Exception as error:  # a damaged archive surfaces as almost any exception
        raise fault(path, None, f"this is a zip file, but not a readable .xlsx workbook ({error})") from None
    return text.getvalue(), [name.strip().lower() for name in book.sheetnames]


def _check_archive(path: PathLike, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_TEXT_BYTES:
            raise too_large(path)
        for sheet in (archive.read(name) for name in archive.namelist() if name.startswith("xl/worksheets/")):
            if _UNCALCULATED.search(sheet):
                raise fault(path, None, "it has formulas that were never calculated; open it and save it")
            # Cells merged down a column hold their value once. One merged title above the table is harmless.
            for merged in _MERGED.finditer(sheet):
                if merged[2] != merged[3] and int(merged[2]) > 1:
                    cause = f"the cells {merged[1].decode()} are merged; unmerge them, and fill in each row"
                    raise fault(path, None, cause)


def _choose(path: PathLike, sheets: list[Any], role: str) -> Any:
    def head(sheet: Any) -> list[list[str]]:
        return [list(map(_cell_text, row)) for row in islice(sheet.iter_rows(), headers.TITLE_LINES)]

    filled = [sheet for sheet in sheets if any(map(any, head(sheet)))]
    named = [sheet for sheet in filled if sheet.title.strip().lower() == role]
    tables = [
        sheet
        for sheet in filled
        if any(len(headers.mentions(row, headers.COLUMNS)) > 1 for row in head(sheet))
    ]
    for choice in (named, tables, filled or sheets[:1]):
        if len(choice) == 1:
            return choice[0]
    titles = ", ".join(repr(sheet.title) for sheet in filled)
    raise fault(path, None, f"any of the sheets {titles} could be meant; name the right one {role!r}")


def _cell_text(cell: Any) -> str:
    """What the cell shows, where that matters: 7 in the format 000 is the node 007."""
    value = cell.value
    if isinstance(value, int | float) and float(value).is_integer() and abs(value) < 1e15:
        zeros = cell.number_format
        return str(int(value)).zfill(len(zeros) if set(zeros) == {"0"} else 0)
    return "" if value is None else re.sub(r"[\r\n\0]", " ", str(value))
