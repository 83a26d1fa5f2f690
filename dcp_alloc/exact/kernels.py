"""The compiled loops of `knapsacks` and `beam`."""

import math
from typing import NamedTuple

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import BUDGET
from dcp_alloc.search.compiling import compiler

_compiled = compiler(BUDGET)


class Members(NamedTuple):
    """The sets of a pool as lists. Set c has the entries from `first[c]` up to `first[c + 1]`."""

    first: Ints  # (sets + 1,)
    link: Ints  # (entries,)
    sender: Ints  # (entries,)
    power: Floats  # (entries,)
    item: Ints  # (entries,): what it is in its link's knapsack


@_compiled
def choose(
    members: Members,
    start: Ints,
    price: Floats,
    cost: Floats,
    worth: Floats,
    best: Floats,
    surplus: Floats,
    spare: Floats,
) -> None:
    """Add to each set's `worth` the `price` of its items, less the `cost` of its power. Then take the
    `best` of each channel, whose sets begin at `start`: its items go into `surplus`, and its power out of
    `spare`."""
    for s in range(len(best)):
        best[s], chosen = -math.inf, -1
        for c in range(start[s], start[s + 1]):
            value = worth[c]
            for j in range(members.first[c], members.first[c + 1]):
                value += price[members.item[j]] - cost[members.sender[j]] * members.power[j]
            worth[c] = value
            if value > best[s]:
                best[s], chosen = value, c
        if chosen >= 0:
            for j in range(members.first[chosen], members.first[chosen + 1]):
                surplus[members.item[j]] += 1
                spare[members.sender[j]] -= members.power[j]


@_compiled
def pack(first: Ints, size: Ints, price: Floats, least: int, table: Floats, surplus: Floats) -> float:
    """One link's best choice of at most one item from each channel. Its items come out of `surplus`.

    Args:
        first: (channels + 1,), where each channel's items start. They are in order of `size`.
        least: No lower count has a finite worth.
        table: (channels + 1, counts, grid + 1). The last layer is given: what each count is worth. The others
            become the most that can be had from that channel on, by the count so far and the room left.
    """
    channels, most, grid = table.shape[0] - 1, table.shape[1] - 1, table.shape[2] - 1
    for s in range(channels - 1, -1, -1):
        for k in range(max(least - (channels - s), 0), min(most, s) + 1):
            here, without = table[s, k], table[s + 1, k]
            for room in range(grid + 1):
                here[room] = without[room]
            cheapest = math.inf
            for item in range(first[s], first[s + 1] if k < most else 0):
                if price[item] < cheapest:  # a larger item that is dearer too is of no use
                    cheapest = price[item]
                    fitting, after = here[size[item] :], table[s + 1, k + 1]
                    for room in range(len(fitting)):
                        with_it = after[room] - cheapest
                        fitting[room] = with_it if with_it > fitting[room] else fitting[room]

    k, room = 0, grid
    for s in range(channels):
        best, chosen = table[s + 1, k, room], -1
        for item in range(first[s], first[s + 1] if k < most else 0):
            if size[item] <= room and table[s + 1, k + 1, room - size[item]] - price[item] > best:
                best, chosen = table[s + 1, k + 1, room - size[item]] - price[item], item
        if chosen >= 0:
            surplus[chosen] -= 1
            k, room = k + 1, room - size[chosen]
    return float(table[0, 0, grid])


class Beam(NamedTuple):
    """Plans for the channels so far, from the most hopeful down."""

    counts: Ints  # (plans, links)
    spent: Floats  # (plans, nodes)
    kept: Ints  # (plans,)
    gained: Floats  # (plans,): what their sets are worth beside the items
    hope: Floats  # (plans,): a bound on the worth of the whole plan, but for `Step.steering`


class Step(NamedTuple):
    """One channel's sets, from the least loss up, and what may follow them."""

    sets: Ints
    loss: Floats
    gain: Floats
    kept: Ints
    ahead: Floats  # (links, counts, grid + 1): the most that a link can still get, by count and room left
    sender: Ints  # (links,)
    steering: Floats  # (kept,): what it would cost to end at the goal's floor


@_compiled
def extend(
    members: Members, beam: Beam, step: Step, start: int, floor: float, hopes: Floats, found: Ints
) -> tuple[int, int]:
    """Give the plans from `start` on each set of `step`, while there is room for the results.

    Those whose hope is above `floor` are written to `hopes`, and to `found` as plan × sets + set. Returns how
    many, and the plan to go on from.
    """
    links, counts, cells = step.ahead.shape
    size = 0
    for plan in range(start, len(beam.hope)):
        if size + len(step.sets) > len(hopes):
            return size, plan
        if beam.hope[plan] <= floor:
            continue
        count, spent = beam.counts[plan], beam.spent[plan]
        idle = beam.gained[plan]
        for link in range(links):
            idle += step.ahead[link, count[link], _room(spent[step.sender[link]], cells)]
        for at in range(len(step.sets)):
            if beam.hope[plan] - step.loss[at] <= floor:
                break
            hope = idle + step.gain[at] + step.steering[beam.kept[plan] + step.kept[at]]
            for j in range(members.first[step.sets[at]], members.first[step.sets[at] + 1]):
                link, before = members.link[j], spent[members.sender[j]]
                if before + members.power[j] > (1 + BUDGET) / 2 or count[link] + 1 == counts:
                    hope = -math.inf
                    break
                hope += step.ahead[link, count[link] + 1, _room(before + members.power[j], cells)]
                hope -= step.ahead[link, count[link], _room(before, cells)]
            if hope > floor:
                hopes[size], found[size] = hope, plan * len(step.sets) + at
                size += 1
    return size, len(beam.hope)


@_compiled
def _room(spent: float, cells: int) -> int:
    return int((BUDGET - spent) * (cells - 1))
