"""What a plan is made of."""

import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from dcp_alloc.model.checks import node_name
from dcp_alloc.model.errors import InputError


class Link(NamedTuple):
    """A sender and its receiver, by node name."""

    tx: str
    rx: str

    def __str__(self) -> str:
        return f"{self.tx} → {self.rx}"


class Assignment(NamedTuple):
    """One row of a plan: a link sends on a channel at a power.

    `sinr_db` is for the reader. `verify` works it out again.
    """

    tx: str
    rx: str
    channel: int
    power_dbm: float
    sinr_db: float | None = None


def is_frame(values: object) -> bool:
    """Without importing pandas, which is slow."""
    return "pandas" in sys.modules and isinstance(values, sys.modules["pandas"].DataFrame)


def rows_of(name: str, table: Any, required: Sequence[str], optional: Sequence[str] = ()) -> list[Any]:
    """The rows of a list, or those columns of a frame. A result or a path is refused."""
    if is_frame(table):
        table = table.reset_index() if set(table.index.names) & set(required) - set(table.columns) else table
        if missing := [column for column in required if column not in table.columns]:
            raise InputError(f"{name} is a frame with no column {' and no '.join(missing)}")
        columns = [*required, *(column for column in optional if column in table.columns)]
        return list(zip(*(table[column].tolist() for column in columns), strict=True))
    if isinstance(table, str | bytes) or not isinstance(table, Iterable):
        raise InputError(
            f"{name} is needed, such as result.plan or Plan.read(path), not {type(table).__name__}"
        )
    return list(table)


def assignments_of(plan: Any) -> list[Assignment]:
    """The rows of a plan, of its frame, or of a list of tuples."""
    rows = []
    for i, row in enumerate(rows_of("a plan", plan, Assignment._fields[:4], ["sinr_db"])):
        try:
            tx, rx, channel, power_dbm, sinr_db = Assignment(*row)
            channel = int(channel) if channel == int(channel) else channel
            sinr_db = None if sinr_db is None or math.isnan(sinr_db) else sinr_db
            rows.append(Assignment(node_name(tx), node_name(rx), channel, float(power_dbm), sinr_db))
        except (TypeError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else "it must be tx, rx, channel and power_dbm"
            raise InputError(f"row {i} of the plan is {row!r}: {cause}") from None
    return rows
