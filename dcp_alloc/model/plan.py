"""What a plan is made of: links, and their assignments of a channel and a power."""

import math
from typing import Any, NamedTuple

from dcp_alloc.model.validation.checks import node_name
from dcp_alloc.model.validation.tables import rows_of
from dcp_alloc.support.errors import InputError


class Link(NamedTuple):
    """A sender and its receiver, by node name."""

    tx: str
    rx: str

    def __str__(self) -> str:
        return f"{self.tx} → {self.rx}"


class Assignment(NamedTuple):
    """One entry of a plan: the link from `tx` to `rx` sends on `channel` at `power_dbm`.

    `sinr_db` is for information only. `verify` ignores it, and computes the SINR from the gains.
    """

    tx: str
    rx: str
    channel: int
    power_dbm: float
    sinr_db: float | None = None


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
