"""A bare matrix of linear gains that is indexed by link, as a table or as a NumPy file."""

import io
import re
from collections.abc import Sequence

import numpy as np

from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import fault, warn
from dcp_alloc.formats.tables.source import DELIMITERS, Source
from dcp_alloc.model import by_link
from dcp_alloc.model.validation import limits
from dcp_alloc.support.arrays import Floats, to_db
from dcp_alloc.support.errors import InputError

Row = tuple[int, list[str]]  # with its line

# Values that all lie in this range look like path losses in dB.
LOSSES_DB = (20.0, 200.0)


def read(source: Source, rows: str, channels: Sequence[int] | None) -> Survey:
    """Link i goes from txi to rxi. A third axis runs over `channels`, or else those from 0 up."""
    given = _array(source) if source.is_npy else _table(source)
    try:
        gains = by_link.checked_gains("the matrix", given)
    except InputError as error:
        raise fault(source.path, None, str(error)) from None
    gains = np.atleast_3d(gains.swapaxes(0, 1) if rows == "receivers" else gains)
    links, _, layers = gains.shape
    if channels and given.ndim == 3 and len(channels) != layers:
        raise fault(
            source.path, None, f"the matrix has {layers} channels, but channels lists {len(channels)}"
        )
    bands: list[tuple[int, ...]] = [(channel,) for channel in channels or range(layers)]
    if channels and given.ndim == 2:
        bands = [()]  # all of them
    if not gains.any():
        raise fault(source.path, None, "every gain is 0")
    _warn_if_implausible(source, gains)
    tx, rx, band = np.nonzero(gains)
    note = f"the matrix was read as the linear gains of {links} links, with the {rows} in its rows"
    nodes = by_link.node_names(None, links)
    return Survey(
        source.path, nodes, bands, tx, links + rx, band, to_db(gains[tx, rx, band]), "gain", notes=(note,)
    )


def _warn_if_implausible(source: Source, gains: Floats) -> None:
    if not gains.diagonal().any():
        warn(
            source.path,
            None,
            "the diagonal is 0, but must hold each link's own gain; is it a matrix by node?",
        )
    elif LOSSES_DB[0] <= gains.min() and gains.max() <= LOSSES_DB[1]:
        warn(source.path, None, "the values look like losses in dB; if so, give 10 ** (-loss / 10)")


def _array(source: Source) -> Floats:
    stream = io.BytesIO(source.data)
    try:
        array = np.lib.format.read_array(stream, allow_pickle=False)
    except Exception as error:  # a damaged header surfaces as almost any exception
        cause = "it holds Python objects" if "pickle" in str(error) else "it is damaged"
        raise fault(source.path, None, f"this NumPy file is not read, since {cause}") from None
    if stream.read(1):
        raise fault(source.path, None, "this NumPy file holds more than one array")
    if array.dtype.kind not in "fiuc":
        raise fault(source.path, None, f"the array holds values of the type {array.dtype}, and not gains")
    return np.asarray(array)


def _table(source: Source) -> Floats:
    rows = _without_names(source, _rows_of_numbers(source))
    marks: dict[str, int] = {}  # the first line with each decimal mark
    gains = []
    for line, row in rows:
        try:
            if len(row) != len(rows[0][1]):
                raise InputError(
                    f"the row has {len(row)} values, but line {rows[0][0]} has {len(rows[0][1])}"
                )
            gains.append([_gain(f"value {column}", text) for column, text in enumerate(row, 1)])
            marks = {mark: line for mark in ".," if mark in "".join(row)} | marks
            if len(marks) > 1:
                raise InputError(f"line {marks['.']} has a decimal point, but line {marks[',']} has a comma")
        except InputError as error:
            raise fault(source.path, line, str(error)) from None
    if len(rows) != len(gains[0]):
        cause = f"the matrix has {len(rows)} rows of {len(gains[0])} values, but needs one of each for a link"
        raise fault(source.path, rows[-1][0], f"{cause}; for several channels, save it as a .npy file")
    return np.array(gains)


def _gain(name: str, text: str) -> float:
    if cells.is_nothing(text):
        raise InputError(f"{name} is missing; write 0 where two links have no coupling")
    if (gain := cells.number(name, text)) < 0:
        raise InputError(
            f"{name} is {text}, but link_rows takes linear gains; for dB, give 10 ** (gain / 10)"
        )
    return gain


def _rows_of_numbers(source: Source) -> list[Row]:
    """From the last row above them that has none. Comments and empty columns at the sides are left out."""

    def fit(delimiter: str) -> tuple[float, int]:
        rows = [
            row for _, row in source.head(delimiter) if any(map(cells.is_number, row)) and row[0][:1] != "#"
        ]
        values = [cell for row in rows for cell in row if cell]
        numbers = sum(map(cells.is_number, values))
        return numbers / max(len(values), 1) * (numbers > len(rows)), numbers

    rows = []
    for line, row in source.rows(max(DELIMITERS, key=fit), 0):
        source.check_cells(line, range(len(row)))
        if not row[0].startswith("#") or cells.is_nothing(row[0]):
            rows.append((line, row))
        if len(rows) > 2 * limits.MAX_LINKS:
            raise fault(
                source.path, line, f"there are more rows than the limit of {limits.MAX_LINKS:,} links"
            )
    first = next((at for at, (_, row) in enumerate(rows) if any(map(cells.is_number, row))), None)
    if first is None:
        raise fault(source.path, None, "link_rows is set, but the file holds no matrix of numbers")
    if first > 1:
        source.note(f"the lines above line {rows[first - 1][0]} were not used")
    rows = rows[max(first - 1, 0) :]
    used = [column for _, row in rows for column, cell in enumerate(row) if cell]
    start, end = min(used), max(used) + 1
    return [(line, row[start:end]) for line, row in rows]


def _without_names(source: Source, rows: list[Row]) -> list[Row]:
    """Names above the columns, or before the rows. Numbers are names only if they count up."""
    line, top = rows[0]
    has_names = not any(map(cells.is_number, top))
    has_corner = not top[0] and len(rows) > 1 and (has_names or _counts_up(top[1:]))
    above = top if has_names or has_corner or (_counts_up(top) and len(rows) == len(top) + 1) else []
    rows = rows[1:] if above else rows
    before = [row[0] for _, row in rows]
    if has_corner or not any(map(cells.is_number, before)):
        rows = [(line, row[1:]) for line, row in rows]
    else:
        before = []
    if above or before:
        source.note("the names on the matrix's edges were not used; its links are numbered from 0")
    orders = [[re.sub(r"(?i)^\W*(tx|rx)", "", name) for name in names] for names in (above[1:], before)]
    if orders[0] != orders[1] and sorted(orders[0]) == sorted(orders[1]):
        raise fault(source.path, line, "the rows and the columns name the links in different orders")
    return rows


def _counts_up(names: list[str]) -> bool:
    return len(names) > 1 and any(names == [str(first + i) for i in range(len(names))] for first in (0, 1))
