"""The master problem, on HiGHS: at most one set for each channel, and one count for each link."""

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dcp_alloc.exact.bounds import FAIRNESS, KEPT, SERVED, Goal, Prices
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import BUDGET
from dcp_alloc.search.pricing import Sets
from dcp_alloc.search.tables import Tables

# What the linear program pays for each unit by which it misses a floor, so that it always has a solution.
SHORTFALL = 1e3


class Solution(NamedTuple):
    value: float
    share: Floats  # (sets,)
    prices: Prices
    channel_price: Floats  # (channels,): what a new set must be worth to be of use


class Master:
    """One HiGHS model, kept alive so that its basis survives new columns and new goals.

    Rows:     channel      Σ sets <= 1
              supply       Σ sets with the link - Σ k counts >= 0, or = 0 under max_channels
              choice       Σ counts of the link <= 1
              budget       Σ power of the sender <= 1
              measure      Σ served weight, fairness or kept - its variable + shortfall >= 0
    Columns:  three measures, three shortfalls, then counts and sets as they are added.
    """

    def __init__(self, tables: Tables, nodes: int, clock: Clock) -> None:
        self._tables, self._clock = tables, clock
        channels, links = tables.held.shape
        self._supply, self._choice, self._budget, self._measure, self._rows = np.cumsum(
            [channels, links, links, nodes, 3]
        )
        self.sets = Sets(np.zeros(0, dtype=np.int64), np.zeros((0, links)))
        self._columns = np.zeros(0, dtype=np.int32)  # of the sets
        self._known: set[bytes] = set()
        self._counts = np.zeros((links, channels + 1), dtype=np.bool_)

        self._highs: Any = highspy.Highs()
        # With more threads, HiGHS would wait for ever in a forked child, which has lost them.
        self._set(output_flag=False, presolve="off", threads=1)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        lower, upper = np.full(self._rows, -np.inf), np.ones(self._rows)
        upper[self._budget :] = BUDGET
        for at_least in (slice(self._supply, self._choice), slice(self._measure, None)):
            lower[at_least], upper[at_least] = 0.0, np.inf
        self.capped = tables.max_channels < channels
        upper[self._supply : self._choice][self.capped] = 0.0
        self._highs.addRows(self._rows, lower, upper, 0, [], [], [])
        measures = np.arange(self._measure, self._rows)
        self._add(measures, np.arange(3), np.full(3, -1.0), 3)
        self._add(measures, np.arange(3), np.full(3, 1.0), 3)

    def aim(self, goal: Goal, *, strict: bool = False) -> None:
        """Set the objective and the floors. Unless `strict`, a floor can be missed at a price."""
        cost = np.concatenate([np.arange(3) == goal.measure, np.full(3, -SHORTFALL)])
        upper = np.concatenate([np.full(3, np.inf), np.zeros(3) if strict else goal.floors])
        six = np.arange(6, dtype=np.int32)
        self._highs.changeColsCost(6, six, cost)
        self._highs.changeColsBounds(6, six, np.concatenate([goal.floors, np.zeros(3)]), upper)

    def add_counts(self, wanted: Mask) -> int:
        """Let link i have k channels wherever `wanted[i, k]`. Returns how many columns are new."""
        link, count = np.nonzero(wanted & ~self._counts[:, : wanted.shape[1]])
        link, count = link[count > 0], count[count > 0]
        self._counts[link, count] = True
        weight, ones = self._tables.weight[link], np.ones(len(link), dtype=np.int64)
        rows = [
            self._supply + link,
            self._choice + link,
            ones * (self._measure + SERVED),
            ones * (self._measure + FAIRNESS),
        ]
        values = np.concatenate([-count, ones, weight, weight * np.log(count)])
        self._add(np.concatenate(rows), np.tile(np.arange(len(link)), 4), values, len(link))
        return len(link)

    def add_sets(self, sets: Sets) -> int:
        """Returns how many columns are new."""
        fresh = {key: i for i, key in enumerate(_keys(sets)) if key not in self._known}
        self._known.update(fresh)
        new = sets.take(np.fromiter(fresh.values(), dtype=np.int64))
        each = np.arange(len(fresh))
        which, link = np.nonzero(new.power)
        kept = ((new.power > 0) & self._tables.held[new.channel]).sum(axis=1)
        rows = [
            new.channel,
            self._supply + link,
            self._budget + self._tables.sender[link],
            np.full(len(each), self._measure + KEPT),
        ]
        values = np.concatenate([np.ones(len(each) + len(link)), new.power[which, link], kept])
        first = self._highs.getNumCol()
        self._add(np.concatenate(rows), np.concatenate([each, which, which, each]), values, len(each))
        self._columns = np.append(self._columns, first + each).astype(np.int32)
        self.sets = Sets.join([self.sets, new])
        return len(each)

    def drop_sets(self, keep: int) -> None:
        """Forget all but the `keep` sets that the last solution priced best. They can be found again."""
        loss = np.abs(self._highs.getSolution().col_dual)
        if len(self._columns) <= keep or len(loss) != self._highs.getNumCol():
            return
        loss = loss[self._columns]
        stay = loss <= max(np.partition(loss, keep)[keep], 1e-9)
        gone = self._columns[~stay]
        self._highs.deleteCols(len(gone), gone)
        self._columns = (self._columns - np.cumsum(~stay))[stay].astype(np.int32)
        self.sets = self.sets.take(np.flatnonzero(stay))
        self._known = set(_keys(self.sets))

    def pin(self, which: Ints, lower: float, upper: float) -> None:
        """Bound the shares of some sets."""
        size = len(which)
        self._highs.changeColsBounds(size, self._columns[which], np.full(size, lower), np.full(size, upper))

    def solve(self, *, primal: bool) -> Solution | None:
        """The linear program. New columns suit the primal simplex, and new bounds the dual."""
        self._run(simplex_strategy=4 if primal else 1)
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            return None
        solution = self._highs.getSolution()
        dual = np.array(solution.row_dual)
        prices = Prices(
            np.maximum(-dual[self._measure :], 0.0),
            np.maximum(-dual[self._supply : self._choice], np.where(self.capped, -np.inf, 0.0)),
            np.maximum(dual[self._budget : self._measure], 0.0),
        )
        share = np.array(solution.col_value)[self._columns]
        return Solution(self._highs.getObjectiveValue(), share, prices, np.maximum(dual[: self._supply], 0.0))

    def solve_whole(
        self, measure: int, above: float, gap: float, node_limit: int
    ) -> tuple[Sets | None, float]:
        """The integer program, for a measure of at least `above`. Returns the best sets, and a bound."""
        highs = self._highs
        columns = np.arange(6, highs.getNumCol(), dtype=np.int32)
        highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), dtype=np.uint8))
        highs.changeColBounds(measure, max(above, 0.0), np.inf)
        # The callback also lets Python see a Ctrl-C.
        highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(bool(self._clock.flag[0])))
        self._run(
            presolve="on",
            mip_rel_gap=0.0,
            mip_abs_gap=gap,
            mip_max_nodes=min(node_limit, highspy.kHighsIInf),
            mip_feasibility_tolerance=1e-8,
            # The dives have done what these would, and they take a third of the time.
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
            mip_heuristic_run_feasibility_jump=False,
        )
        status, info = highs.getModelStatus(), highs.getInfo()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None, above
        chosen = None
        if info.primal_solution_status == highspy.kSolutionStatusFeasible:
            chosen = self.sets.take(
                np.flatnonzero(np.array(highs.getSolution().col_value)[self._columns] > 0.5)
            )
        finished = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kSolutionLimit)
        return chosen, max(above, info.mip_dual_bound) if finished else math.inf

    def _add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike, size: int) -> None:
        matrix = sparse.csc_array((values, (rows, columns)), shape=(self._rows, size))
        matrix.eliminate_zeros()
        zeros = np.zeros(size)
        self._highs.addCols(
            size, zeros, zeros, zeros + np.inf, matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        )

    def _run(self, **options: object) -> None:
        # HiGHS counts its limit over all runs of a model.
        self._set(time_limit=self._highs.getRunTime() + self._clock.remaining + 1e-3, **options)
        if (
            self._highs.run() == highspy.HighsStatus.kError
            and self._highs.getModelStatus() == highspy.HighsModelStatus.kNotset
        ):
            self._set(threads=0)  # other code has started HiGHS's threads, and their number cannot change
            self._highs.run()

    def _set(self, **options: object) -> None:
        for name, value in options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS {self._highs.version()} refuses the option {name} = {value!r}")


def _keys(sets: Sets) -> list[bytes]:
    members = np.packbits(sets.power > 0, axis=1)
    return [channel.tobytes() + row.tobytes() for channel, row in zip(sets.channel, members, strict=True)]
