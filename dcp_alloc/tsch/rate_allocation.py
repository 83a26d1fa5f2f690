"""Network utility maximization: proportionally fair rates as a convex program, and its Lagrangian bound.

    maximise    Σ weight × ln(rate)
    subject to  Σ rates that a link carries <= delivery × cells    for each link
                Σ cells of a clique's links <= its capacity        for each clique
                cells >= 1,  rate <= demand

Cells may be fractional here. The links at one node are a clique, with a capacity of one cell a slot. Cliques
of the conflict graph, with one cell for each slot and offset, are added as cutting planes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from dcp_alloc.solvers.calls import Call, Solvers
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock
from dcp_alloc.tsch.flows import Flows

SOLVER_TOLERANCE = 1e-7
# Each round solves the program again, and later ones seldom find a violated clique.
CUTTING_ROUNDS = 6
# A clique is grown from each of this many links, those with the most cells.
CLIQUE_SEEDS = 40
# A clique is violated when its cells exceed its capacity by this factor. Less is not worth another solve.
MIN_VIOLATION = 1.002
# The multiples of a uniform price that `fairness_bound` tries.
PRICE_MULTIPLES = np.geomspace(0.5, 2, 15)


class Cliques(NamedTuple):
    """Sets of links that together can have no more cells than their `capacity`."""

    links: Mask  # (cliques, links)
    capacity: Floats  # (cliques,)

    def extended(self, links: Mask, capacity: float) -> Cliques:
        return Cliques(np.vstack([self.links, links]), np.append(self.capacity, [capacity] * len(links)))

    def fit_one_cell_each(self, served: Mask) -> bool:
        """Whether the `served` links can have one cell each."""
        return bool((self.links @ served.astype(np.int64) <= self.capacity).all())


class RateAllocation(NamedTuple):
    """A solution of the program, with its dual variables. A link that is not served has the rate 0."""

    rate: Floats
    cells: Floats  # that the rates require, which can be less than one
    link_price: Floats
    clique_price: Floats


def allocate_rates(flows: Flows, cliques: Cliques, served: Mask, clock: Clock) -> RateAllocation:
    """Solve the program for the `served` links. Failing that in time, each gets one cell, and no price."""
    mean_weight = flows.weight[served].mean()
    weight = flows.weight[served] / mean_weight
    routing_matrix = flows.routing_matrix[served][:, served]
    rate = cp.Variable(len(weight))
    cells = cp.Variable(len(weight))
    link_capacity = sparse.csr_array(routing_matrix) @ rate <= cp.multiply(flows.delivery[served], cells)
    clique_capacity = sparse.csr_array(cliques.links[:, served]) @ cells <= cliques.capacity
    constraints = [link_capacity, clique_capacity, cells >= 1, rate <= flows.max_rate]
    problem = cp.Problem(cp.Maximize(weight @ cp.log(rate)), constraints)

    found = RateAllocation(
        rate=served.astype(np.float64),
        cells=served.astype(np.float64),
        link_price=np.zeros(len(served)),
        clique_price=np.zeros(len(cliques.capacity)),
    )

    def rate_of(call: Call) -> Floats | None:
        return (
            rate.value if call.has_point and call.status != cp.USER_LIMIT and (rate.value > 0).all() else None
        )

    solvers = Solvers("clarabel", clock)
    if solvers.solve("rates", Compiled(problem, gp=False), SOLVER_TOLERANCE, rate_of) is not None:
        found.rate[served] = rate.value
        found.cells[served] = routing_matrix @ rate.value / flows.delivery[served]
        found.link_price[served] = mean_weight * np.maximum(link_capacity.dual_value, 0)
        found.clique_price[:] = mean_weight * np.maximum(clique_capacity.dual_value, 0)
    return found


def with_clique_cuts(
    flows: Flows,
    cliques: Cliques,
    served: Mask,
    conflicts: Callable[[int], Mask],
    capacity: float,
    clock: Clock,
) -> tuple[Cliques, RateAllocation]:
    """Cutting planes: solve, add the cliques of the conflict graph that exceed `capacity`, and repeat.

    It ends early at a clique that cannot even give each served link one cell. Admission must then be redone.
    """
    for _ in range(CUTTING_ROUNDS):
        found = allocate_rates(flows, cliques, served, clock)
        cells = np.maximum(found.cells, served)
        busiest_first = np.argsort(-cells, kind="stable")
        grown = np.array(
            [_greedy_clique(conflicts, seed, busiest_first, clock) for seed in busiest_first[:CLIQUE_SEEDS]]
        )
        violated = np.unique(grown[grown @ cells > MIN_VIOLATION * capacity], axis=0)
        cliques = cliques.extended(violated, capacity)
        if not len(violated) or not cliques.fit_one_cell_each(served) or clock.stop_if_expired():
            return cliques, found._replace(clique_price=np.pad(found.clique_price, (0, len(violated))))
    return cliques, allocate_rates(flows, cliques, served, clock)


def _greedy_clique(conflicts: Callable[[int], Mask], seed: int, order: Ints, clock: Clock) -> Mask:
    members = np.arange(len(order)) == seed
    candidates = conflicts(seed).copy()
    for link in order:
        if candidates[link]:
            if clock.stop_if_expired():
                break
            members[link] = True
            candidates &= conflicts(link)
    return np.asarray(members)


def fairness_bound(
    flows: Flows, cliques: Cliques, solution: RateAllocation, served_weight: float, slots: int
) -> float:
    """A bound on the fairness of every schedule of these links that serves at least `served_weight`.

    It is the least Lagrangian bound at several prices. Where some flows are left out, the program's prices
    say little of them, and one uniform price on the radios of the sinks can say more.
    """
    sinks = flows.topology.receiver[flows.next_hop < 0]
    at_sink = np.isin(np.arange(len(cliques.capacity)), sinks)  # the first cliques are those of the nodes
    uniform_price = at_sink * served_weight / cliques.capacity[at_sink].sum()
    no_rates = solution._replace(rate=np.zeros(len(solution.rate)))
    prices = [solution, *(no_rates._replace(clique_price=k * uniform_price) for k in PRICE_MULTIPLES)]
    return min(_dual_function(flows, cliques, each, served_weight, slots) for each in prices)


def _dual_function(
    flows: Flows, cliques: Cliques, prices: RateAllocation, served_weight: float, slots: int
) -> float:
    """The maximum of the Lagrangian. It is a bound at any prices, so it does not rest on a solver."""
    able = flows.deliverable
    weight = flows.weight[able]
    delivery = flows.delivery[able]
    priced = prices.clique_price > 0
    cell_price = (prices.clique_price[priced] @ cliques.links[priced])[able]
    # A cell must not earn more than it costs, or the Lagrangian would be unbounded.
    break_even = cell_price / delivery
    link_price = np.where(prices.rate[able] > 0, np.minimum(prices.link_price[able], break_even), break_even)
    path_price = link_price @ flows.sparse_routing_matrix[able][:, able]
    max_rate = np.minimum(flows.max_rate, (slots - 1) * delivery)
    rate = np.minimum(weight / np.maximum(path_price, 1e-300), max_rate)
    # Each flow's term, with the one cell that its link must have.
    profit = weight * np.log(rate) - path_price * rate + link_price * delivery - cell_price
    total = prices.clique_price @ cliques.capacity
    if served_weight > weight.sum() - weight.min() / 2:
        total += profit.sum()
    else:  # any flow may be left out, so served weight gets a multiplier too; the best is at a breakpoint
        order = np.argsort(-profit / weight)
        last = order[np.searchsorted(np.cumsum(weight[order])[:-1], served_weight)]
        multiplier = max(-profit[last] / weight[last], 0.0)
        total += np.maximum(profit + multiplier * weight, 0).sum() - multiplier * served_weight
    rounding = 1e-11 * (abs(total) + weight.sum())
    return float(total + rounding)
