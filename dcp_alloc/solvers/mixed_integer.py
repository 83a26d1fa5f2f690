"""A mixed-integer linear program of cvxpy on HiGHS, which cvxpy's own interface could not interrupt."""

import threading
from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from dcp_alloc.solvers.highs import Highs
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock

POLL_SECONDS = 0.05


def solve(problem: cp.Problem, options: dict[str, Any], clock: Clock) -> bool:
    """Whether the variables now hold the best point that HiGHS found before the clock expired."""
    if clock.stop_if_expired():
        return False
    data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    rows, columns = data["A"].shape
    integer = np.array(data["int_vars_idx"] + data["bool_vars_idx"], dtype=np.int32)
    lower, upper = np.full((2, columns), [[-np.inf], [np.inf]])
    lower[data["bool_vars_idx"]] = 0
    upper[data["bool_vars_idx"]] = 1
    matrix = data["A"].tocsr()
    row_lower = np.where(np.arange(rows) < data["dims"].zero, data["b"], -np.inf)

    highs = Highs(**options)
    highs.addVars(columns, lower, upper)
    highs.changeColsCost(columns, np.arange(columns), data["c"])
    highs.changeColsIntegrality(len(integer), integer, np.full(len(integer), highspy.HighsVarType.kInteger))
    highs.addRows(rows, row_lower, data["b"], matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    point = _best_point(highs, clock)
    if point is None:
        return False
    solution = cp.reductions.Solution(cp.OPTIMAL, data["c"] @ point, {inverse[-1]["var_id"]: point}, {}, {})
    problem.unpack(cp.reductions.Chain(reductions=chain.reductions[:-1]).invert(solution, inverse[:-1]))
    return True


def _best_point(highs: Highs, clock: Clock) -> Floats | None:
    """HiGHS runs in a thread, since its sub-MIP heuristics look for no interrupt for seconds at a time.

    When the work must stop, this returns the incumbent at once, and the thread ends at its next callback.
    """
    incumbents: list[Floats] = []
    abandoned = threading.Event()
    highs.cbMipImprovingSolution.subscribe(
        lambda event: incumbents.append(np.array(event.data_out.mip_solution))
    )
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    highs.set_options(time_limit=min(clock.remaining, 1e9) + 1e-3)
    worker = threading.Thread(target=highs.run)
    worker.start()
    try:
        while not clock.stop_if_expired() and worker.is_alive():
            worker.join(POLL_SECONDS)
    finally:
        abandoned.set()
    if not worker.is_alive() and highs.getSolution().value_valid:
        return np.array(highs.getSolution().col_value)
    return incumbents[-1] if incumbents else None
