"""The restricted master problem: the best way for the known columns of each channel to take turns on it.

Each pair's rate, power and use are then affine in the shares of the columns. Together they are the vector z.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcp_alloc.power.goal import MasterProblem
from dcp_alloc.power.pricing import Prices
from dcp_alloc.solvers import conic
from dcp_alloc.solvers.conic import WELL_SCALED, Cones, ConicForm
from dcp_alloc.support.arrays import Floats, Ints

# A row is met if its slack is below this share of its terms.
NO_SLACK = 1e-6
# A dual point for a proof is sought this far inside its cones, as a share, for each in turn.
DUAL_MARGINS = (0.0, 1e-6, 1e-4, 1e-2)
SCALING_ROUNDS = 8


class Solution(NamedTuple):
    """Of the master that maximises t - q × the denominator. That is Dinkelbach's parametric problem.

    Attributes:
        share: (columns,).
        dual: For each row of the problem.
        has_slack: The columns do not yet meet the constraints.
    """

    q: float
    share: Floats
    numerator: float
    denominator: float
    dual: Floats
    has_slack: bool

    @property
    def value(self) -> float:
        return self.numerator / self.denominator if self.denominator > 0 else 0.0


class Master:
    """For some columns. Rows are scaled by their greatest entries, since powers span many decades.

    Args:
        amounts: (columns, 3, links): each column's rates, powers and use.
        penalty: The price of a scaled row's slack, which keeps the problem feasible.
    """

    def __init__(self, problem: MasterProblem, channel: Ints, amounts: Floats, penalty: float) -> None:
        self._problem = problem
        count, _, links = amounts.shape
        channels = len(problem.denominator) // (3 * links)
        column, kind, link = np.nonzero(amounts)
        entry = (kind * channels + channel[column]) * links + link
        z = sparse.csc_array((amounts[column, kind, link], (entry, column)), (3 * channels * links, count))
        self._denominators = problem.denominator @ z
        on_columns = problem.on_pairs @ z
        self._row_scale, self._other_scale = _scales(problem, on_columns)
        on_others = problem.on_others @ sparse.diags_array(self._other_scale)
        scaled = sparse.diags_array(self._row_scale) @ sparse.hstack([on_columns, on_others], format="csc")
        A = sparse.hstack([scaled, -problem.cones.slack_directions()], format="csc")

        width = A.shape[1]
        self._slacks = np.arange(scaled.shape[1], width)
        self._penalty = penalty
        self.unit = float(self._other_scale[0])  # of t: about the most that one column changes it by
        # The shares of each channel sum to 1. No share and no slack is negative.
        signed = np.append(np.arange(count), self._slacks)
        rows = np.append(channel, channels + np.arange(len(signed)))
        entries = np.append(np.ones(count), -np.ones(len(signed)))
        simplex = sparse.csc_array(
            (entries, (rows, np.append(np.arange(count), signed))), (rows.max() + 1, width)
        )
        self._forms = [
            ConicForm(A, self._row_scale * problem.b, problem.cones),
            ConicForm(
                simplex,
                np.append(np.ones(channels), np.zeros(len(signed))),
                Cones(channels, len(signed), (), 0, ()),
            ),
        ]

    def solve(self, q: float, seconds: float, least_dual: Floats | float = 0.0) -> Solution | None:
        """With `least_dual`, the dual point is that much more than a point of the dual cones."""
        count = len(self._denominators)
        unit = self.unit
        A = self._forms[0].A
        c = np.zeros(A.shape[1])
        c[:count] = q * self._denominators / unit
        c[count] = -1.0
        c[self._slacks] = self._penalty
        c += (least_dual / self._row_scale / unit) @ A
        if (point := conic.solve(c, self._forms, seconds)) is None:
            return None
        x, y = point
        share = np.maximum(x[:count], 0.0)
        denominator = float(self._denominators @ share + self._problem.constant)
        dual = unit * self._row_scale * y[: A.shape[0]] + least_dual
        return Solution(
            q, share, float(unit * x[count]), denominator, dual, bool(x[self._slacks].max() > NO_SLACK)
        )

    def exact_dual(self, solution: Solution, seconds: float) -> Floats | None:
        """A dual point under which x drops out of the Lagrangian, whatever the solver's accuracy was."""
        problem = self._problem
        radii = problem.cones.radii()
        of_t = np.eye(1, problem.on_others.shape[1])[0]
        for margin in DUAL_MARGINS if len(radii) else DUAL_MARGINS[:1]:
            least_dual = np.zeros(len(problem.b))
            least_dual[radii] = margin * solution.dual[radii]
            inside = self.solve(solution.q, seconds, least_dual) if margin else solution
            if (
                inside
                and (dual := conic.exact_dual(problem.on_others, of_t, problem.cones, inside.dual))
                is not None
            ):
                return dual
        return None


def lagrangian(problem: MasterProblem, q: float, dual: Floats, channels: int) -> tuple[Prices, float]:
    """Prices and a constant, for which t - q × the denominator <= prices @ z + constant at every plan."""
    prices = -q * problem.denominator - dual @ problem.on_pairs
    return Prices(*prices.reshape(3, channels, -1)), float(dual @ problem.b - q * problem.constant)


def _scales(problem: MasterProblem, on_columns: sparse.csc_array) -> tuple[Floats, Floats]:
    """Factors on the rows, and on the entries of x. The rows of one cone must share their factor."""
    first_rows = np.append(np.arange(problem.cones.linear), problem.cones.first_rows)
    others = abs(problem.on_others)

    def greatest_in_cone(sizes: Floats) -> Floats:
        return np.repeat(np.maximum.reduceat(sizes, first_rows[:-1]), np.diff(first_rows))

    def other_scale() -> Floats:
        row_scale = np.divide(1.0, size, out=np.zeros(len(size)), where=size > 0)
        greatest = (sparse.diags_array(row_scale) @ others).max(axis=0).toarray().ravel()
        return np.asarray(np.divide(1.0, greatest, out=np.zeros(len(greatest)), where=greatest > 0))

    size = greatest_in_cone(np.maximum(abs(on_columns).max(axis=1).toarray().ravel(), abs(problem.b)))
    of_cones = size[problem.cones.linear :]
    size[problem.cones.linear :] = np.clip(1.0, of_cones / WELL_SCALED, of_cones * WELL_SCALED)
    for _ in range(SCALING_ROUNDS):  # cones that hold only entries of x take their size from those
        if size.all():
            break
        from_others = (others @ sparse.diags_array(other_scale())).max(axis=1).toarray().ravel()
        if not from_others[size == 0].any():
            break
        size = np.where(size > 0, size, greatest_in_cone(from_others))
    scale = other_scale()
    return 1 / np.where(size > 0, size, 1.0), np.where(scale > 0, scale, 1.0)
