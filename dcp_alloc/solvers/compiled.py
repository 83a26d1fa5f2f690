"""A parameterized problem that is compiled once, and solved again and again with new parameters.

cvxpy's own way, disciplined parametrized programming (DPP), takes memory for every variable times every
parameter. But each α reaches the solver as one entry of its cost vector or of its matrix. So the problem is
compiled with a huge, distinct sentinel value in the place of each α, which shows its index in the solver's
data. A step writes the true values there.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from dcp_alloc.solvers.expressions.gp_atoms import ToLogs
from dcp_alloc.solvers.expressions.trees import substitute, values_hidden
from dcp_alloc.support.arrays import Floats, Ints

# The n-th slope's sentinel is n times this, from 1. No true coefficient comes near its square root.
SENTINEL = 2.0**300
# The solvers' matrices, each with its right side.
RIGHT_SIDES = {"A": "b", "G": "h"}


class Coefficients(NamedTuple):
    """The parameters of some affine functions, weight × (Σ slope × variable + offset), one for each row.

    A constraint must hold them with a factor of ±1, and on variables that have no other coefficient there.
    The objective may hold one such set, with any factor.
    """

    slope: cp.Parameter
    offset: cp.Parameter
    row: Ints  # of each slope
    weight: Floats  # (rows,)


class Locations(NamedTuple):
    """Where slopes stand in one array of a solver's data. Slopes and rows are numbered throughout."""

    entry: Ints
    slope: Ints
    factor: Floats
    # For a matrix, where their offsets go in its right side.
    data_row: Ints
    row: Ints
    sign: Floats


class Compilation(NamedTuple):
    data: dict[str, Any]
    chain: Any
    inverse: Any
    locations: dict[str, Locations]


class Compiled:
    """`problem`, with its data for each solver that has been asked for.

    Args:
        coefficients: Those that the problem may hold. If any other parameter changes, it is compiled again.
    """

    def __init__(self, problem: cp.Problem, coefficients: Sequence[Coefficients] = (), *, gp: bool) -> None:
        self.problem = problem
        self.scs_iterates: dict[str, Floats] = {}  # for a warm start
        self._gp = gp
        present = {parameter.id: parameter for parameter in problem.parameters()}
        self._coefficients = [each for each in coefficients if each.slope.id in present]
        for each in self._coefficients:
            del present[each.slope.id]
            present.pop(each.offset.id, None)
        self._others = list(present.values())
        self._seen: list[Any] = []  # their values at the last compilation
        self._compilations: dict[str, Compilation] = {}

    def is_ready(self, solver: str) -> bool:
        return solver in self._compilations and all(
            np.array_equal(parameter.value, seen)
            for parameter, seen in zip(self._others, self._seen, strict=True)
        )

    def data(self, solver: str) -> Compilation:
        """What `get_problem_data` would give for the parameters as they are. It holds until the next call."""
        if not self.is_ready(solver):
            self._seen = [np.copy(parameter.value) for parameter in self._others]
            if self._others:
                self._compilations.clear()
            self._compilations[solver] = self._compile(solver)
        compilation = self._compilations[solver]
        if not compilation.locations:
            return compilation
        vectors = compilation.data.keys() & {"c", *RIGHT_SIDES.values()}
        data = compilation.data | {key: copy(compilation.data[key]) for key in vectors}
        slopes = np.concatenate([each.weight[each.row] * each.slope.value for each in self._coefficients])
        offsets = np.concatenate([each.weight * each.offset.value for each in self._coefficients])
        for key, at in compilation.locations.items():
            if key == "c":
                data[key][at.entry] = at.factor * slopes[at.slope]
            else:
                data[key].data[at.entry] = at.factor * slopes[at.slope]
                np.subtract.at(data[RIGHT_SIDES[key]], at.data_row, at.sign * offsets[at.row])
        return compilation._replace(data=data)

    def _compile(self, solver: str) -> Compilation:
        constants = {id(parameter): cp.Constant(parameter.value) for parameter in self._others}
        in_objective = {parameter.id for parameter in self.problem.objective.parameters()}
        row_of_slope = np.zeros(0, dtype=np.int64)
        rows = 0
        sentinels_in_objective = 0.0
        for slope, offset, row, weight in self._coefficients:
            counts = weight[row] != 0
            sentinel = SENTINEL * (1 + len(row_of_slope) + np.arange(len(row))) * counts
            constants[id(slope)] = cp.Constant(sentinel / np.where(counts, weight[row], 1.0))
            # A row with no slope cannot be found in the data, but its offset never changes.
            constants[id(offset)] = cp.Constant(
                np.where(np.isin(np.arange(len(weight)), row), 0.0, offset.value)
            )
            row_of_slope = np.append(row_of_slope, rows + row)
            rows += len(weight)
            if slope.id in in_objective:
                sentinels_in_objective += sentinel.sum()

        constraints = [
            substitute(each, constants) if each.parameters() else each for each in self.problem.constraints
        ]
        frozen = cp.Problem(substitute(self.problem.objective, constants), constraints)
        with values_hidden(frozen):
            data, chain, inverse = _problem_data(frozen, solver, gp=self._gp)
        return Compilation(
            data, chain, inverse, _locations(data, row_of_slope, sentinels_in_objective) if rows else {}
        )


def _problem_data(problem: cp.Problem, solver: str, *, gp: bool) -> tuple[dict[str, Any], Any, list[Any]]:
    """As `get_problem_data`, for a problem with no parameters."""
    if gp:
        to_logs = ToLogs()
        in_logs, to_positive = to_logs.apply(problem)
        data, chain, inverse = _problem_data(in_logs, solver, gp=False)
        return data, SolvingChain(reductions=[to_logs, *chain.reductions]), [to_positive, *inverse]
    if solver == "ipopt":
        from dcp_alloc.solvers import ipopt  # casadi is optional

        return ipopt.problem_data(problem)
    data, chain, inverse = problem.get_problem_data(solver.upper(), ignore_dpp=True, solver_opts={})
    return data, chain, inverse


def _locations(
    data: dict[str, Any], row_of_slope: Ints, sentinels_in_objective: float
) -> dict[str, Locations]:
    found = {}
    none = np.zeros(0, dtype=np.int64)
    if len(entry := _sentinels(data["c"])):
        factor = data["c"][entry].sum() / sentinels_in_objective
        slope = _slope_numbers(data["c"][entry] / factor)
        found["c"] = Locations(entry, slope, np.full(len(entry), factor), none, none, np.zeros(0))
    for key in RIGHT_SIDES:
        if (matrix := data.get(key)) is not None and len(entry := _sentinels(matrix.data)):
            slope = _slope_numbers(matrix.data[entry])
            sign = np.sign(matrix.data[entry])
            places = np.array([matrix.indices[entry], row_of_slope[slope]])  # the matrix is stored by columns
            (data_row, row), first = np.unique(places, axis=1, return_index=True)
            found[key] = Locations(entry, slope, sign, data_row, row, sign[first])
    return found


def _sentinels(values: Floats) -> Ints:
    return np.flatnonzero(abs(values) > SENTINEL**0.5)


def _slope_numbers(sentinels: Floats) -> Ints:
    multiples = abs(sentinels) / SENTINEL
    assert np.allclose(multiples, np.rint(multiples), rtol=1e-9), (
        "coefficients were scaled, or added together"
    )
    return np.asarray(np.rint(multiples) - 1, dtype=np.int64)
