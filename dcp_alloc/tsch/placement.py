"""Cell placement by linear assignment: a slot and a channel offset for each cell that a link is due.

Links are placed from the sink outward. The links into one node can never share a slot, so their cells and the
slots make an assignment problem. In a tree their senders are still free then, so only interference can leave
a cell out. The costs favour cells that are evenly spaced, since queues are short; that come soon before the
next hop's, for latency; and that have little interference, for a margin against fading.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock
from dcp_alloc.tsch.cell_matrix import NO_CELL, CellMatrix
from dcp_alloc.tsch.first_cells import GRACE
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.interference import Interference

# The costs of a slot. Their unit is the cost of lying a whole spacing away from an even spacing.
LATENCY_COST = 0.3  # for waiting a whole slotframe until the next hop
INTERFERENCE_COST = 2.0  # for interference at its limit, which a fade would turn into losses
EVICTION_COST = 50.0  # for taking the slot of a previous cell, whose link is yet to be placed
INFEASIBLE_COST = 1e9
# A cell earns this / (0.01 + the link's cells before it), so a first cell beats any other link's second.
CELL_REWARD = 1e3
# Every cell also earns this, which outweighs the costs of any feasible slot.
BASE_REWARD = 2 * EVICTION_COST

# A further cell must raise fairness by this share of its sensor's weight, since a receiver wakes for each.
MIN_CELL_GAIN = 0.02
# A link with fewer spare cells than this is a bottleneck.
MIN_SPARE_CELLS = 0.3


class Placement:
    """
    Args:
        previous: (links, slots): the offsets of the cells to keep if they are feasible, or NO_CELL.
    """

    def __init__(
        self, flows: Flows, interference: Interference, previous: Ints, rng: np.random.Generator, clock: Clock
    ) -> None:
        self._clock = clock
        self.cells = CellMatrix(interference)
        self._flows = flows
        self._share_node = interference.share_node
        self._previous = previous
        self._rng = rng
        self._slots = np.arange(interference.slotframe.slots)

    def place(self, counts: Ints) -> None:
        """Give each link as many of its `counts` as fit in time. Previous cells are placed first."""
        flows = self._flows
        outward = np.lexsort((-flows.routing_matrix.sum(axis=1), flows.hops))
        outward = outward[counts[outward] > 0]
        for link in outward:
            if (self._previous[link] != NO_CELL).any() and not self._clock.stop_if_overdue(GRACE):
                self._restore_previous(link)
                self._reduce_to(link, counts[link])
        unplaced = counts > 0
        receiver = flows.topology.receiver
        for parent in dict.fromkeys(receiver[outward]):
            siblings = np.flatnonzero(unplaced & (receiver == parent))
            unplaced[siblings] = False
            self._assign(siblings, counts[siblings] - self.cells.counts[siblings], evictable=unplaced)

    def adopt(self, offset: Ints) -> None:
        """Take over the cells of a valid schedule, (links, slots)."""
        for link, slot in np.argwhere(offset != NO_CELL):
            self.cells.add(link, slot, offset[link, slot])

    def remove_unused(self) -> None:
        """Take out the cells that no rate needs. A receiver wakes for each."""
        counts = self.cells.counts
        needed = self._flows.cells_needed(self._flows.rates(counts))
        for link in np.flatnonzero(needed < counts):
            self._reduce_to(int(link), needed[link])

    def remove_stranded(self) -> None:
        """Take out the cells of links behind one that has none."""
        for link in np.flatnonzero(~self._flows.connected(self.cells.counts > 0)):
            self._reduce_to(int(link), 0)

    def fill(self) -> None:
        """Greedy augmentation: raise the lowest rate per weight with further cells, while any fit."""
        flows = self._flows
        rate = flows.rates(self.cells.counts)
        saturated = ~flows.deliverable  # flows that can get no more
        full = np.zeros(len(rate), dtype=np.bool_)  # links for which no slot is left
        while True:
            saturated |= rate >= flows.max_rate * (1 - 1e-9)
            if saturated.all() or self._clock.stop_if_expired():
                return
            rate_per_weight = np.where(saturated, np.inf, rate / flows.weight)
            flow = int(np.lexsort((flows.hops, -flows.weight, rate_per_weight))[0])
            raised = self._raise_rate(flow, rate, full)
            if raised is None:
                saturated[flow] = True
            else:
                rate = raised

    def _raise_rate(self, flow: int, rate: Floats, full: Mask) -> Floats | None:
        """Add a cell at each bottleneck of the flow's path until that pays. If it never does, undo it all."""
        flows = self._flows
        served_weight, fairness = flows.utility(rate)
        to_beat = served_weight, fairness + MIN_CELL_GAIN * flows.weight[flow]
        added = []
        link = flow
        while link >= 0:
            capacity = (self.cells.counts[link] - MIN_SPARE_CELLS) * flows.delivery[link]
            if flows.routing_matrix[link] @ rate > capacity:
                slot = None if full[link] else self._add_cell(link)
                if slot is None:
                    full[link] = True
                    break
                added.append((link, slot))
                raised = flows.rates(self.cells.counts)
                if flows.utility(raised) > to_beat:
                    return raised
            link = int(flows.next_hop[link])
        for link, slot in added:
            self.cells.remove(link, slot)
        return None

    def _restore_previous(self, link: int) -> None:
        offset = self._previous[link]
        allowed = (offset != NO_CELL) & ~self.cells.busy(self._share_node[link])
        ratio = self.cells.interference_ratio(link, allowed)
        for slot in np.flatnonzero(ratio[self._slots, offset] <= 1):
            self.cells.add(link, int(slot), offset[slot])

    def _reduce_to(self, link: int, count: int) -> None:
        """Remove new cells before previous ones, and first those that leave the smallest gap."""
        while len(slots := self.cells.slots_of(link)) > count:
            gap = (np.roll(slots, -1) - np.roll(slots, 1) - 1) % len(self._slots)
            is_previous = self.cells.offset[link, slots] == self._previous[link, slots]
            self.cells.remove(link, int(slots[np.lexsort((gap, is_previous))[0]]))

    def _add_cell(self, link: int) -> int | None:
        """The slot of one more cell for `link`, if there is any."""
        before = self.cells.slots_of(link)
        self._assign(np.array([link]), np.array([1]), evictable=np.zeros(len(self._previous), dtype=np.bool_))
        return next((int(slot) for slot in np.setdiff1d(self.cells.slots_of(link), before)), None)

    def _assign(self, links: Ints, missing: Ints, *, evictable: Mask) -> None:
        """Place the `missing` cells of `links`, which share a node. Those of `evictable` links give way."""
        first_stagger = self._rng.random()
        costs = []
        rows: list[tuple[int, Ints]] = []  # for each cell: its link, and its best offset in each slot
        for rank, (link, count) in enumerate(zip(links[missing > 0], missing[missing > 0], strict=True)):
            if self._clock.stop_if_overdue(GRACE):
                break
            ratio = self.cells.interference_ratio(link, ~self.cells.busy(self._share_node[link] & ~evictable))
            costs.append(self._costs(link, count, ratio.min(axis=1), first_stagger + rank / len(links)))
            rows += [(link, ratio.argmin(axis=1))] * count
        if not costs:
            return
        cost = np.minimum(np.vstack(costs), 0.0)  # a cost of 0 stands for leaving the cell out
        for row, slot in zip(*linear_sum_assignment(cost), strict=True):
            if cost[row, slot] < 0:
                link, offset = rows[row]
                for other in np.flatnonzero(self._share_node[link] & (self.cells.offset[:, slot] != NO_CELL)):
                    self.cells.remove(int(other), slot)
                self.cells.add(link, slot, offset[slot])

    def _costs(self, link: int, count: int, interference_ratio: Floats, stagger: float) -> Floats:
        """(count, slots): the cost of each new cell of `link` in each slot. It is negative where feasible."""
        slot_cost = (
            INTERFERENCE_COST * np.sqrt(np.minimum(interference_ratio, 1))
            + LATENCY_COST * self._wait(link)
            + EVICTION_COST * self.cells.busy(self._share_node[link])
        )
        cells_before = self.cells.counts[link] + np.arange(count)
        reward = CELL_REWARD / (cells_before + 0.01)[:, None]
        cost = slot_cost + self._unevenness(link, count, stagger) - reward - BASE_REWARD
        return np.where(interference_ratio <= 1, cost, INFEASIBLE_COST)

    def _unevenness(self, link: int, count: int, stagger: float) -> Floats:
        """(count, slots): each slot's distance from where each new cell would best be, in spacings²."""
        length = len(self._slots)
        taken = self.cells.slots_of(link).astype(np.float64)
        spacing = length / (len(taken) + count)
        if spacing >= length:  # a single cell is as good anywhere
            return np.zeros((count, length))
        ideal = [] if len(taken) else list((np.arange(count) + stagger) * spacing)
        while len(ideal) < count:  # the middle of the widest gap
            gaps = np.diff(taken, append=taken[0] + length)
            ideal.append((taken[gaps.argmax()] + gaps.max() / 2) % length)
            taken = np.sort(np.append(taken, ideal[-1]))
        distance = abs((self._slots - np.array(ideal)[:, None] + length / 2) % length - length / 2)
        return np.asarray((distance / spacing) ** 2)

    def _wait(self, link: int) -> Floats:
        """(slots,): the share of a slotframe that a packet would wait for its next hop."""
        length = len(self._slots)
        next_hop = self._flows.next_hop[link]
        if next_hop < 0 or not len(its_slots := self.cells.slots_of(next_hop)):
            return np.zeros(length)
        following = np.append(its_slots, its_slots[0] + length)[np.searchsorted(its_slots, self._slots)]
        return np.asarray((following - self._slots) / length)
