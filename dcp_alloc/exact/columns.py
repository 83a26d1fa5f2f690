"""Column generation, and the dive that turns its fractional solution into a plan."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dcp_alloc.exact.bounds import Bounds, Goal, Prices
from dcp_alloc.exact.master import Master, Solution
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.powers import BUDGET, powers_of_valid, reassigned
from dcp_alloc.search.local import LocalSearch
from dcp_alloc.search.pricing import Pricer, Sets

QUICK_NODES = 1000
# A column must beat the linear program's own tolerance, or it would be added for ever.
WORTH_ADDING = 1e-7
# Sets kept in the master, for each of its channels and links.
POOL = 8


class Relaxed(NamedTuple):
    """Prices, the bound that they prove on each channel's sets, and so on the worth of any plan.

    Attributes:
        settled: No set is missing, and that is proved.
    """

    prices: Prices
    best_sets: Floats
    total: float
    settled: bool


class Columns:
    """The linear master over all sets, of which it holds only those that were of use."""

    def __init__(self, search: LocalSearch, bounds: Bounds) -> None:
        self.scaled, self.tables, self.clock, self.bounds = search.scaled, search.tables, search.clock, bounds
        self.pricer = Pricer(self.tables, self.clock)
        self.master = Master(self.tables, len(self.scaled.network.nodes), self.clock)

    def add_plan(self, use: Mask) -> None:
        master = self.master
        master.add_sets(Sets.of_plan(powers_of_valid(self.scaled, use)))
        count = np.arange(self.bounds.most.max() + 1)
        likely = (count <= use.sum(axis=1, keepdims=True) + 2) | master.capped[:, None]
        master.add_counts(likely & (count <= self.bounds.most[:, None]))

    def generate(self, goal: Goal, rounds: int, node_limit: int, done: Callable[[], bool]) -> Relaxed | None:
        """Add columns until none is missing, `done`, or `rounds` are spent. Every round leaves a cut."""
        self.master.aim(goal)
        best, nodes = None, QUICK_NODES
        for left in range(rounds, 0, -1):
            solution = None if self.clock.expired() else self.master.solve(primal=True)
            if solution is None:
                break
            pool = POOL * sum(self.tables.held.shape)
            if len(self.master.sets.channel) > 2 * pool:
                self.master.drop_sets(pool)
            prices = solution.prices
            floor = solution.channel_price + WORTH_ADDING
            added, best_sets = self._price(solution, floor, nodes if left > 1 else node_limit)
            total = self.bounds.total(prices, best_sets)
            self.bounds.record(prices.measures, total)
            bound = goal.bound_from(prices.measures, total)
            settled = not added and (best_sets <= floor).all()
            if best is None or settled or bound < goal.bound_from(best.prices.measures, best.total):
                best = Relaxed(prices, best_sets, total, bool(settled))
            if done() or settled or (not added and nodes == node_limit):
                break
            nodes = nodes if added else node_limit
        return best

    def dive(self, steps: int, rng: np.random.Generator | None) -> Mask:
        """Pin the surest channels to their sets, price the others again, and repeat. Returns a valid plan."""
        master, network = self.master, self.scaled.network
        power = np.zeros(network.shape)
        quota = -(-len(network.channels) // steps)
        while not self.clock.expired():
            is_open = power.sum(axis=0) == 0
            solution = self._reprice(is_open, self.scaled.spent(power)[network.sender])
            if solution is None:
                break
            share = np.where(is_open[master.sets.channel], solution.share, 0.0)
            used = np.flatnonzero(share > 1e-6)
            if not len(used):
                break
            sureness = share[used] * (rng.lognormal(0, 0.2, len(used)) if rng else 1.0)
            guesses = 0
            for column in used[np.argsort(-sureness, kind="stable")]:
                s, guess = int(master.sets.channel[column]), share[column] < 1 - 1e-6
                if power[:, s].any() or (guess and guesses == quota):
                    continue
                more = reassigned(self.scaled, power, s, np.flatnonzero(master.sets.power[column]))
                master.pin(np.array([column]), float(more is not None), float(more is not None))
                power, guesses = power if more is None else more, guesses + guess
        master.pin(np.arange(len(master.sets.channel)), 0.0, np.inf)
        return power > 0

    def _reprice(self, is_open: Mask, spent: Floats) -> Solution | None:
        """The linear program for the channels that are still open, with the budgets that are left."""
        master = self.master
        too_dear = is_open[master.sets.channel] & (master.sets.power > BUDGET - spent).any(axis=1)
        master.pin(np.flatnonzero(too_dear), 0.0, 0.0)
        solution = master.solve(primal=False)
        for _ in range(2):
            if solution is None:
                break
            floor = np.where(is_open, solution.channel_price + 1e-4, np.inf)
            if not self._price(solution, floor, QUICK_NODES, spent)[0]:
                break
            solution = master.solve(primal=True)
        return solution

    def _price(
        self, solution: Solution, floor: Floats, node_limit: int, spent: Floats | float = 0.0
    ) -> tuple[int, Floats]:
        """Add each channel's best set and each link's best count. Returns how many, and the sets' bounds."""
        sets, best_sets = self.pricer.search(
            *solution.prices.of_sets(self.tables), floor, node_limit, spent=spent
        )
        worth = solution.prices.of_counts(self.bounds.weight, self.bounds.most)
        best_counts = np.arange(worth.shape[1]) == worth.argmax(axis=1)[:, None]
        return self.master.add_sets(sets) + self.master.add_counts(best_counts), best_sets
