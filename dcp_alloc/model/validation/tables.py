"""Tables given as lists or as pandas objects. pandas is slow to import, so it is never imported here."""

import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from dcp_alloc.support.errors import InputError


def is_series(values: object) -> bool:
    return "pandas" in sys.modules and isinstance(values, sys.modules["pandas"].Series)


def is_frame(values: object) -> bool:
    return "pandas" in sys.modules and isinstance(values, sys.modules["pandas"].DataFrame)


def rows_of(name: str, table: Any, required: Sequence[str], optional: Sequence[str] = ()) -> list[Any]:
    """The rows of a list, or those columns of a frame. A result or a path is refused."""
    if is_frame(table):
        if set(table.index.names) & set(required) - set(table.columns):
            table = table.reset_index()
        if missing := [column for column in required if column not in table.columns]:
            raise InputError(f"{name} is a frame with no column {' and no '.join(missing)}")
        columns = [*required, *(column for column in optional if column in table.columns)]
        return list(zip(*(table[column].tolist() for column in columns), strict=True))
    if not _is_list(table):
        raise InputError(
            f"{name} is needed, such as result.plan or Plan.read(path), not {type(table).__name__}"
        )
    return list(table)


def items_of(name: str, values: Iterable[Any], most: int | None = None) -> list[Any]:
    """The items of a list. A string is refused, since its letters are never what was meant."""
    if not _is_list(values):
        raise InputError(f"{name} must be a list, not {values!r}")
    items = list(islice(values, None if most is None else most + 1))
    if most is not None and len(items) > most:
        raise InputError(f"{name} has more entries than the limit of {most:,}")
    return items


def _is_list(values: object) -> bool:
    is_scalar = isinstance(values, str | bytes) or getattr(values, "ndim", 1) == 0
    return isinstance(values, Iterable) and not is_scalar
