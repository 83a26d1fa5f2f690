"""The Lagrangian decomposition by channel, for a formulation whose master is convex: plans, and bounds.

Values are those of the master, of which more is better.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from dcp_alloc.model.feasibility import Scaled, least_powers
from dcp_alloc.power.column_generation import ColumnGeneration, Relaxed
from dcp_alloc.power.diving import dive
from dcp_alloc.power.goal import Goal, MasterProblem
from dcp_alloc.power.master import lagrangian
from dcp_alloc.power.moves import LEAST_POWER
from dcp_alloc.power.pricing import Columns, Limits, Prices
from dcp_alloc.search.greedy_rounding import greedy_rounding, repaired
from dcp_alloc.solvers.conic import ROUNDING
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock


class Decomposition:
    """Holds the columns and the bounds, which all goals share.

    Args:
        tolerance: The share of the master's value that column generation may leave.
    """

    def __init__(
        self,
        scaled: Scaled,
        problem_of: Callable[[Goal], MasterProblem],
        tolerance: float,
        clock: Clock,
        seed: int,
    ) -> None:
        self.generation = ColumnGeneration(scaled, clock, seed)
        self._problem_of = problem_of
        self._tolerance = tolerance
        self._problems: dict[Goal, MasterProblem] = {}
        self._relaxed: dict[Goal, Relaxed] = {}
        self._priced: tuple[Prices, Goal, Floats] | None = None  # of the last pass, with each channel's bound
        self._bounds: list[tuple[Goal, float]] = []

    def relax(self, goal: Goal, plan: Floats, more: Columns | None = None) -> Relaxed | None:
        """The best that links can do by taking turns, as far as the heuristic finds. `plan` meets `goal`."""
        generation = self.generation
        known = [*(each.columns for each in list(self._relaxed.values())[-1:]), *([more] if more else [])]
        columns = Columns.join([generation.first_columns(plan), *known])
        earlier = self._relaxed.pop(goal, None)
        relaxed = generation.run(
            self._problem(goal), self._limits(goal), columns, self._tolerance, earlier=earlier
        )
        if relaxed := relaxed or earlier:
            self._relaxed[goal] = relaxed
        return relaxed

    def dives(self, goal: Goal) -> Iterator[Floats]:
        """Powers on valid channels, from the goal's last relaxation. All but the first choose at random."""
        generation, scaled = self.generation, self.generation.scaled
        arguments = generation, self._problem(goal), self._relaxed[goal], self._limits(goal), self._tolerance
        for done in count():
            power = dive(*arguments, at_random=done > 0)
            use = power > 0
            if least_powers(scaled, use) is None:
                rates = generation.pricer.rates(Columns.of_plan(power)).T
                use = greedy_rounding(
                    scaled, None, rates / np.maximum(use.sum(axis=1, keepdims=True), 1), scaled.empty()
                )
            yield repaired(scaled, None, use, power, generation.clock) * (power + LEAST_POWER)

    def bound(self, goal: Goal) -> float:
        """The least that is proved for the goal; inf if nothing is."""
        return min((bound for of, bound in self._bounds if of.includes(goal)), default=math.inf)

    def prove(self, goal: Goal, wanted: float) -> Columns | None:
        """Try to prove a bound of `wanted`, which is above the relaxation's value, by branch and bound.

        It fails where that finds better columns, which it returns. The bound that it does prove is kept. It
        returns None if the master gave no dual point for a proof.
        """
        generation, problem, limits = self.generation, self._problem(goal), self._limits(goal)
        relaxed: Relaxed | None = self._relaxed[goal]
        if relaxed and problem.is_ratio:  # whose prices depend on the value that is to be excluded
            relaxed = generation.run(
                problem, limits, relaxed.columns, self._tolerance, earlier=relaxed, q=wanted
            )
        if (
            relaxed is None
            or (dual := relaxed.master.exact_dual(relaxed.solution, generation.clock.remaining)) is None
        ):
            return None
        channels = len(limits.high)
        prices, constant = lagrangian(problem, wanted, dual, channels)
        best, values = generation.best_of(relaxed.columns, prices)
        room = max(-constant - values.sum(), self._tolerance * relaxed.size / 10)
        bounds, best, _ = generation.pricer.bound(prices, limits, best, values, 0.97 * room / channels)
        if self._priced and self._priced[1] == goal and np.array_equal(self._priced[0], prices):
            bounds = np.minimum(bounds, self._priced[2])  # for the channels that this pass did not finish
        self._priced = prices, goal, bounds

        terms = abs(bounds).sum() + abs(dual) @ abs(problem.b) + abs(wanted) * problem.constant
        excess = constant + bounds.sum() + 100 * ROUNDING * terms  # of t over wanted × the denominator
        if problem.is_ratio and excess <= 0:
            self._bounds.append((goal, wanted))
        elif problem.constant > 0 and math.isfinite(excess):
            self._bounds.append((goal, wanted + excess / problem.constant))
        return Columns(np.arange(channels), best)

    def _problem(self, goal: Goal) -> MasterProblem:
        if goal not in self._problems:
            self._problems[goal] = self._problem_of(goal)
        return self._problems[goal]

    def _limits(self, goal: Goal) -> Limits:
        """A link that the goal cannot do without must be on, if it has only one channel."""
        scaled = self.generation.scaled
        weight = scaled.network.weight * scaled.to_serve
        is_needed = weight.sum() - weight < goal.min_served * (1 - 1e-9)
        is_required = scaled.usable & (is_needed & (scaled.usable.sum(axis=1) == 1))[:, None]
        return self.generation.pricer.limits._replace(is_required=is_required.T.copy())
