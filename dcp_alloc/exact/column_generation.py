"""Column generation: solve the master's linear relaxation over all feasible sets, without listing them.

1. Solve the restricted master, which has only some of the columns.
2. At its dual prices, find each channel's best set and each link's best count.
3. Add those that would improve it, and repeat until there are none.

Step 2 gives a Lagrangian bound in every round, so the work can stop at any time.
"""

from collections.abc import Callable

import numpy as np

from dcp_alloc.exact.lagrangian import Bounds, Goal, LagrangianBound
from dcp_alloc.exact.master import Master, MasterSolution
from dcp_alloc.model.feasibility import Scaled, powers_of_valid
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.search.pricing import Pricer, Sets
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

# The nodes of branch and bound for heuristic pricing. Exact pricing follows only once that finds nothing.
HEURISTIC_NODES = 1000
# A column must beat the linear program's own tolerance, or it would be added for ever.
MIN_REDUCED_PROFIT = 1e-7
# The master keeps this many sets for each of its channels and links, and is cut back at twice as many.
SETS_PER_ROW = 8
# With a plan's sets, each link gets the counts up to this many above its own.
EXTRA_COUNTS = 2


class ColumnGeneration:
    """The master and the pricer, which serve one goal after another."""

    def __init__(self, scaled: Scaled, arrays: NetworkArrays, bounds: Bounds, clock: Clock) -> None:
        self.scaled = scaled
        self.arrays = arrays
        self.bounds = bounds
        self.clock = clock
        self.pricer = Pricer(arrays, clock)
        self.master = Master(arrays, len(scaled.network.nodes), clock, bounds.linear)

    def add_plan(self, use: Mask) -> None:
        """Add the columns of a valid plan."""
        self.master.add_sets(Sets.of_plan(powers_of_valid(self.scaled, use)))
        count = np.arange(self.bounds.max_count.max() + 1)
        likely = (count <= use.sum(axis=1, keepdims=True) + EXTRA_COUNTS) | self.master.capped[:, None]
        self.master.add_counts(likely & (count <= self.bounds.max_count[:, None]))

    def run(
        self, goal: Goal, *, rounds: int, node_limit: int, should_stop: Callable[[], bool]
    ) -> LagrangianBound | None:
        """Add columns until none is missing. Every round's bound is recorded, and the best is returned."""
        self.master.set_goal(goal)
        best = None
        nodes = HEURISTIC_NODES
        for rounds_left in range(rounds, 0, -1):
            solution = None if self.clock.stop_if_expired() else self.master.solve_relaxation(primal=True)
            if solution is None:
                break
            max_sets = SETS_PER_ROW * sum(self.arrays.held.shape)
            if len(self.master.sets.channel) > 2 * max_sets:
                self.master.drop_sets(max_sets)

            cutoff = solution.channel_price + MIN_REDUCED_PROFIT
            added, set_bounds = self.price(solution, cutoff, nodes if rounds_left > 1 else node_limit)
            found = self.bounds.at(solution.prices, set_bounds)
            self.bounds.record_inequality(found.prices.measures, found.total)
            if not added and (set_bounds <= cutoff).all():
                return found._replace(converged=True)
            if best is None or _bound_on(goal, found) < _bound_on(goal, best):
                best = found
            if should_stop() or (not added and nodes == node_limit):
                break
            if not added:
                nodes = node_limit
        return best

    def price(
        self, solution: MasterSolution, cutoff: Floats, node_limit: int, *, budget_used: Floats | float = 0.0
    ) -> tuple[int, Floats]:
        """Add each channel's best set and each link's best count. Returns how many, and set bounds."""
        reward, power_price = self.bounds.pricing_coefficients(solution.prices)
        sets, set_bounds = self.pricer.search(
            reward, power_price, cutoff, node_limit, budget_used=budget_used
        )
        value = solution.prices.count_values(self.bounds.weight, self.bounds.max_count)
        best_counts = np.arange(value.shape[1]) == value.argmax(axis=1)[:, None]
        return self.master.add_sets(sets) + self.master.add_counts(best_counts), set_bounds


def _bound_on(goal: Goal, found: LagrangianBound) -> float:
    return float(goal.bound_from(found.prices.measures, found.total))
