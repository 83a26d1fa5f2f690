"""An objective in log space, and the concave lower bound on it that each step maximises."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.signomial.amgm import Condenser, Curvature
from dcp_alloc.solvers.compiled import Coefficients
from dcp_alloc.solvers.expressions.affine import affine_map, spread
from dcp_alloc.solvers.expressions.trees import Values, evaluate

# Outside this range of an objective's unit, the solvers need it divided by that.
USUAL_UNIT = (0.99, 1e4)


class CondensedObjective:
    """A concave lower bound on an objective, which `condense` moves so that it touches at a point.

    A greater value is always better here, so a minimised objective is negated.

    Attributes:
        expression, constraints: The bound in log space, and the hypographs that it needs.
        sense: 1 if the objective is maximised, and else -1.
        is_log: The objective is a generalized posynomial, so its logarithm is optimised, as in a GP.
        unit: Its size, which relative tolerances and the price of slack refer to.
    """

    def __init__(
        self, in_logs: cp.Expression, sense: int, values_at: Callable[[Any], Values], *, is_log: bool
    ) -> None:
        self.sense = sense
        self.is_log = is_log
        self.unit = 1.0
        self._values_at = values_at
        self._exact = in_logs if sense > 0 else -in_logs
        self._condenser = Condenser()
        self.expression = self._condenser.bound(self._exact, Curvature.CONCAVE)
        self.constraints = self._condenser.definitions()
        self._inline()

    @property
    def coefficients(self) -> list[Coefficients]:
        return self._condenser.coefficients

    @property
    def solver_scale(self) -> float:
        """What it is multiplied by, to bring it to a size that suits the solvers."""
        return 1.0 if USUAL_UNIT[0] <= self.unit <= USUAL_UNIT[1] else 1 / self.unit

    def condense(self, point: Any) -> None:
        self._condenser.condense(self._values_at(point))

    def at(self, point: Any) -> float:
        """The bound, with the present α."""
        values = self._condenser.at_bounds(self._values_at(point))
        return float(np.asarray(evaluate(self.expression, values)).item())

    def exact(self, point: Any) -> float:
        """The objective itself."""
        return float(np.asarray(evaluate(self._exact, self._values_at(point))).item())

    def as_given(self, point: Any) -> float:
        """The objective with its author's sign and units."""
        value = self.sense * self.exact(point)
        return float(np.exp(value)) if self.is_log else value

    def scale_at(self, point: Any) -> float:
        """The most that it can move when one variable rises by 1."""
        values = self._values_at(point)
        moves = [float(spread(self._exact, values, {key: 1.0})[0]) for key in values]
        return max((move for move in moves if 0 < move < np.inf), default=1.0)

    def _inline(self) -> None:
        """A weighted sum of AM-GM bounds is affine as it stands, and needs no hypograph."""
        if len(self._condenser.hypographs) != 1 or not self.expression.is_affine():
            return
        ((variable, _, minorant),) = self._condenser.hypographs
        inputs, matrix, constant = affine_map(self.expression)
        if minorant and minorant.has_disjoint_rows and len(inputs) == 1 and inputs[0] is variable:
            self.expression = minorant.weighted_sum(matrix.toarray()[0]) + constant[0]
            self.constraints = []
