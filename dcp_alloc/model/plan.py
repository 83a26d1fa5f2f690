"""What a plan is made of."""

from typing import NamedTuple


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
