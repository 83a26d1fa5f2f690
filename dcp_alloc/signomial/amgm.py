"""Condensation by the AM-GM bound, which is (10) to (12) in the paper. For weights α that sum to 1,

    ln Σ e^a  >=  Σ α (a - ln α),    with equality at α = e^a / Σ e^a.

If each a is affine in the variables, so is the right side: it is the logarithm of a monomial. For f1, a is β.
A lone e^a, outside any logarithm, gets the same bound in the form e^a >= α (1 + a - ln α). With a = ln u,
that also bounds a logarithm from above: -ln u >= 1 - ln α - u / α.

`Condenser` follows the DCP composition rule from the root of an expression down. Where a `log_sum_exp` or an
`exp` stands in a place that needs a concave function, a new variable takes its place, which must stay below
that bound. The result is concave and never above the expression, and touches it at the point of α.
"""

from enum import IntEnum
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.power import Power
from scipy import sparse

from dcp_alloc.solvers.compiled import Coefficients
from dcp_alloc.solvers.expressions.affine import affine_map, is_affine_map, is_fixed
from dcp_alloc.solvers.expressions.printing import function_name
from dcp_alloc.solvers.expressions.trees import (
    Values,
    evaluate,
    flat,
    row_of_each_term,
    shaped,
    stacked,
    with_args,
)
from dcp_alloc.support.arrays import Floats

# Any tangent of e^a is a bound. One is taken within this range of a, so that its slope is a finite number.
TANGENT_RANGE = (-700.0, 50.0)
# Likewise for ln u, whose slope a solver must be able to resolve.
LEAST_TANGENT_POINT = 1e-7
# Where one of these is convex, it rises with the magnitude of each entry of its first argument.
EVEN_ATOMS = ("abs", "huber", "norm1", "norm_inf", "pnorm", "quad_over_lin")


class Minorant:
    """An affine lower bound on each entry, or row, of `log_sum_exp`, `exp` or -`log` of an affine expression.

    Attributes:
        alpha: The slope of each row in each variable that it holds, by row. For f1 it is the α of (11).
        offset: (rows,). α ln α is not affine in α, so DPP needs it as a parameter of its own.
    """

    def __init__(self, atom: cp.log_sum_exp | cp.exp | cp.log) -> None:
        self._kind = type(atom)
        self._shape = atom.shape
        self._variables, self._matrix, self._constant = affine_map(atom.args[0])
        self._row_of_term = row_of_each_term(atom)
        self._entries = self._matrix.tocoo()

        width = self._matrix.shape[1]
        keys = self._row_of_term[self._entries.row] * width + self._entries.col
        keys, self._slope_of_entry = np.unique(keys, return_inverse=True)
        self._row, self._column = np.divmod(keys, width)
        rises = self._kind is not cp.log and bool((self._entries.data >= 0).all())
        self.alpha = cp.Parameter(len(keys), name="alpha", nonneg=rises)
        self.offset = cp.Parameter(atom.size, name="offset")
        self.coefficients = Coefficients(self.alpha, self.offset, self._row, np.ones(atom.size))

    @property
    def has_disjoint_rows(self) -> bool:
        """No two rows hold the same variable."""
        return len(np.unique(self._column)) == len(self._column)

    def expression(self) -> cp.Expression:
        """In the shape of the atom."""
        slopes = np.arange(self.alpha.size)
        sum_by_row = sparse.csr_array(
            (np.ones(len(slopes)), (self._row, slopes)), (self.offset.size, len(slopes))
        )
        return shaped(
            sum_by_row @ cp.multiply(self.alpha, self._variable_of_slope()) + self.offset, self._shape
        )

    def weighted_sum(self, weight: Floats) -> cp.Expression:
        """(12): Σ w α (β - ln α), in place of `expression`. The rows must be disjoint."""
        self.coefficients = self.coefficients._replace(weight=weight)
        return self.alpha @ cp.multiply(weight[self._row], self._variable_of_slope()) + weight @ self.offset

    def condense(self, values: Values) -> None:
        """Set the parameters, so that the bound touches where the variables have `values`."""
        point = np.concatenate([flat(values[id(variable)]) for variable in self._variables])
        a = self._matrix @ point + self._constant
        a = np.nan_to_num(a, posinf=TANGENT_RANGE[1], neginf=TANGENT_RANGE[0])  # outside some domain
        if self._kind is cp.log_sum_exp:
            log_alpha = a - self._log_sums(a)[self._row_of_term]  # (11)
            alpha = np.exp(log_alpha)
            intercept = self._constant - log_alpha
        elif self._kind is cp.exp:
            log_alpha = np.clip(a, *TANGENT_RANGE)
            alpha = np.exp(log_alpha)
            intercept = 1 + self._constant - log_alpha
        else:
            u = np.maximum(a, LEAST_TANGENT_POINT)
            alpha = -1 / u
            intercept = self._constant + u * (np.log(u) - 1)
        self.alpha.value = np.bincount(self._slope_of_entry, alpha[self._entries.row] * self._entries.data)
        self.offset.value = np.bincount(self._row_of_term, alpha * intercept)

    def _log_sums(self, a: Floats) -> Floats:
        total = np.full(self.offset.size, -np.inf)
        np.logaddexp.at(total, self._row_of_term, a)
        return total

    def _variable_of_slope(self) -> cp.Expression:
        variables = stacked(self._variables)
        return (
            variables if np.array_equal(self._column, np.arange(variables.size)) else variables[self._column]
        )


class NotCondensable(Exception):
    """
    Attributes:
        path: The subexpression at fault, and then those that hold it.
    """

    def __init__(self, part: cp.Expression, cause: str) -> None:
        super().__init__(cause)
        self.path = [part]


class Curvature(IntEnum):
    CONCAVE = -1
    CONVEX = 1

    @property
    def opposite(self) -> "Curvature":
        return Curvature(-self)

    def holds_for(self, expression: cp.Expression) -> bool:
        return bool(expression.is_concave() if self == Curvature.CONCAVE else expression.is_convex())


class Hypograph(NamedTuple):
    """`variable <= bound`. The bound is that of `minorant`, if there is one."""

    variable: cp.Variable
    bound: cp.Expression
    minorant: Minorant | None


class Condenser:
    """Condenses expressions in log space. Each hypograph's bound holds only variables that come before it."""

    def __init__(self) -> None:
        self.hypographs: list[Hypograph] = []

    @property
    def coefficients(self) -> list[Coefficients]:
        return [each.minorant.coefficients for each in self.hypographs if each.minorant]

    def definitions(self) -> list[cp.Constraint]:
        return [variable <= bound for variable, bound, _ in self.hypographs]

    def bound(self, expression: cp.Expression, curvature: Curvature) -> cp.Expression:
        """A concave lower bound, or a convex upper bound."""
        if curvature.holds_for(expression):
            return expression
        try:
            bound = self._bound_of_atom(expression, curvature)
        except NotCondensable as error:
            error.path.append(expression)
            raise
        if not curvature.holds_for(bound):
            raise NotCondensable(expression, "is monotone only for a sign that its argument may not keep")
        return bound

    def _bound_of_atom(self, expression: cp.Expression, curvature: Curvature) -> cp.Expression:
        is_concave = curvature == Curvature.CONCAVE
        if is_concave and type(expression) in (cp.log_sum_exp, cp.exp):
            return self._below_am_gm(expression)
        if not is_concave and type(expression) is cp.log:
            return self._above_tangent(expression)
        if not (expression.is_atom_concave() if is_concave else expression.is_atom_convex()):
            if (equal := _by_logarithm(expression)) is not None:
                return self.bound(equal, curvature)
            raise NotCondensable(
                expression, f"must be {curvature.name.lower()} here, and is no sum of exponentials"
            )

        args = []
        for i, arg in enumerate(expression.args):
            if arg.is_affine():
                args.append(arg)
            elif expression.is_incr(i):
                args.append(self.bound(arg, curvature))
            elif expression.is_decr(i):
                args.append(self.bound(arg, curvature.opposite))
            elif is_affine_map(expression):
                return self._by_sign(expression, curvature)
            elif _is_even(expression) and not is_concave:
                args.append(self.bound(cp.maximum(arg, -arg, 0), curvature))
            else:
                raise NotCondensable(expression, "is not monotone in an argument that is not affine")
        return with_args(expression, args)

    def condense(self, values: Values) -> None:
        """Set every α at the point `values`."""
        values = dict(values)
        for variable, bound, minorant in self.hypographs:
            if minorant:
                minorant.condense(values)
            values[id(variable)] = evaluate(bound, values)

    def at_bounds(self, values: Values) -> Values:
        """`values`, with each new variable at its bound."""
        values = dict(values)
        for variable, bound, _ in self.hypographs:
            values[id(variable)] = evaluate(bound, values)
        return values

    def _below_am_gm(self, atom: cp.log_sum_exp | cp.exp) -> cp.Variable:
        (exponent,) = atom.args
        if not exponent.is_affine() or exponent.parameters():  # both atoms rise with it
            exponent = self._below(self.bound(exponent, Curvature.CONCAVE))
        minorant = Minorant(with_args(atom, [exponent]))
        return self._below(minorant.expression(), minorant)

    def _above_tangent(self, atom: cp.log) -> cp.Expression:
        (argument,) = atom.args
        if not argument.is_affine() or argument.parameters():
            argument = -self._below(-self.bound(argument, Curvature.CONVEX))
        minorant = Minorant(with_args(atom, [argument]))
        return -self._below(minorant.expression(), minorant)

    def _below(self, bound: cp.Expression, minorant: Minorant | None = None) -> cp.Variable:
        variable = cp.Variable(bound.shape, name=f"t{len(self.hypographs)}")
        self.hypographs.append(Hypograph(variable, bound, minorant))
        return variable

    def _by_sign(self, expression: cp.Expression, curvature: Curvature) -> cp.Expression:
        """An affine map with coefficients of both signs, as in a signomial."""
        affine = affine_map(expression)
        total = cp.Constant(affine.constant)
        for each, columns in zip(affine.inputs, affine.columns(), strict=True):
            block = affine.matrix[:, columns]
            for part, needed in ((block.maximum(0), curvature), (block.minimum(0), curvature.opposite)):
                if part.count_nonzero():
                    total = total + part @ stacked([self.bound(each, needed)])
        return shaped(total, expression.shape)


def _is_even(atom: cp.Expression) -> bool:
    """A power is even if it is defined everywhere."""
    return function_name(atom) in EVEN_ATOMS or (isinstance(atom, Power) and not atom._domain())


def _by_logarithm(atom: cp.Expression) -> cp.Expression | None:
    """An equal expression in `exp` and `log`, each of which has a bound on both sides."""
    if type(atom) is cp.log1p:
        return cp.log(1 + atom.args[0])
    if isinstance(atom, Power) and is_fixed(atom.p) and atom._domain():  # its argument is not negative
        return cp.exp(atom.p * cp.log(atom.args[0]))
    return None
