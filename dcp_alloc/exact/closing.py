"""Closing the last of the gap: an integer program over every column that a better plan could use.

A plan falls short of the Lagrangian bound by at least what each of its columns falls short of the best on
its channel or link. So a plan within `reach` of the bound uses only columns within `reach` of the best.
"""

import math

from dcp_alloc.exact.bounds import Goal
from dcp_alloc.exact.columns import Columns, Relaxed
from dcp_alloc.exact.master import Master
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.powers import least_powers

MAX_ENTRIES = 2 * 10**7  # sets × links held at once


def close(
    columns: Columns, goal: Goal, relaxed: Relaxed, above: float, gap: float, max_sets: int, node_limit: int
) -> Mask | None:
    """Look for the best plan whose measure is at least `above`, and record the bound that this proves.

    Where there are more than `max_sets` to try, the reach is cut, and so is the proof.
    """
    tables, bounds, network = columns.tables, columns.bounds, columns.scaled.network
    links, channels = network.shape
    unit = relaxed.prices.measures[goal.measure]
    max_sets = min(max_sets, MAX_ENTRIES // links)

    reach = (relaxed.bound - above) * unit + 1e-9
    for _ in range(12):
        floor = relaxed.best_sets - reach
        room = min(max_sets, min(8 * max_sets, MAX_ENTRIES // links) // channels + 1)
        sets, missed = columns.pricer.search(*relaxed.prices.of_sets(tables), floor, 200 * room, collect=room)
        if columns.clock.expired():
            return None
        if len(sets.channel) <= max_sets and (missed <= floor).all():
            break
        reach *= 0.6
    else:
        return None

    master = Master(tables, len(network.nodes), columns.clock)
    master.aim(goal, strict=True)
    master.add_sets(sets)
    worth = relaxed.prices.of_counts(bounds.weight, bounds.most)
    master.add_counts(worth >= worth.max(axis=1, keepdims=True) - reach)
    chosen, inside = master.solve_whole(goal.measure, above, gap, node_limit)
    if inside < math.inf:
        bounds.ceiling(goal, max(inside, relaxed.bound - reach / unit))
    if chosen is None:
        return None
    use = columns.scaled.empty()
    use[:, chosen.channel] = chosen.power.T > 0
    return use if least_powers(columns.scaled, use) is not None else None
