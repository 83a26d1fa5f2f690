"""Proportionally fair rates as a convex program, the bound that it proves, and whole numbers of cells.

maximise    Σ weight × ln(rate)
subject to  Σ rates that a link carries <= delivery × cells     for each link
            Σ cells of a row's links <= its room                for each node, and each clique of rivals
            cells >= 1,  rate <= what a sensor can use
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.convex import solvers
from dcp_alloc.convex.compiled import Compiled
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.tsch.flows import Flows

CLIQUE_ROUNDS = 6
# The integer program sees ln(rate) by its tangents at these multiples of the relaxed rate.
_STEPS = np.array([1.015, 1.04, 1.08, 1.14, 1.25, 1.4, 1.6, 2, 2.6, 3.5, 6, 15, 33])
TANGENTS = np.concatenate([1 / _STEPS, [1], _STEPS[:-1]])
# In the measure of the gap: how near the integer program must come, and what all cells together cost it.
NEAR, THRIFT = 2e-3, 1e-3


class Rows(NamedTuple):
    """Sets of links, (rows, links), that together have no more cells than `room`."""

    links: Mask
    room: Floats

    def plus(self, links: Mask, room: float) -> "Rows":
        return Rows(np.vstack([self.links, links]), np.append(self.room, [room] * len(links)))


class Relaxed(NamedTuple):
    """The program's solution, with its prices for each link's capacity and for each row."""

    rate: Floats
    cells: Floats
    link_price: Floats
    row_price: Floats


def relaxed(flows: Flows, rows: Rows, served: Mask) -> Relaxed:
    """Links that are not `served` have no cells. If every solver fails, any prices give a true bound."""
    weight = flows.network.weight[served] / flows.network.weight[served].mean()
    rate, cells = cp.Variable(len(weight)), cp.Variable(len(weight))
    carried = sparse.csr_array(flows.carries[served][:, served]) @ rate <= cp.multiply(
        flows.delivery[served], cells
    )
    fitting = sparse.csr_array(rows.links[:, served]) @ cells <= rows.room
    problem = cp.Problem(
        cp.Maximize(weight @ cp.log(rate)), [carried, fitting, cells >= 1, rate <= flows.most]
    )

    found = Relaxed(
        served.astype(np.float64), served.astype(np.float64), np.zeros(len(served)), np.zeros(len(rows.room))
    )
    for solver in solvers.installed():
        call = solvers.call(Compiled(problem, gp=False), solver, solvers.options(solver, 1e-7))
        if call.has_point and (rate.value > 0).all():
            unit = flows.network.weight[served].mean()
            found.rate[served], found.cells[served] = (
                rate.value,
                flows.carries[served][:, served] @ rate.value / flows.delivery[served],
            )
            found.link_price[served], found.row_price[:] = (
                unit * np.maximum(each.dual_value, 0) for each in (carried, fitting)
            )
            break
    return found


def with_cliques(flows: Flows, rows: Rows, served: Mask, rivals: Mask, room: float) -> tuple[Rows, Relaxed]:
    """Add the cliques of `rivals` that the solution overfills. Each has `room` for a cell an offset."""
    for _ in range(CLIQUE_ROUNDS):
        found = relaxed(flows, rows, served)
        cells = np.maximum(found.cells, served)
        order = np.argsort(-cells, kind="stable")
        cliques = np.array([_clique(rivals, first, order) for first in order[:40]])
        cliques = np.unique(cliques[cliques @ cells > 1.002 * room], axis=0)
        if not len(cliques) or (cliques @ served > room).any():
            return rows.plus(cliques, room), found._replace(
                row_price=np.pad(found.row_price, (0, len(cliques)))
            )
        rows = rows.plus(cliques, room)
    return rows, relaxed(flows, rows, served)


def _clique(rivals: Mask, first: int, order: Ints) -> Mask:
    members, open_ = np.arange(len(order)) == first, rivals[first].copy()
    for link in order:
        if open_[link]:
            members[link] = True
            open_ &= rivals[link]
    return np.asarray(members)


def bound(flows: Flows, rows: Rows, prices: Relaxed, served_weight: float, slots: int) -> float:
    """The Lagrangian bound on the fairness of every schedule of these links that serves as much weight.

    It holds for any prices, and is worked out here, so it does not rest on a solver.
    """
    able = flows.through(flows.delivery > 0)
    weight, share = flows.network.weight[able], flows.delivery[able]
    slot_price = (prices.row_price @ rows.links)[able]
    # A cell must not earn more than its slots cost, or a link would want them without end.
    link_price = np.where(
        prices.rate[able] > 0, np.minimum(prices.link_price[able], slot_price / share), slot_price / share
    )
    path_price = link_price @ flows.carries[able][:, able]
    rate = np.minimum(weight / np.maximum(path_price, 1e-300), np.minimum(flows.most, (slots - 1) * share))
    gain = weight * np.log(rate) - path_price * rate + link_price * share - slot_price  # with its first cell
    rooms = prices.row_price @ rows.room
    if served_weight > weight.sum() - weight.min() / 2:
        total = rooms + gain.sum()
    else:  # any sensor may be left out, at a price for served weight
        serving = np.append(np.maximum(-gain / weight, 0), 0)[:, None]
        total = (
            rooms + (np.maximum(gain + serving * weight, 0).sum(axis=1) - serving[:, 0] * served_weight).min()
        )
    return float(total + 1e-11 * (abs(total) + weight.sum()))


def most_served(flows: Flows, rows: Rows, clock: Clock) -> Mask:
    """The greatest weight of links that can have a cell each, none without the links that forward for it."""
    able = flows.through(flows.delivery > 0)
    if (rows.links @ (1 * able) <= rows.room).all():
        return able
    served, weight = cp.Variable(len(able), boolean=True), flows.network.weight
    rules = [served <= able, sparse.csr_array(rows.links) @ served <= rows.room]
    if len(behind := np.flatnonzero(flows.onward >= 0)):
        rules.append(served[behind] <= served[flows.onward[behind]])
    worth = weight / weight.min() + 1e-3 / len(able) * flows.delivery
    if _solved(cp.Problem(cp.Maximize(worth @ served), rules), 1e-6, clock):
        return np.asarray(served.value > 0.5)
    chosen = np.zeros(len(able), dtype=np.bool_)
    for link in np.lexsort((-weight, flows.hops)):
        chosen[link] = able[link] and flows.through(chosen | (np.arange(len(able)) == link))[link]
        chosen[link] &= (rows.links @ (1 * chosen) <= rows.room).all()
    return chosen


def whole_cells(flows: Flows, rows: Rows, near: Relaxed, before: Ints, keeping: float, clock: Clock) -> Ints:
    """The same program with whole cells, for the links that `near` serves.

    Args:
        before: Each link's cells in the previous schedule.
        keeping: What it is worth to have room for all of those, in the measure of the gap.
    """
    served = near.rate > 0
    weight, at = flows.network.weight[served] / flows.network.weight[served].sum(), near.rate[served]
    ratio, log_ratio, kept = (cp.Variable(len(at)) for _ in range(3))  # each rate over its relaxed one
    cells = cp.Variable(len(at), integer=True)
    rules = [
        sparse.csr_array(flows.carries[served][:, served] * at) @ ratio
        <= cp.multiply(flows.delivery[served], cells),
        sparse.csr_array(rows.links[:, served]) @ cells <= rows.room,
        log_ratio[:, None]
        <= ratio[:, None] @ (1 / TANGENTS[None]) + np.tile(np.log(TANGENTS) - 1, (len(at), 1)),
        *(cells >= 1, ratio >= 0, ratio <= flows.most / at, kept <= cells, kept <= before[served]),
    ]
    extras = (
        keeping * cp.sum(kept) / max(before.sum(), 1)
        - THRIFT * cp.sum(cells) / np.maximum(near.cells, served).sum()
    )
    counts = np.maximum(np.floor(near.cells + 1e-6), served).astype(np.int64)
    near_enough = NEAR * min(1.0, len(at) / 30) ** 2  # a small network is soon solved to the last cell
    if _solved(cp.Problem(cp.Maximize(weight @ log_ratio + extras), rules), near_enough, clock):
        counts[served] = np.round(cells.value)
    return counts


def _solved(problem: cp.Problem, gap: float, clock: Clock) -> bool:
    """Effort is counted in nodes, so that a run repeats."""
    options = {"mip_abs_gap": gap, "mip_rel_gap": 0.0, "mip_max_nodes": 100}
    # With more threads HiGHS hangs in a forked child; but if other code has started them, they must stay.
    for threads in (1, 0):
        if clock.expired():
            break
        limits = {"threads": threads, "time_limit": min(clock.remaining, 1e9) + 1e-3}
        if solvers.call(Compiled(problem, gp=False), "highs", options | limits, warm=False).has_point:
            values = [each.violation() for each in problem.constraints]
            return all(np.max(value) < 1e-4 for value in values)
    return False
