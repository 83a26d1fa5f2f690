"""What a TSCH schedule is made of, and the settings that a scenario gives for one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dcp_alloc.model.validation import checks
from dcp_alloc.model.validation.tables import is_frame, rows_of
from dcp_alloc.support.errors import InputError


class Cell(NamedTuple):
    """One row of a schedule: a link has a slot of each slotframe, on a channel offset.

    A power of NaN is not stated, and stands for the sender's highest level.
    """

    tx: str
    rx: str
    slot: int
    offset: int
    power_dbm: float


@dataclass(frozen=True)
class Cells:
    """A schedule's rows. The rest is what it was made for, if that is known: its table does not say.

    Attributes:
        rates: Packets a slotframe, by the link that a sensor sends on, as "tx → rx".
    """

    rows: tuple[Cell, ...]
    slots: int | None = None
    hopping: tuple[int, ...] | None = None
    rates: Mapping[str, float] | None = field(default=None, compare=False)

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


class TschSettings(NamedTuple):
    """What a network carries for `schedule`. None leaves a key to its default.

    Attributes:
        sink: A node or "auto", if the links are only a suggestion for a tree toward it.
        excluded: The nodes that `exclude` has taken out.
        levels_known: If not, the gains only say who hears whom. No cell is then shared, and no plan can be
            made.
        weak_links: A node with no reliable path may use a link that only works on average.
        is_tree_short: The links are the short tree toward the sink.
    """

    sink: str | None = None
    previous: Cells | None = None
    slots: int | None = None
    hopping: tuple[int, ...] | None = None
    slot_ms: float | None = None
    period_s: float | None = None
    leakage_db: tuple[float, ...] | None = None
    max_latency_s: float | None = None
    excluded: tuple[str, ...] = ()
    levels_known: bool = True
    weak_links: bool = True
    is_tree_short: bool = False


def as_cells(given: Any) -> Cells | None:
    """A schedule, its result, its frame or its rows; or None for anything else, such as a plan."""
    given = getattr(given, "schedule", given)
    if isinstance(given, Cells):
        return given
    if is_frame(given):
        return Cells(cells_of(given)) if "slot" in given.columns else None
    is_list = isinstance(given, list | tuple) and given and all(isinstance(row, Cell) for row in given)
    return Cells(cells_of(given)) if is_list else None


def cells_of(rows: Iterable[Any]) -> tuple[Cell, ...]:
    cells = []
    for i, row in enumerate(rows_of("a schedule", rows, Cell._fields)):
        try:
            tx, rx, slot, offset, power_dbm = Cell(**row) if isinstance(row, Mapping) else Cell(*row)
            place = checks.whole("slot", slot), checks.whole("offset", offset)
            cells.append(Cell(checks.node_name(tx), checks.node_name(rx), *place, float(power_dbm)))
        except (TypeError, ValueError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else f"it must be {', '.join(Cell._fields)}"
            raise InputError(f"cell {i} of the schedule is {row!r}: {cause}") from None
    return tuple(cells)
