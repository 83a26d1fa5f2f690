"""A slotframe that is being filled. It takes a cell only where the schedule stays valid."""

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.tsch.medium import Medium

# Entries of the arrays that `pressure` works on at once.
BATCH = 2**21


class Grid:
    """
    Attributes:
        offset: (links, slots): each cell's offset, and -1 where the link has none.
    """

    def __init__(self, medium: Medium) -> None:
        self.medium, self.frame = medium, medium.frame
        self.offset: Ints = np.full((len(medium.meet), self.frame.slots), -1)
        self._borne: dict[int, Floats] = {}  # by slot, while it does not change

    @property
    def counts(self) -> Ints:
        return np.asarray((self.offset >= 0).sum(axis=1))

    def slots_of(self, link: int) -> Ints:
        return np.flatnonzero(self.offset[link] >= 0)

    def put(self, link: int, slot: int, offset: int) -> None:
        """With an offset of -1, the cell goes."""
        self.offset[link, slot] = offset
        self._borne.pop(slot, None)

    def busy(self, links: Mask) -> Mask:
        """(slots,): one of `links` has a cell there, or the slot is the shared one."""
        return np.asarray((self.offset[links] >= 0).any(axis=0) | (np.arange(self.frame.slots) == 0))

    def pressure(self, link: int, open_: Mask) -> Floats:
        """(slots, offsets): with a new cell there, the greatest share of its room that a cell of the slot
        would have to bear. Above 1, the place is spoilt; it is inf outside the `open_` slots."""
        pressure = np.where(open_[:, None], np.zeros(self.frame.offsets), np.inf)
        taken = (self.offset >= 0) & open_
        slots = np.flatnonzero(taken.any(axis=0))
        parts = 1 + int(taken.sum()) * 2 * self.frame.offsets**2 // BATCH
        for part in filter(len, np.array_split(slots, parts)):
            pressure[part] = self._pressure(link, part)
        return pressure

    def _pressure(self, link: int, slots: Ints) -> Floats:
        medium, frame = self.medium, self.frame
        which, other = np.nonzero(self.offset[:, slots].T >= 0)
        offset, starts = self.offset[other, slots[which]], np.flatnonzero(np.diff(which, prepend=-1))
        # All are (2, cells, offsets, phases). A cell that shares a node would go, so it does not count.
        leak = frame.leak[offset] * (frame.phases[slots[which]] & ~medium.meet[link, other, None])[:, None]
        share = medium.arriving[:, :, link, other] / medium.room[:, :, link, None]
        suffered = np.add.reduceat(share.transpose(0, 2, 1)[:, :, frame.position] * leak, starts, axis=1)

        theirs = frame.position[offset]
        borne = np.concatenate([self._bears(int(slot)) for slot in slots], axis=1)
        arriving, room = (
            medium.arriving[:, theirs, other[:, None], link],
            medium.room[:, theirs, other[:, None]],
        )
        caused = ((borne / room)[:, :, None] + (arriving / room)[:, :, None] * leak).max(axis=(0, 3))
        return np.asarray(np.maximum(suffered.max(axis=(0, 3)), np.maximum.reduceat(caused, starts)))

    def _bears(self, slot: int) -> Floats:
        if slot not in self._borne:
            links = np.flatnonzero(self.offset[:, slot] >= 0)
            self._borne[slot] = self.medium.interference(slot, links, self.offset[links, slot])
        return self._borne[slot]
