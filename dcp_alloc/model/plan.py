"""What a plan is made of."""

from collections.abc import Iterable
from typing import NamedTuple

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


def check_plan(plan: object) -> None:
    """Refuse a result or a path in the place of a plan."""
    if isinstance(plan, str | bytes) or not isinstance(plan, Iterable):
        raise InputError(
            f"a plan is needed, such as result.plan or Plan.read(path), not {type(plan).__name__}"
        )
