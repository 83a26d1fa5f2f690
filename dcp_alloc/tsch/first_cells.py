"""One cell for each link, for as much weight as fits: graph colouring under the SINR model, by backtracking.

The first descent is greedy and quick, so a large network has a valid schedule early. A small one is searched
on until no more can fit.
"""

import math
from collections.abc import Iterator

import numpy as np

from dcp_alloc.support.arrays import Ints, Mask
from dcp_alloc.support.clock import Clock
from dcp_alloc.tsch.cell_matrix import NO_CELL, CellMatrix
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.interference import Interference

# Up to this many links, the search backtracks, and tries at most this many cells.
MAX_LINKS_TO_BACKTRACK = 16
MAX_TRIES = 3000
# The emptiest slots are tried first, this many and then ever more at a time.
FIRST_SLOTS = 4
# Seconds after the time limit, or Ctrl-C, for which cells are still placed.
GRACE = 0.6


def first_cells(flows: Flows, interference: Interference, admitted: Mask, clock: Clock) -> Ints:
    """(links, slots): offsets. The `admitted` links come first, and no more than their weight is sought."""
    order = np.lexsort((-flows.weight, flows.hops, ~admitted))
    order = order[flows.deliverable[order]]
    cells = CellMatrix(interference)
    for link in order:
        if clock.stop_if_overdue(GRACE):
            break
        if cell := next(_feasible_cells(cells, flows, link), None):
            cells.add(link, *cell)
    if len(order) > MAX_LINKS_TO_BACKTRACK:
        return cells.offset
    return _searched(flows, interference, order, cells.offset, flows.weight[admitted].sum(), clock)


def _searched(
    flows: Flows, interference: Interference, order: Ints, best: Ints, sought: float, clock: Clock
) -> Ints:
    """Branch and bound, from the plan `best`."""
    cells = CellMatrix(interference)
    best_weight = flows.weight @ (best != NO_CELL).any(axis=1)
    weight_from = np.append(np.cumsum(flows.weight[order][::-1])[::-1], 0.0)
    tries = 0

    def branch(depth: int, weight: float) -> None:
        nonlocal best, best_weight, tries
        if min(weight + weight_from[depth], sought) <= best_weight * (1 + 1e-12):
            return
        if depth == len(order):
            best, best_weight = cells.offset.copy(), weight
            return
        link = order[depth]
        for slot, offset in _feasible_cells(cells, flows, link):
            tries += 1
            if tries > MAX_TRIES or clock.stop_if_expired():
                return
            cells.add(link, slot, offset)
            branch(depth + 1, weight + flows.weight[link])
            cells.remove(link, slot)
        branch(depth + 1, weight)

    branch(0, 0.0)
    return best


def _feasible_cells(cells: CellMatrix, flows: Flows, link: int) -> Iterator[tuple[int, int]]:
    """Slots and offsets, those with little interference first. One empty slot stands for all."""
    next_hop = flows.next_hop[link]
    if next_hop >= 0 and not len(cells.slots_of(next_hop)):
        return
    slotframe = cells.slotframe
    occupancy = cells.occupancy.copy()
    slots = np.flatnonzero(~cells.busy(cells.interference.share_node[link]))
    for slot in slots[occupancy[slots] == 0][:1]:
        yield from ((slot, offset) for offset in range(math.gcd(slotframe.slots, slotframe.offsets)))
    slots = slots[occupancy[slots] > 0]
    slots = slots[np.argsort(occupancy[slots], kind="stable")]
    for batch in filter(len, np.split(slots, FIRST_SLOTS * 4 ** np.arange(4))):
        ratio = cells.interference_ratio(link, np.isin(np.arange(slotframe.slots), batch))
        feasible = np.argwhere(ratio <= 1)
        yield from map(tuple, feasible[np.argsort(ratio[ratio <= 1], kind="stable")].tolist())
