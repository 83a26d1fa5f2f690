"""Where the cells go: spread over the frame, soon before the next hop, and with room to spare for fading.

Links are placed from the sink outward. The links into one node can never share a slot, so theirs is an
assignment problem. In a tree their senders are still free then, so only interference can leave a cell out.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.grid import Grid
from dcp_alloc.tsch.medium import Medium

# What a place costs, against lying a whole spacing away from an even spread, which costs 1.
WAITING = 0.3  # a whole frame until the next hop
CROWDING = 2.0  # no room to spare, which a fade would turn into losses
EVICTING = 50.0  # a kept cell of a link that is yet to be placed
IMPOSSIBLE = 1e9
# A further cell must raise fairness by this share of the weight of the sensor that it is for.
WORTH_A_CELL = 0.02


class Placement:
    """
    Args:
        previous: (links, slots): the offsets of the cells to keep if they fit, and -1 elsewhere.
    """

    def __init__(self, flows: Flows, medium: Medium, previous: Ints, rng: np.random.Generator) -> None:
        self.flows, self.grid, self._previous, self._rng = flows, Grid(medium), previous, rng
        self._slots = np.arange(medium.frame.slots)

    def place(self, counts: Ints) -> None:
        """As many of each link's `counts` as fit."""
        flows, grid, receiver = self.flows, self.grid, self.flows.network.receiver
        outward = np.lexsort((-flows.carries.sum(axis=1), flows.hops))
        for link in outward[(self._previous[outward] >= 0).any(axis=1) & (counts[outward] > 0)]:
            self._keep(link)
            self._thin(link, counts[link])
        waiting = counts > 0
        for node in dict.fromkeys(receiver[outward[waiting[outward]]]):
            siblings = np.flatnonzero(waiting & (receiver == node))
            waiting[siblings] = False
            self._assign(siblings, counts[siblings] - grid.counts[siblings], waiting)

    def trim(self) -> None:
        """Take out the cells that no rate needs. A receiver wakes for each."""
        counts = self.grid.counts
        for link, needed in enumerate(self.flows.needed(self.flows.rates(counts))):
            if needed < counts[link]:
                self._thin(link, needed)

    def fill(self, clock: Clock) -> None:
        """Give the poorest sensor a further cell on each hop that holds it back, for as long as any fit."""
        flows, grid, weight = self.flows, self.grid, self.flows.network.weight
        hopeless, rate = ~flows.through(flows.delivery > 0), flows.rates(grid.counts)
        full = np.zeros(len(rate), dtype=np.bool_)
        while not (hopeless := hopeless | (rate >= flows.most * (1 - 1e-9))).all() and not clock.expired():
            sensor = link = int(
                np.lexsort((flows.hops, -weight, np.where(hopeless, np.inf, rate / weight)))[0]
            )
            (served, fairness), added, hopeless[sensor] = flows.worth(rate), [], True
            while link >= 0 and hopeless[sensor]:
                if flows.carries[link] @ rate > (grid.counts[link] - 0.3) * flows.delivery[link]:
                    if full[link] or (slot := self._add(link)) is None:
                        full[link] = True
                        break
                    added.append((link, slot))
                    more = flows.rates(grid.counts)
                    if flows.worth(more) > (served, fairness + WORTH_A_CELL * weight[sensor]):
                        rate, hopeless[sensor] = more, False
                link = int(flows.onward[link])
            for link, slot in added if hopeless[sensor] else ():
                grid.put(link, slot, -1)

    def _keep(self, link: int) -> None:
        grid, offsets = self.grid, self._previous[link]
        pressure = grid.pressure(link, (offsets >= 0) & ~grid.busy(grid.medium.meet[link]))
        for slot in np.flatnonzero(pressure[self._slots, offsets] <= 1):
            grid.put(link, int(slot), offsets[slot])

    def _thin(self, link: int, count: int) -> None:
        """New cells go before kept ones, and those that leave the smallest hole go first."""
        while len(slots := self.grid.slots_of(link)) > count:
            hole = (np.roll(slots, -1) - np.roll(slots, 1) - 1) % len(self._slots)
            kept = self.grid.offset[link, slots] == self._previous[link, slots]
            self.grid.put(link, int(slots[np.lexsort((hole, kept))[0]]), -1)

    def _add(self, link: int) -> int | None:
        before = self.grid.slots_of(link)
        self._assign(np.array([link]), np.array([1]), np.zeros(len(self.flows.onward), dtype=np.bool_))
        return next((int(slot) for slot in np.setdiff1d(self.grid.slots_of(link), before)), None)

    def _assign(self, links: Ints, missing: Ints, evictable: Mask) -> None:
        grid, costs, places = self.grid, [], []
        start = self._rng.random()
        for rank, (link, count) in enumerate(zip(links[missing > 0], missing[missing > 0], strict=True)):
            meet = grid.medium.meet[link]
            pressure = grid.pressure(link, ~grid.busy(meet & ~evictable))
            offset, least = pressure.argmin(axis=1), pressure.min(axis=1)
            cost = (
                CROWDING * np.sqrt(np.minimum(least, 1))
                + WAITING * self._wait(link)
                + EVICTING * grid.busy(meet)
            )
            # A link's first cell is worth more than any other's second.
            urgency = 1e3 / (grid.counts[link] + np.arange(count) + 0.01)[:, None]
            cost = cost + self._unevenness(link, count, start + rank / len(links)) - urgency - 2 * EVICTING
            costs.append(np.where(least <= 1, cost, IMPOSSIBLE))
            places += [(link, offset)] * count
        if not costs:
            return
        cost = np.minimum(np.vstack(costs), 0.0)  # at no gain, a cell stays out
        for row, slot in zip(*linear_sum_assignment(cost), strict=True):
            if cost[row, slot] < 0:
                link, offset = places[row]
                for other in np.flatnonzero(grid.medium.meet[link] & (grid.offset[:, slot] >= 0)):
                    grid.put(int(other), slot, -1)
                grid.put(link, slot, offset[slot])

    def _unevenness(self, link: int, count: int, phase: float) -> Floats:
        """(count, slots): each slot's distance from where each new cell would best be, in spacings²."""
        slots, there = len(self._slots), self.grid.slots_of(link).astype(np.float64)
        spacing = slots / (len(there) + count)
        aims = list((np.arange(count) + phase) * spacing) if not len(there) else []
        while len(aims) < count:  # the middle of the widest gap
            gaps = np.diff(there, append=there[0] + slots)
            aims.append((there[gaps.argmax()] + gaps.max() / 2) % slots)
            there = np.sort(np.append(there, aims[-1]))
        distance = abs((self._slots - np.array(aims)[:, None] + slots / 2) % slots - slots / 2)
        return np.asarray((distance / spacing) ** 2 * (slots > spacing))

    def _wait(self, link: int) -> Floats:
        """(slots,): the share of a frame that a packet would wait for its next hop."""
        onward = self.flows.onward[link]
        if onward < 0 or not len(later := self.grid.slots_of(onward)):
            return np.zeros(len(self._slots))
        following = np.append(later, later[0] + len(self._slots))[np.searchsorted(later, self._slots)]
        return np.asarray((following - self._slots) / len(self._slots))
