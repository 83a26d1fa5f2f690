"""A mixed-integer linear program of cvxpy on HiGHS, which cvxpy's own interface could not interrupt."""

from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from dcp_alloc.support.clock import Clock


def solve(problem: cp.Problem, options: dict[str, Any], clock: Clock) -> bool:
    """Whether the variables now hold the best point that HiGHS found before the clock expired."""
    if clock.expired():
        return False
    data, chain, inverse = problem.get_problem_data(cp.HIGHS)
    rows, columns = data["A"].shape
    integer = np.array(data["int_vars_idx"] + data["bool_vars_idx"], dtype=np.int32)
    lower, upper = np.full((2, columns), [[-np.inf], [np.inf]])
    lower[data["bool_vars_idx"]] = 0
    upper[data["bool_vars_idx"]] = 1
    matrix = data["A"].tocsr()
    row_lower = np.where(np.arange(rows) < data["dims"].zero, data["b"], -np.inf)

    highs = highspy.Highs()
    highs.silent()
    highs.addVars(columns, lower, upper)
    highs.changeColsCost(columns, np.arange(columns), data["c"])
    highs.changeColsIntegrality(len(integer), integer, np.full(len(integer), highspy.HighsVarType.kInteger))
    highs.addRows(rows, row_lower, data["b"], matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    _run(highs, clock)
    if not highs.getSolution().value_valid:
        return False
    point = np.array(highs.getSolution().col_value)
    solution = cp.reductions.Solution(cp.OPTIMAL, data["c"] @ point, {inverse[-1]["var_id"]: point}, {}, {})
    problem.unpack(cp.reductions.Chain(reductions=chain.reductions[:-1]).invert(solution, inverse[:-1]))
    return True


def _run(highs: highspy.Highs, clock: Clock) -> None:
    # The callback also lets Python see a Ctrl-C.
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.expired()))
    highs.setOptionValue("time_limit", min(clock.remaining, 1e9) + 1e-3)
    # With more threads HiGHS hangs in a forked child; but if other code has started them, they must stay.
    for threads in (1, 0):
        highs.setOptionValue("threads", threads)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kNotset:
            break
    clock.expired()
