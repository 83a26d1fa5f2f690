"""The change of variables of geometric programming, for any expression.

Each positive variable x becomes e^β. A monomial then becomes the exponential of an affine function, and a
posynomial that of a log-sum-exp. An expression may mix these with terms that are in logarithms already.
Every rule is an identity. Atoms are matched by their exact type, since `log1p` is a subclass of `log`.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.reductions import Dgp2Dcp
from scipy import sparse

from dcp_alloc.signomial.products import multiplied_out
from dcp_alloc.solvers.expressions.affine import affine_inputs, affine_map, is_affine_map, is_fixed
from dcp_alloc.solvers.expressions.printing import function_name
from dcp_alloc.solvers.expressions.trees import dense, flat, shaped, stacked, substitute, with_args

# The logarithm of each of these atoms, from the atom and the logarithms of its arguments.
LOG_RULES: dict[str, Callable[..., cp.Expression]] = {
    "abs": lambda _, log: log,
    "multiply": lambda _, left, right: left + right,
    "div_expression": lambda _, left, right: left - right,
    "power": lambda atom, log: atom.p * log,
    "prod": lambda atom, log: cp.sum(log, atom.axis, atom.keepdims),
    "norm1": lambda atom, log: _log_of_norm(atom, log, 1),
    "pnorm": lambda atom, log: _log_of_norm(atom, log, float(atom.p)),
    "norm_inf": lambda atom, log: cp.max(log, atom.axis, atom.keepdims),
    "quad_over_lin": lambda atom, log, divisor: 2 * _log_of_norm(atom, log, 2) - cp.sum(divisor),
    **dict.fromkeys(("max", "min", "maximum", "minimum"), lambda atom, *logs: atom.copy(list(logs))),
}
# For these atoms, cvxpy's own rule for geometric programs gives the logarithm.
LOG_BY_CVXPY = ("mul_expression", "geo_mean", "gmatmul", "cumprod", "xexp", "one_minus_pos")
# For these it gives new variables, which constraints keep above the logarithm.
EPIGRAPH_BY_CVXPY = ("pf_eigenvalue", "eye_minus_inv")
# A positive variable with one of these attributes has no logarithm with the same structure.
STRUCTURES = ("diag", "sparsity", "PSD", "NSD")


def log_sums(weights: Any, logs: cp.Expression) -> cp.Expression:
    """ln(weights @ exp(logs)), for a sparse matrix with no negative entry and no empty row.

    Short rows are padded by splitting their terms into equal parts, so that all make one `log_sum_exp`.
    """
    weights = sparse.csr_array(weights)
    weights.sort_indices()
    counts = np.diff(weights.indptr)[:, None]
    width = counts.max()
    position = np.arange(width) % counts
    copies = width // counts + (position < width % counts)
    entry = weights.indptr[:-1, None] + position
    log_weight = np.log(weights.data[entry] / copies)
    if width == 1:
        return logs[weights.indices] + log_weight[:, 0]
    return cp.log_sum_exp(logs[weights.indices[entry]] + log_weight, axis=1)


class LogSpace:
    """Rewrites the expressions of one model.

    Attributes:
        positive_of: By the id of each new variable: the positive one whose logarithm it is.
        conditions: Constraints that the rewritten expressions need, such as the bounds of a variable.
    """

    def __init__(self) -> None:
        self.positive_of: dict[int, cp.Variable] = {}
        self._log_variables: dict[int, cp.Variable] = {}
        self.forget()

    def forget(self) -> None:
        """Start again, with the same new variables."""
        self.conditions: list[cp.Constraint] = []
        self._assumptions: list[Callable[[], bool]] = []
        # By id. The key itself is kept too, or its id could pass to another node.
        self._logs: dict[int, tuple[Any, cp.Expression | None]] = {}
        self._rewritten: dict[int, tuple[Any, cp.Expression]] = {}

    @property
    def variables(self) -> list[cp.Variable]:
        """The new ones."""
        return list(self._log_variables.values())

    @property
    def is_outdated(self) -> bool:
        """A parameter has changed so that some rewriting no longer holds, as from 1 to 0."""
        return not all(holds() for holds in self._assumptions)

    def rewrite(self, expression: cp.Expression) -> cp.Expression:
        """The same function, in the logarithms of the positive variables."""
        if id(expression) not in self._rewritten:
            self._rewritten[id(expression)] = expression, self._rewrite(expression)
        return self._rewritten[id(expression)][1]

    def log(self, expression: cp.Expression) -> cp.Expression | None:
        """Its logarithm, if it is made of positive terms as a generalized posynomial is; else None."""
        if id(expression) not in self._logs:
            self._logs[id(expression)] = expression, self._log(expression)
        return self._logs[id(expression)][1]

    def logs_of_sides(self, comparison: cp.Constraint) -> tuple[cp.Expression, cp.Expression] | None:
        """If both have one. A comparison of logarithms needs no scale, and its slack is a relative one."""
        lesser, greater = comparison.args
        is_inequality = isinstance(comparison, cp.constraints.Inequality)
        left = self.log(lesser)
        right = self._log_of_factor(greater) if is_inequality else self.log(greater)
        return None if left is None or right is None else (left, right)

    def origin(self, rewritten: cp.Expression) -> cp.Expression | None:
        """The expression that this node, or its exponential, was rewritten from."""
        records = [*self._rewritten.values(), *self._logs.values()]
        return next((given for given, result in records if result is rewritten), None)

    def _rewrite(self, expression: cp.Expression) -> cp.Expression:
        kind = type(expression)
        if expression.is_constant():
            return expression
        if kind in (cp.log, cp.log1p) and (log := self.log(expression.args[0])) is not None:
            return log if kind is cp.log else _log_of_one_plus(log)
        if kind is not cp.exp and (log := self.log(expression)) is not None:
            return cp.exp(log)
        if (equal := multiplied_out(expression, self._is_positive)) is not None:
            return self.rewrite(equal)
        args = [self.rewrite(arg) for arg in expression.args]
        if kind is cp.logistic:
            return _log_of_one_plus(args[0])
        if isinstance(expression, BinaryOperator) and not all(arg.is_affine() for arg in args):
            args = [self._with_sign(arg) for arg in args]
        rewritten = with_args(expression, args)
        return cp.Constant(np.zeros(expression.shape)) if rewritten.is_zero() else rewritten

    def _with_sign(self, factor: cp.Expression) -> cp.Expression:
        """The curvature of a product depends on a factor's sign, so a parameter with none gives its value."""
        if factor.is_constant() and not factor.is_nonneg() and not factor.is_nonpos():
            return cp.Constant(self._value(factor))
        return factor

    def _value(self, constant: Any) -> Any:
        """The rewriting holds only for as long as this value does."""
        if not isinstance(constant, cp.Expression):
            return dense(constant)
        value = np.copy(dense(constant.value))
        if constant.parameters():
            self._assumptions.append(lambda: np.array_equal(dense(constant.value), value))
        return value

    def _log(self, expression: cp.Expression) -> cp.Expression | None:
        if expression.is_constant():
            return self._log_of_constant(expression)
        if isinstance(expression, cp.Variable):
            return self._log_of_variable(expression)
        if type(expression) is cp.exp:
            return self.rewrite(expression.args[0])
        if is_affine_map(expression):
            return self._log_of_sum(expression)
        name = function_name(expression)
        if name == "quad_form":
            vector, matrix = expression.args
            return self.log(cp.sum(cp.multiply(vector, matrix @ vector)))
        if name not in (*LOG_RULES, *LOG_BY_CVXPY, *EPIGRAPH_BY_CVXPY):
            return None
        log_of = self._log_of_factor if _is_product(name, expression) else self.log
        logs = [log_of(arg) for arg in expression.args]
        if any(log is None for log in logs):
            return None
        if name in LOG_RULES:
            return LOG_RULES[name](expression, *logs)
        log = self._log_by_cvxpy(expression, logs)
        # The maximum marks the new variables as convex, so that they stand only where an upper bound may.
        return cp.maximum(log, log) if name in EPIGRAPH_BY_CVXPY else log

    def _log_of_factor(self, factor: cp.Expression) -> cp.Expression | None:
        if (log := self.log(factor)) is not None:
            return log
        return cp.log(self.rewrite(factor)) if self._is_positive(factor) else None

    def _is_positive(self, expression: cp.Expression) -> bool:
        """Each entry is a sum of terms that are above 0 everywhere."""
        if type(expression) is cp.logistic or self.log(expression) is not None:
            return True
        if type(expression) is cp.log1p:
            return self._is_positive(expression.args[0])
        if type(expression) is cp.log:
            return not expression.is_constant() and self._is_positive(expression.args[0] - 1)
        if not is_affine_map(expression):
            keeps_the_sign = function_name(expression) in (*LOG_RULES, "geo_mean")
            return keeps_the_sign and all(map(self._is_positive, expression.args))
        inputs, matrix, constant = affine_map(expression)
        if not (matrix.data > 0).all() or not (constant >= 0).all():
            return False
        if (constant > 0).all() and all(each.is_nonneg() and not each.is_constant() for each in inputs):
            return True
        has_term = (np.diff(matrix.indptr) > 0) | (constant > 0)
        return bool(has_term.all() and all(map(self._is_positive, inputs)))

    def _log_of_constant(self, constant: cp.Expression) -> cp.Expression | None:
        def has_log() -> bool:
            value = dense(constant.value)
            return bool(np.all((value > 0) & np.isfinite(value)))

        had_log = has_log()
        if not constant.parameters():
            return cp.Constant(np.log(dense(constant.value))) if had_log else None
        self._assumptions.append(lambda: has_log() == had_log)
        return cp.log(constant) if had_log else None

    def _log_of_variable(self, variable: cp.Variable) -> cp.Variable | None:
        attributes = variable.attributes
        if not attributes["pos"] or any(attributes[name] for name in STRUCTURES):
            return None
        if id(variable) not in self._log_variables:
            log = cp.Variable(variable.shape, name=f"log({variable.name()})")
            self._log_variables[id(variable)] = log
            self.positive_of[id(log)] = variable
        log = self._log_variables[id(variable)]
        if attributes["symmetric"]:
            self.conditions.append(log == log.T)
        for sign, bound in zip((-1, 1), variable.bounds or (), strict=False):
            limit = flat(np.broadcast_to(self._value(bound), variable.shape))
            if len(limited := np.flatnonzero((limit > 0) & (limit < np.inf))):
                self.conditions.append(sign * stacked([log])[limited] <= sign * np.log(limit[limited]))
        return log

    def _log_of_sum(self, expression: cp.Expression) -> cp.Expression | None:
        """Any affine map with no negative coefficient: a sum, a product with a matrix, or an index."""
        logs = [self.log(each) for each in affine_inputs(expression)]
        if any(log is None for log in logs):
            return None
        _, matrix, constant = affine_map(expression)
        weights = sparse.csr_array(sparse.hstack([matrix, sparse.csr_array(constant[:, None])]))
        if not ((weights.data > 0) & np.isfinite(weights.data)).all() or not np.diff(weights.indptr).all():
            return None
        terms = stacked([*logs, cp.Constant(np.zeros(1))] if constant.any() else logs)
        return shaped(log_sums(weights, terms), expression.shape)

    def _log_by_cvxpy(self, atom: cp.Expression, logs: list[Any]) -> cp.Expression:
        """From a geometric program that has no other atom."""
        stand_ins = [cp.Variable(arg.shape, pos=True) for arg in atom.args]
        alone = atom.copy(stand_ins)
        is_convex = alone.is_log_log_convex()
        reduction = Dgp2Dcp()
        converted, _ = reduction.apply(cp.Problem(cp.Minimize(1), [alone <= 1 if is_convex else alone >= 1]))
        by_id = {variable.id: variable for variable in converted.variables()}
        replacements = {
            id(by_id.get(reduction.var_id_map[stand_in.id][0])): log
            for stand_in, log in zip(stand_ins, logs, strict=True)
        }
        *epigraphs, inequality = (substitute(each, replacements) for each in converted.constraints)
        self.conditions += epigraphs
        return inequality.args[0 if is_convex else 1]


def _is_product(name: str, atom: cp.Expression) -> bool:
    """Of variable factors, or their inverses. With such a factor as ln(1 + x), it needs the logarithm."""
    if name == "power":
        return is_fixed(atom.p) and not 0 <= atom.p.value <= 1
    if name in ("pnorm", "quad_over_lin"):
        return name == "quad_over_lin" or bool(atom.p > 1)
    factors = {"multiply": atom.args, "prod": atom.args, "div_expression": atom.args[1:]}.get(name)
    return factors is not None and not any(each.is_constant() for each in factors)


def _log_of_norm(atom: cp.Expression, log: cp.Expression, p: float) -> cp.Expression:
    return cp.log_sum_exp(p * log, atom.axis, atom.keepdims) / p


def _log_of_one_plus(log: cp.Expression) -> cp.Expression:
    """ln(1 + e^log) as a log-sum-exp, which can be condensed."""
    terms = cp.vstack([np.zeros(log.size), stacked([log])])
    return shaped(cp.log_sum_exp(terms, axis=0), log.shape)
