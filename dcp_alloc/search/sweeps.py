"""The compiled sweep of the local search: each channel in turn gets its best set."""

import math

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import BUDGET
from dcp_alloc.search import kernels
from dcp_alloc.search import tables as layouts
from dcp_alloc.search.compiling import compiler
from dcp_alloc.search.kernels import boolean, draw, integer, search_sets, write
from dcp_alloc.search.tables import Aim, Flag, Offer, Stack, Tables, Tally

_compiled = compiler(kernels, layouts, BUDGET)


@_compiled
def sweep(
    tables: Tables,
    tally: Tally,
    aim: Aim,
    order: Ints,
    node_limit: int,
    stop: Flag,
    offer: Offer,
    stack: Stack,
    found: Floats,
) -> int:
    """Give each channel in turn its best set, with the others as they are. Returns how many changed."""
    changed = 0
    for s in order:
        kept_before = tally.kept[0]
        book(tables, tally, s, integer(-1))
        worth = appraise(tables, tally, aim, s, offer)
        floor = max(worth + 1e-13 * abs(worth), 0.0)
        rows, _ = search_sets(tables, s, offer, floor, boolean(False), node_limit, stop, stack, found)
        if not rows and worth < 0:  # the set does not pay for itself, and no other would
            write(stack, integer(0), found[0])
        if rows or worth < 0:
            kept = tally.kept[0]
            for link in range(len(tally.counts)):
                kept += tables.held[s, link] and found[0, link] > 0
            if kept >= min(aim.min_kept, kept_before):
                changed += 1
                for link in range(len(tally.counts)):
                    tally.power[s, link] = found[0, link]
        book(tables, tally, s, integer(1))
    return changed


@_compiled
def book(tables: Tables, tally: Tally, s: int, sign: int) -> None:
    """Put channel `s` into the totals, or take it out."""
    for link in range(len(tally.counts)):
        if tally.power[s, link] > 0:
            tally.counts[link] += sign
            tally.spent[tables.sender[link]] += sign * tally.power[s, link]
            tally.kept[0] += sign * tables.held[s, link]
            for slot in range(tables.ration.shape[1]):
                tally.load[tables.ration[s, slot]] += sign * draw(tables, s, slot, link, tally.power[s, link])


@_compiled
def appraise(tables: Tables, tally: Tally, aim: Aim, s: int, offer: Offer) -> float:
    """Price each link at what channel `s` would add to the plan. Returns the worth of its present set."""
    worth = 0.0
    for slot in range(len(offer.room)):
        offer.room[slot] = (1 + BUDGET) / 2 - tally.load[tables.ration[s, slot]]
    for link in range(len(tally.counts)):
        count = tally.counts[link]
        price = tables.weight[link] * math.log1p(1 / count) if count else 0.0
        price = (price + aim.keeping * tables.held[s, link]) * aim.noise[s, link]
        if not count:
            price += aim.serving[link]
        offer.price[link], offer.cost[link] = price, aim.cost[link]
        # Half of the allowance, so that rounding cannot take a plan past the whole of it.
        offer.cap[link] = (1 + BUDGET) / 2 - tally.spent[tables.sender[link]]
        if count >= tables.max_channels[link]:
            offer.cap[link] = 0.0
        _charge_rent(tables, aim, s, link, offer)
        offer.rank[link] = math.inf if aim.sticky[s, link] else offer.price[link] / tables.crowding[s, link]
        if tally.power[s, link] > 0:
            worth += offer.price[link] - offer.cost[link] * tally.power[s, link]
    return worth


@_compiled
def _charge_rent(tables: Tables, aim: Aim, s: int, link: int, offer: Offer) -> None:
    """A link pays for the rations that it draws on, and can have no more power than they leave."""
    for slot in range(len(offer.room)):
        use, power = tables.ration_use[s, slot, link], tables.ration_power[s, slot, link]
        rent = aim.rent[tables.ration[s, slot]] * aim.rent_share[link]
        offer.price[link] -= rent * use
        offer.cost[link] += rent * power
        if use + power * offer.cap[link] > offer.room[slot]:
            offer.cap[link] = (offer.room[slot] - use) / power if power else 0.0
