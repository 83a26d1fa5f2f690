"""A slotframe that is being filled: which link has which cell, and where a new cell would be feasible."""

import numpy as np

from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.tsch.interference import DIRECTIONS, Interference

# In place of a channel offset: the link has no cell in the slot.
NO_CELL = -1
# Entries of the arrays that `interference_ratio` works on at once: 16 MB.
BATCH_ENTRIES = 2**21


class CellMatrix:
    """
    Attributes:
        offset: (links, slots): each cell's channel offset, or NO_CELL.
        occupancy: (slots,): cells.
    """

    def __init__(self, interference: Interference) -> None:
        self.interference = interference
        self.slotframe = interference.slotframe
        self.offset: Ints = np.full((len(interference.share_node), self.slotframe.slots), NO_CELL)
        self._counts = np.zeros(len(self.offset), dtype=np.int64)
        self.occupancy = np.zeros(self.slotframe.slots, dtype=np.int64)
        self._interference_by_slot: dict[int, Floats] = {}

    @property
    def counts(self) -> Ints:
        """(links,): cells, as they are now."""
        return self._counts.copy()

    def slots_of(self, link: int) -> Ints:
        return np.flatnonzero(self.offset[link] != NO_CELL)

    def add(self, link: int, slot: int, offset: int) -> None:
        change = int(offset != NO_CELL) - int(self.offset[link, slot] != NO_CELL)
        self._counts[link] += change
        self.occupancy[slot] += change
        self.offset[link, slot] = offset
        self._interference_by_slot.pop(slot, None)

    def remove(self, link: int, slot: int) -> None:
        self.add(link, slot, NO_CELL)

    def busy(self, links: Mask) -> Mask:
        """(slots,): one of `links` has a cell there, or the slot is the shared one."""
        busy = np.asarray((self.offset[links] != NO_CELL).any(axis=0))
        busy[0] = True
        return busy

    def interference_ratio(self, link: int, allowed_slots: Mask) -> Floats:
        """(slots, offsets): with a new cell there, the worst ratio in the slot of interference to its limit.

        The cell is feasible up to a ratio of 1. The ratio is inf outside `allowed_slots`.
        """
        ratio = np.where(allowed_slots[:, None], np.zeros(self.slotframe.offsets), np.inf)
        slots = np.flatnonzero(self.occupancy * allowed_slots)
        batches = (
            1
            + int(self.occupancy[slots].sum()) * len(DIRECTIONS) * self.slotframe.offsets**2 // BATCH_ENTRIES
        )
        for batch in filter(len, np.array_split(slots, batches)):
            ratio[batch] = self._ratio_in_used_slots(link, batch)
        return ratio

    def _ratio_in_used_slots(self, link: int, slots: Ints) -> Floats:
        interference = self.interference
        slotframe = self.slotframe
        # The cells that are there, slot by slot.
        which_slot, other = np.nonzero(self.offset[:, slots].T != NO_CELL)
        slot = slots[which_slot]
        offset = self.offset[other, slot]
        first_of_slot = np.flatnonzero(np.diff(which_slot, prepend=-1))
        # (cells, offsets, phases). A cell that shares a node would be evicted, so it does not count.
        counted = slotframe.phases[slot] & ~interference.share_node[link, other, None]
        leak = slotframe.leak[offset] * counted[:, None]

        # At the new cell, from all the others together.
        ratio = interference.received_mw(link, other) / interference.tolerated_mw[:, link, None]
        by_cell = ratio[:, :, slotframe.position] * leak
        suffered = np.add.reduceat(by_cell, first_of_slot, axis=1).max(axis=(0, 3))

        # At each of the others, from the new cell on top of what it has now.
        position = slotframe.position[offset]
        present_mw = np.concatenate([self._interference_in(int(each)) for each in slots], axis=1)
        added_mw = np.take_along_axis(interference.received_mw(other, link), position[None], axis=2)
        tolerated_mw = interference.tolerated_mw[:, other[:, None], position]
        by_cell = (present_mw / tolerated_mw)[:, :, None] + (added_mw / tolerated_mw)[:, :, None] * leak
        caused = np.maximum.reduceat(by_cell.max(axis=(0, 3)), first_of_slot)
        return np.asarray(np.maximum(suffered, caused))

    def _interference_in(self, slot: int) -> Floats:
        if slot not in self._interference_by_slot:
            links = np.flatnonzero(self.offset[:, slot] != NO_CELL)
            self._interference_by_slot[slot] = self.interference.in_slot(
                slot, links, self.offset[links, slot]
            )
        return self._interference_by_slot[slot]
