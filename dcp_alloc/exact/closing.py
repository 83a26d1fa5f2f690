"""Closing the last of the gap: an integer program over a pool."""

import math

from dcp_alloc.exact.columns import Columns
from dcp_alloc.exact.master import Master
from dcp_alloc.exact.pool import Pool
from dcp_alloc.exact.standing import Standing
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.powers import least_powers


def close(columns: Columns, standing: Standing, pool: Pool, node_limit: int) -> Mask | None:
    """Look for the best plan of those that are sought, and record the bound that this proves."""
    goal = standing.goal
    master = Master(columns.tables, len(columns.scaled.network.nodes), columns.clock)
    master.aim(goal, strict=True)
    master.add_sets(pool.sets)
    master.add_counts(pool.counts)
    gap = max(standing.slack, columns.bounds.step(goal.measure)) / 2
    chosen, inside = master.solve_whole(goal.measure, standing.sought, gap, node_limit)
    if inside < math.inf:
        columns.bounds.ceiling(goal, max(inside, float(goal.bound_from(pool.measures, pool.outside))))
    if chosen is None:
        return None
    use = columns.scaled.empty()
    use[:, chosen.channel] = chosen.power.T > 0
    return use if least_powers(columns.scaled, use) is not None else None
