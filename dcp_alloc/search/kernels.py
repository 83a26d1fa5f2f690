"""The compiled search for the best set of links on one channel."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import BUDGET
from dcp_alloc.search import tables as layouts
from dcp_alloc.search.compiling import compiler
from dcp_alloc.search.tables import Flag, Offer, Stack, Tables

# Below this a Schur complement is rounding noise: the powers would be 1e12 times the links' own needs.
SINGULAR = 1e-12
# With more candidates, cliques cost more than they prune.
MAX_COVER = 128

# numba compiles a function again for each literal that is passed to it. These hide the literal.
integer = cast(Callable[[int], int], np.int64)
boolean = cast(Callable[[bool], bool], np.bool_)


_compiled = compiler(layouts, BUDGET)


@_compiled
def search_sets(
    tables: Tables,
    s: int,
    offer: Offer,
    floor: float,
    collect: bool,
    node_limit: int,
    stop: Flag,
    stack: Stack,
    found: Floats,
) -> tuple[int, float]:
    """Branch and bound over the sets of links that can share channel `s` and are worth more than `floor`.

    Each set is written to a row of `found`, (rows, links), as its least powers: only the best set, or with
    `collect` all that fit.

    Returns:
        The number of rows written, and a bound on the worth of every set that was not written. The bound
        holds also when the search is cut short. A finished search gives `floor`, or the best set's worth.
    """
    _start(tables, s, offer, collect, stack)
    _cover(tables, s, offer, stack, integer(0))
    rows, nodes, depth = 0, 0, integer(0)
    while depth >= 0:
        at = stack.cursor[depth]
        if at == stack.size[depth] or stack.value[depth] + stack.ceiling[depth, at] <= floor:
            depth -= 1
            continue
        if nodes >= node_limit or stop[0] or (collect and rows == len(found)):
            break
        nodes += 1
        stack.cursor[depth] += 1
        stack.members[depth] = stack.candidates[depth, at]
        if not (
            _climb(tables, s, offer, stack, depth) if tables.levels.size else _substitute(offer, stack, depth)
        ) or not _within_rations(tables, s, offer, stack, depth + 1):
            continue
        _evaluate(offer, stack, depth + 1)
        _narrow(tables, s, offer, collect, stack, depth)
        depth += 1
        _cover(tables, s, offer, stack, depth)
        if stack.value[depth] > floor:
            rows = rows + 1 if collect else 1
            write(stack, depth, found[rows - 1])
            floor = floor if collect else stack.value[depth]

    return rows, max(floor, _unexplored(stack, depth))


@_compiled
def search_channels(
    tables: Tables,
    first: int,
    offers: Offer,
    bound: Floats,
    collect: bool,
    node_limit: int,
    stop: Flag,
    stack: Stack,
    found: Floats,
    rows: Ints,
) -> None:
    """`search_sets` on the channels from `first` on, one for each layer of `found`.

    `offers` has a price and a rank for each channel. `bound` holds the floors, and is overwritten.
    """
    for s in range(first, first + len(found)):
        if bound[s] < math.inf:
            offer = Offer(offers.price[s], offers.cost, offers.cap, offers.rank[s], offers.room)
            rows[s], bound[s] = search_sets(
                tables, s, offer, bound[s], collect, node_limit, stop, stack, found[s - first]
            )


@_compiled
def _unexplored(stack: Stack, depth: int) -> float:
    """A bound on the branches that are still open. Each is also within the bounds of those above it."""
    bound, above = -math.inf, math.inf
    for d in range(depth + 1):
        at = stack.cursor[d]
        if at < stack.size[d]:
            bound = max(bound, min(above, stack.value[d] + stack.ceiling[d, at]))
        if d < depth:
            above = min(above, stack.value[d] + stack.ceiling[d, at - 1])
    return bound


@_compiled
def _promising(offer: Offer, link: int, power: float, collect: bool) -> bool:
    """A link that loses value on joining is never in a best set, since powers only rise."""
    return bool(power <= offer.cap[link] and (collect or offer.price[link] > offer.cost[link] * power))


@_compiled
def _start(tables: Tables, s: int, offer: Offer, collect: bool, stack: Stack) -> None:
    """The empty set, with its candidates in order of rank."""
    size = 0
    for link in range(len(offer.price)):
        if _promising(offer, link, tables.need[s, link], collect):
            at = size
            while at > 0 and offer.rank[stack.candidates[0, at - 1]] < offer.rank[link]:
                stack.candidates[0, at] = stack.candidates[0, at - 1]
                at -= 1
            stack.candidates[0, at] = link
            stack.pivot[0, link], stack.demand[0, link] = 1.0, tables.need[s, link]
            size += 1
    stack.size[0], stack.cursor[0], stack.value[0] = size, 0, 0.0


@_compiled
def _substitute(offer: Offer, stack: Stack, depth: int) -> bool:
    """The least powers with the newest member, by back substitution. False if one exceeds its cap."""
    for d in range(depth, -1, -1):
        member = stack.members[d]
        power = stack.demand[d, member] / stack.pivot[d, member]
        for later in range(d + 1, depth + 1):
            power += stack.upper[stack.members[later], d] * stack.power[depth + 1, later]
        if power > offer.cap[member]:
            return False
        stack.power[depth + 1, d] = power
    return True


@_compiled
def _climb(tables: Tables, s: int, offer: Offer, stack: Stack, depth: int) -> bool:
    """The least levels with the newest member: raise each as far as it must go, until none must.

    The continuous powers are never higher, so what `_narrow` and `_cover` conclude from them still holds.
    """
    power = stack.power[depth + 1]
    for d in range(depth):
        power[d] = stack.power[depth, d]
    power[depth] = 0.0
    raised = True
    while raised:
        raised = False
        for d in range(depth, -1, -1):
            member = stack.members[d]
            required = tables.need[s, member]
            for other in range(depth + 1):
                required += tables.coupling[s, member, stack.members[other]] * power[other]
            if power[d] * BUDGET < required:
                raised, power[d] = True, math.inf
                for level in tables.levels[s, member]:
                    if level * BUDGET >= required:
                        power[d] = level
                        break
                if power[d] > offer.cap[member]:
                    return False
    return True


@_compiled
def _within_rations(tables: Tables, s: int, offer: Offer, stack: Stack, depth: int) -> bool:
    for slot in range(len(offer.room)):
        load = 0.0
        for d in range(depth):
            load += draw(tables, s, slot, stack.members[d], stack.power[depth, d])
        if load > offer.room[slot]:
            return False
    return True


@_compiled
def draw(tables: Tables, s: int, slot: int, link: int, power: float) -> float:
    return float(tables.ration_use[s, slot, link] + tables.ration_power[s, slot, link] * power)


@_compiled
def _evaluate(offer: Offer, stack: Stack, depth: int) -> None:
    stack.value[depth] = 0.0
    for d in range(depth):
        stack.value[depth] += (
            offer.price[stack.members[d]] - offer.cost[stack.members[d]] * stack.power[depth, d]
        )


@_compiled
def _narrow(tables: Tables, s: int, offer: Offer, collect: bool, stack: Stack, depth: int) -> None:
    """Eliminate the newest member from I - F, and pass on the later candidates that still fit."""
    new = stack.members[depth]
    new_pivot = stack.pivot[depth, new]
    new_power = stack.demand[depth, new] / new_pivot
    size = 0
    for at in range(stack.cursor[depth], stack.size[depth]):
        link = stack.candidates[depth, at]
        if tables.clash[s, new, link >> 6] >> np.uint64(link & 63) & np.uint64(1):
            continue
        suffers, causes = tables.coupling[s, link, new], tables.coupling[s, new, link]
        for d in range(depth):
            suffers += stack.lower[link, d] * stack.upper[new, d]
            causes += stack.lower[new, d] * stack.upper[link, d]
        pivot = stack.pivot[depth, link] - suffers * causes / new_pivot
        demand = stack.demand[depth, link] + suffers * new_power
        if pivot > SINGULAR and _promising(offer, link, demand / pivot, collect):
            stack.lower[link, depth], stack.upper[link, depth] = suffers, causes / new_pivot
            stack.pivot[depth + 1, link], stack.demand[depth + 1, link] = pivot, demand
            stack.candidates[depth + 1, size] = link
            size += 1
    stack.size[depth + 1], stack.cursor[depth + 1] = size, 0


@_compiled
def _cover(tables: Tables, s: int, offer: Offer, stack: Stack, depth: int) -> None:
    """Bound each tail of the candidates: spread their prices over cliques, which hold one member at most."""
    words = tables.clash.shape[2]
    cliques, total = 0, 0.0
    worthwhile = depth == 0 or stack.size[depth] <= MAX_COVER
    for at in range(stack.size[depth] - 1, -1, -1):
        link = stack.candidates[depth, at]
        rest = offer.price[link] - offer.cost[link] * stack.demand[depth, link] / stack.pivot[depth, link]
        for clique in range(cliques if worthwhile else 0):
            if rest <= 0:
                break
            if stack.clique_open[clique, link >> 6] >> np.uint64(link & 63) & np.uint64(1):
                rest -= stack.clique_price[clique]
                for word in range(words):
                    stack.clique_open[clique, word] &= tables.clash[s, link, word]
        if rest > 0:
            for word in range(words):
                stack.clique_open[cliques, word] = tables.clash[s, link, word]
            stack.clique_price[cliques] = rest
            cliques += 1
            total += rest
        stack.ceiling[depth, at] = total


@_compiled
def write(stack: Stack, depth: int, row: Floats) -> None:
    for link in range(len(row)):
        row[link] = 0.0
    for d in range(depth):
        row[stack.members[d]] = stack.power[depth, d]
