"""The links and the previous schedule that `schedule` is given, with notes and warnings on them."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from dcp_alloc.formats.names import Names
from dcp_alloc.formats.schedules import Schedule, read_schedule
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.model import trees
from dcp_alloc.model.exclusion import known_nodes
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.schedule import Cells, as_cells
from dcp_alloc.support.errors import InputWarning, some
from dcp_alloc.tsch.cell_matrix import NO_CELL

if TYPE_CHECKING:
    from dcp_alloc.tsch.scheduler import CandidateSchedule


def previous_cells(network: Network, previous: Any) -> tuple[Cells, list[str]]:
    """And notes. A node that has gone gets one; a name that differs from a node's in case gets a warning."""
    notes = []
    if isinstance(previous, str | os.PathLike):
        source = Source(previous, role="schedule")
        previous = read_schedule(source, Names(network.nodes))
        notes += source.notes
    if (cells := as_cells(previous)) is None:
        cells = Schedule(previous)
    if unknown := sorted({node for cell in cells for node in cell[:2]} - known_nodes(network)):
        notes.append(f"the previous cells of nodes that the network lacks are not kept: {some(unknown)}")
    by_lower_case = {node.casefold(): node for node in network.nodes}
    for name in unknown:
        if meant := by_lower_case.get(name.casefold()):
            _warn(f"{name!r} in the previous schedule is not a node; did you mean {meant!r}?")
    return cells, notes


def check_links(network: Network) -> list[str]:
    """What a schedule makes of links that are no tree, and of what only a plan can use."""
    notes = []
    if np.isfinite(network.max_channels).any():
        notes.append("max_channels has no effect on a schedule, because a cell hops over all channels")
    hopping = set(network.tsch.hopping or network.channels)
    if any(hopping.intersection(avoided) for avoided in network.avoid):
        _warn("avoid has no effect on a schedule, because cells hop; leave those channels out of hopping")
    if network.tsch.sink is None and trees.of_topology(parts_of(network).topology) is None:
        cycle = trees.cycle(parts_of(network).topology)
        notes.append(
            "the links do not form a tree toward one sink, so each has its own rate, and no node forwards"
        )
        if cycle:
            _warn(f"the links have a cycle, {' → '.join(cycle)}, so none of them forwards")
    return notes


def check_previous(network: Network, best: CandidateSchedule) -> list[str]:
    """A table states neither its slotframe nor its period, so a change can only be told from its cells."""
    slotframe = best.scheduler.slotframe
    previous: Cells | None = network.tsch.previous
    if not previous:
        return (
            ["the previous plan has channels, not cells, so none of it is kept"] if network.previous else []
        )
    notes = []
    taken = {cell.slot for cell in previous}
    ends_early = len(taken) > max(4, 0.7 * max(taken)) and max(taken) < 0.8 * slotframe.slots
    if (
        previous.slots not in (None, slotframe.slots)
        or max(taken) >= slotframe.slots
        or (ends_early and not previous.slots)
    ):
        had = f"had {previous.slots} slots" if previous.slots else f"uses the slots up to {max(taken)}"
        _warn(
            f"the previous schedule {had}, and this one has {slotframe.slots}; set slots to keep its length"
        )
    elif not previous.slots and not network.tsch.slots:
        notes.append(
            f"the previous table does not state its length, and uses the slots up to {max(taken)}; "
            f"if it did not have {slotframe.slots}, set slots"
        )
    cells = int((best.offset != NO_CELL).sum())
    if slotframe.period_s is None and cells > 2 * len(previous):
        notes.append(
            f"the number of cells grew from {len(previous)} to {cells}; "
            "if the previous schedule was made with period_s, set it again"
        )
    if (
        previous.hopping not in (None, slotframe.hopping)
        or max(cell.offset for cell in previous) >= slotframe.offsets
    ):
        _warn(
            "the previous schedule was made for another hopping sequence "
            f"than these {slotframe.offsets} channels"
        )
    return notes


def _warn(warning: str) -> None:
    warnings.warn(warning, InputWarning, stacklevel=4)
