"""A parameterized problem that is compiled once, and solved again and again with a new α.

cvxpy's own way, disciplined parametrized programming (DPP), takes memory for every variable times every
parameter. But α reaches the solver only through (12): as the cost vector, or in (20) as a row. So the problem
is compiled with a huge sentinel value in the place of α, which shows its indices in the solver's data, and
the factor that cvxpy gave it. A step writes the true values there.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from copy import copy
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np

from dcp_alloc.support.arrays import Floats, Ints

# The n-th minorant's sentinel is this to the power n. A power of two divides out with no rounding.
SENTINEL = 2.0**300
# The solvers' matrices, each with its right side.
RIGHT_SIDES = {"A": "b", "G": "h"}


class Minorant(Protocol):
    """What is needed here of `base.Minorant`."""

    parameters: tuple[cp.Parameter, cp.Parameter]

    def with_sentinel(self, sentinel: float) -> AbstractContextManager[None]: ...

    def affine(self) -> tuple[Floats, float]: ...


class Location(NamedTuple):
    """Where `factor` times a minorant stands in a solver's data: in the cost "c", or in a row of a matrix."""

    minorant: Minorant
    factor: float
    key: str
    entries: Ints
    row: int | None


class Compilation(NamedTuple):
    data: dict[str, Any]
    chain: Any
    inverse: Any
    locations: list[Location]


class Compiled:
    """`problem`, with its data for each solver that has been asked for.

    Args:
        minorants: Those that the problem may hold. If any other parameter changes, it is compiled again.
    """

    def __init__(self, problem: cp.Problem, minorants: Sequence[Minorant] = (), *, gp: bool) -> None:
        self.problem = problem
        self._gp = gp
        present = {parameter.id: parameter for parameter in problem.parameters()}
        self._minorants = [minorant for minorant in minorants if minorant.parameters[0].id in present]
        for parameter in (parameter for minorant in self._minorants for parameter in minorant.parameters):
            del present[parameter.id]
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
        data = compilation.data | {
            key: copy(compilation.data[key]) for key in compilation.data.keys() & {"c", "b", "h"}
        }
        for minorant, factor, key, entries, row in compilation.locations:
            slope, intercept = minorant.affine()
            if row is None:
                data[key][entries] = factor * slope
            else:
                data[key].data[entries] = factor * slope
                data[RIGHT_SIDES[key]][row] -= factor * intercept
        return compilation._replace(data=data)

    def _compile(self, solver: str) -> Compilation:
        sentinels = [SENTINEL**n for n in range(1, len(self._minorants) + 1)]
        with ExitStack() as stack:
            for minorant, sentinel in zip(self._minorants, sentinels, strict=True):
                stack.enter_context(minorant.with_sentinel(sentinel))
            data, chain, inverse = self.problem.get_problem_data(
                solver.upper(), gp=self._gp, ignore_dpp=True, solver_opts={}
            )
        locations = [
            location
            for minorant, sentinel in zip(self._minorants, sentinels, strict=True)
            for location in _locations(data, minorant, sentinel)
        ]
        return Compilation(data, chain, inverse, locations)


def _locations(data: dict[str, Any], minorant: Minorant, sentinel: float) -> Iterator[Location]:
    def marked(values: Any) -> Ints:
        return np.flatnonzero(
            (abs(values) > sentinel / SENTINEL**0.5) & (abs(values) < sentinel * SENTINEL**0.5)
        )

    if len(entries := marked(data["c"])):
        yield Location(minorant, data["c"][entries[0]] / sentinel, "c", entries, None)
    for key in RIGHT_SIDES:
        if (matrix := data.get(key)) is not None:  # by columns, so a row's entries are in the order of β
            entries = marked(matrix.data)
            for row in np.unique(matrix.indices[entries]):
                in_row = entries[matrix.indices[entries] == row]
                yield Location(minorant, matrix.data[in_row[0]] / sentinel, key, in_row, int(row))
