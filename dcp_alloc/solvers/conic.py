"""Conic programs as matrices, for a loop that changes their columns, and for dual points that prove bounds.

    minimise  c x    subject to  A x + s = b,  s in the cones

For any y in the dual cones, y (b - A x) >= 0 at every feasible x. That is all that a bound rests on.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from dcp_alloc.support.arrays import Floats, Ints

ACCURACY = 1e-8
# A sum is 0 if it is within this share of its terms, which is what floating-point rounding leaves.
ROUNDING = 1e-12
REFINEMENTS = 4
# A cone that is not linear keeps its own scale while its greatest entry is within this factor of 1.
WELL_SCALED = 100.0


class Cones(NamedTuple):
    """In the order of their rows."""

    zero: int
    nonnegative: int
    second_order: tuple[int, ...]  # the size of each
    exponential: int
    power: tuple[float, ...]  # the exponent of each

    @property
    def linear(self) -> int:
        return self.zero + self.nonnegative

    @property
    def first_rows(self) -> Ints:
        """Of each cone that is not linear, and then the number of rows."""
        sizes = [*self.second_order, *[3] * (self.exponential + len(self.power))]
        return np.cumsum([self.linear, *sizes])

    def slack_directions(self) -> sparse.csc_array:
        """(rows, slacks): each leads into one cone, and an equality has two."""
        inward = [[1.0] + [0.0] * (size - 1) for size in self.second_order]
        inward += [[-1.0, 1.0, 1.0]] * self.exponential + [[1.0, 1.0, 0.0]] * len(self.power)
        rows = self.first_rows[-1]
        entries = np.concatenate([np.ones(self.linear), *inward])
        columns = np.append(np.arange(self.linear), self.first_rows)
        directions = sparse.csc_array((entries, np.arange(rows), columns), (rows, len(columns) - 1))
        return sparse.hstack([directions, -directions[:, : self.zero]], format="csc")

    def radii(self) -> Ints:
        """The rows whose rise takes a point of the dual cones further inside those that are not linear."""
        ends = np.cumsum([len(self.second_order), self.exponential])
        second_order, exponential, power = np.split(self.first_rows[:-1], ends)
        return np.concatenate([second_order, exponential + 2, power, power + 1])

    def dual_contains(self, y: Floats) -> bool:
        blocks = np.split(y, self.first_rows)[1:-1]
        second_order, others = blocks[: len(self.second_order)], blocks[len(self.second_order) :]
        u, v, w = np.reshape(others[: self.exponential], (-1, 3)).T
        first, second, third = np.reshape(others[self.exponential :], (-1, 3)).T
        alpha = np.array(self.power)
        with np.errstate(all="ignore"):
            in_exponential = np.where(u < 0, -u * np.exp(v / u - 1) <= w, (u == 0) & (v >= 0) & (w >= 0))
            in_power = (first / alpha) ** alpha * (second / (1 - alpha)) ** (1 - alpha) >= abs(third)
        in_second_order = all(np.linalg.norm(block[1:]) <= block[0] for block in second_order)
        is_nonnegative = (y[self.zero : self.linear] >= 0).all()
        return bool(is_nonnegative and in_second_order and in_exponential.all() and in_power.all())


class ConicForm(NamedTuple):
    A: sparse.csc_array
    b: Floats
    cones: Cones


def conic_form(constraints: list[cp.Constraint], variables: list[cp.Variable]) -> ConicForm:
    """`variables` have the first columns, and cvxpy's own follow. No cone may be semidefinite."""
    problem = cp.Problem(cp.Minimize(sum(map(cp.sum, variables))), constraints)
    data, _, _ = problem.get_problem_data(cp.SCS, canon_backend=cp.SCIPY_CANON_BACKEND, ignore_dpp=True)
    dims = data["dims"]
    assert not dims.psd
    first_column = data["param_prob"].var_id_to_col
    ours = np.concatenate([first_column[each.id] + np.arange(each.size) for each in variables])
    order = np.append(ours, np.setdiff1d(np.arange(data["A"].shape[1]), ours))
    cones = Cones(dims.zero, dims.nonneg, tuple(dims.soc), dims.exp, tuple(dims.p3d))
    return ConicForm(sparse.csc_array(data["A"])[:, order], data["b"], cones)


def solve(c: Floats, forms: list[ConicForm], seconds: float) -> tuple[Floats, Floats] | None:
    """By Clarabel, under all of `forms`: x and y, which may be inaccurate. None if it has no point."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.time_limit = seconds
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = ACCURACY
    settings.min_switch_step_length = 0.01
    A = sparse.vstack([form.A for form in forms], format="csc")
    b = np.concatenate([form.b for form in forms])
    cones = [cone for form in forms for cone in _for_clarabel(form.cones)]
    answer = clarabel.DefaultSolver(sparse.csc_array((len(c), len(c))), c, A, b, cones, settings).solve()
    x, y = np.array(answer.x), np.array(answer.z)
    has_point = "Infeasible" not in str(answer.status) and np.isfinite(x).all() and np.isfinite(y).all()
    return (x, y) if has_point else None


def exact_dual(A: sparse.csc_array, total: Floats, cones: Cones, y: Floats) -> Floats | None:
    """A point of the dual cones near y, for which y A is `total` but for rounding. None if none was found.

    Each entry moves in proportion to its size, so that small ones keep their sign.
    """
    weight = np.append(np.full(cones.zero, abs(y).max()), abs(y[cones.zero :]))
    normal = sparse.csc_array(A.T @ sparse.diags_array(weight) @ A)
    factors = splu(sparse.csc_array(normal + sparse.diags_array(1e-13 * normal.diagonal() + 1e-300)))
    for _ in range(REFINEMENTS):
        y = y + weight * (A @ factors.solve(total - y @ A))
    y = np.where((abs(y) < ROUNDING * weight) & (np.arange(len(y)) >= cones.zero), 0.0, y)
    is_exact = (abs(total - y @ A) <= ROUNDING * (abs(y) @ abs(A))).all()
    return y if is_exact and cones.dual_contains(y) else None


def _for_clarabel(cones: Cones) -> list[Any]:
    return [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *(clarabel.ExponentialConeT() for _ in range(cones.exponential)),
        *map(clarabel.PowerConeT, cones.power),
    ]
