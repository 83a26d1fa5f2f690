"""The loops of the knapsack decomposition and of the beam search, compiled by numba."""

import math
from typing import NamedTuple

from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.search.sweep import SAFE_LIMIT
from dcp_alloc.support.arrays import Floats, Ints

_compiled = compiler(BUDGET, SAFE_LIMIT)


class SetMembers(NamedTuple):
    """The sets of a pool, in compressed rows. Set c has the entries from `first[c]` up to `first[c + 1]`."""

    first: Ints  # (sets + 1,)
    link: Ints  # (entries,)
    sender: Ints  # (entries,)
    power: Floats  # (entries,)
    item: Ints  # (entries,): what it is in its link's knapsack


@_compiled
def choose_sets(
    members: SetMembers,
    first_set: Ints,
    item_price: Floats,
    budget_price: Floats,
    set_value: Floats,
    best_value: Floats,
    item_surplus: Floats,
    budget_slack: Floats,
) -> None:
    """The channels' subproblems: each takes the best of its sets, which begin at its `first_set`.

    The last four are outputs. `set_value` gains each set's items, less its power. `best_value` gets each
    channel's greatest. The chosen sets' items go into `item_surplus`, and their power out of `budget_slack`.
    """
    for s in range(len(best_value)):
        best_value[s] = -math.inf
        chosen = -1
        for c in range(first_set[s], first_set[s + 1]):
            value = set_value[c]
            for j in range(members.first[c], members.first[c + 1]):
                value += item_price[members.item[j]] - budget_price[members.sender[j]] * members.power[j]
            set_value[c] = value
            if value > best_value[s]:
                best_value[s] = value
                chosen = c
        if chosen >= 0:
            for j in range(members.first[chosen], members.first[chosen + 1]):
                item_surplus[members.item[j]] += 1
                budget_slack[members.sender[j]] -= members.power[j]


@_compiled
def solve_knapsack(
    first_item: Ints, size: Ints, price: Floats, min_count: int, table: Floats, item_surplus: Floats
) -> float:
    """One link's subproblem: a multiple-choice knapsack, by dynamic programming over the channels.

    Returns the best value. The chosen items come out of `item_surplus`.

    Args:
        first_item: (channels + 1,), where each channel's items start. They are in order of `size`.
        min_count: No lower count has a finite value.
        table: (channels + 1, counts, grid + 1). The last layer is given: the value of each count. The others
            become the value-to-go from that channel on, by the count so far and the capacity left.
    """
    channels = table.shape[0] - 1
    max_count = table.shape[1] - 1
    grid = table.shape[2] - 1
    for s in range(channels - 1, -1, -1):
        for k in range(max(min_count - (channels - s), 0), min(max_count, s) + 1):
            value = table[s, k]
            if_skipped = table[s + 1, k]
            for capacity in range(grid + 1):
                value[capacity] = if_skipped[capacity]
            if k == max_count:
                continue
            if_taken = table[s + 1, k + 1]
            cheapest = math.inf
            for item in range(first_item[s], first_item[s + 1]):
                if price[item] < cheapest:  # a larger item that costs more too is dominated
                    cheapest = price[item]
                    fitting = value[size[item] :]
                    for left in range(len(fitting)):
                        with_item = if_taken[left] - cheapest
                        fitting[left] = with_item if with_item > fitting[left] else fitting[left]

    # Follow the best choices forward.
    k = 0
    capacity = grid
    for s in range(channels):
        if k == max_count:
            break
        best = table[s + 1, k, capacity]
        chosen = -1
        for item in range(first_item[s], first_item[s + 1]):
            if size[item] <= capacity:
                with_item = table[s + 1, k + 1, capacity - size[item]] - price[item]
                if with_item > best:
                    best = with_item
                    chosen = item
        if chosen >= 0:
            item_surplus[chosen] -= 1
            k += 1
            capacity -= size[chosen]
    return float(table[0, 0, grid])


class Beam(NamedTuple):
    """Partial plans, which have sets for the channels so far."""

    counts: Ints  # (plans, links)
    budget_used: Floats  # (plans, nodes)
    kept: Ints  # (plans,)
    base: Floats  # (plans,): all of the bound but the links' value-to-go
    bound: Floats  # (plans,): on the weighted value of any completion, before `Stage.kept_value_to_go`


class Stage(NamedTuple):
    """One channel's sets, from the least reduced cost up, and what may follow them."""

    sets: Ints
    reduced_cost: Floats
    base_change: Floats  # what each adds to `Beam.base`
    kept: Ints
    value_to_go: Floats  # (links, counts, grid + 1): by a link's count so far, and its capacity left
    sender: Ints  # (links,)
    kept_value_to_go: Floats  # by kept pairs so far: minus the least cost of ending at the goal's limit


@_compiled
def expand(
    members: SetMembers, beam: Beam, stage: Stage, start: int, cutoff: float, bounds: Floats, children: Ints
) -> tuple[int, int]:
    """Extend the plans from `start` on by each set of `stage`, while there is room for the results.

    Those whose bound is above `cutoff` are written to `bounds`, and to `children` as plan × sets + set.
    Returns how many, and the plan to go on from.
    """
    links, counts, cells = stage.value_to_go.shape
    size = 0
    for plan in range(start, len(beam.bound)):
        if size + len(stage.sets) > len(bounds):
            return size, plan
        if beam.bound[plan] <= cutoff:
            continue
        count = beam.counts[plan]
        used = beam.budget_used[plan]
        with_empty_set = beam.base[plan]
        for link in range(links):
            with_empty_set += stage.value_to_go[link, count[link], _capacity(used[stage.sender[link]], cells)]
        for at in range(len(stage.sets)):
            if beam.bound[plan] - stage.reduced_cost[at] <= cutoff:
                break
            bound = (
                with_empty_set
                + stage.base_change[at]
                + stage.kept_value_to_go[beam.kept[plan] + stage.kept[at]]
            )
            for j in range(members.first[stage.sets[at]], members.first[stage.sets[at] + 1]):
                link = members.link[j]
                before = used[members.sender[j]]
                after = before + members.power[j]
                if after > SAFE_LIMIT or count[link] + 1 == counts:
                    bound = -math.inf
                    break
                bound += stage.value_to_go[link, count[link] + 1, _capacity(after, cells)]
                bound -= stage.value_to_go[link, count[link], _capacity(before, cells)]
            if bound > cutoff:
                bounds[size] = bound
                children[size] = plan * len(stage.sets) + at
                size += 1
    return size, len(beam.bound)


@inlined
def _capacity(budget_used: float, cells: int) -> int:
    """What is left of a budget, on the grid."""
    return int((BUDGET - budget_used) * (cells - 1))
