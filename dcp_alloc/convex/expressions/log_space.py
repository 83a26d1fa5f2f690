"""The change of variables of geometric programming, for any expression.

Each positive variable x becomes e^β. A monomial then becomes the exponential of an affine function, and a
posynomial that of a log-sum-exp. An expression may mix these with terms that are in logarithms already.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions import Dgp2Dcp
from scipy import sparse

from dcp_alloc.convex.expressions.trees import (
    affine_inputs,
    affine_map,
    shaped,
    stacked,
    substitute,
    with_args,
)

# These commute with the logarithm.
ORDER_ATOMS = (cp.max, cp.min, cp.maximum, cp.minimum)


def log_sums(weights: Any, logs: cp.Expression) -> cp.Expression:
    """ln(weights @ exp(logs)), for a sparse matrix with no negative entry and no empty row.

    Short rows are padded by splitting their terms into equal parts, so that all make one `log_sum_exp`.
    """
    weights = sparse.csr_array(weights)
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
        epigraphs: Constraints that a rewritten atom needs, such as `pf_eigenvalue`. Whoever rewrites takes
            them.
    """

    def __init__(self) -> None:
        self.positive_of: dict[int, cp.Variable] = {}
        self.epigraphs: list[cp.Constraint] = []
        # By id. The key itself is kept too, or its id could pass to another node.
        self._logs: dict[int, tuple[Any, cp.Expression | None]] = {}
        self._rewritten: dict[int, tuple[Any, cp.Expression]] = {}

    def rewrite(self, expression: cp.Expression, *, group_sums: bool = True) -> cp.Expression:
        """The same function, in the logarithms of the positive variables.

        With `group_sums`, a posynomial at the root becomes one exponential, of a log-sum-exp.
        """
        if not group_sums:
            return with_args(expression, [self.rewrite(arg) for arg in expression.args])
        if id(expression) not in self._rewritten:
            self._rewritten[id(expression)] = expression, self._rewrite(expression)
        return self._rewritten[id(expression)][1]

    def log(self, expression: cp.Expression) -> cp.Expression | None:
        """Its logarithm, if it is made of positive terms as a generalized posynomial is; else None."""
        if id(expression) not in self._logs:
            self._logs[id(expression)] = expression, self._log(expression)
        return self._logs[id(expression)][1]

    def _rewrite(self, expression: cp.Expression) -> cp.Expression:
        if expression.is_constant():
            return expression
        if isinstance(expression, cp.log) and (log := self.log(expression.args[0])) is not None:
            return log
        if not isinstance(expression, cp.exp) and (log := self.log(expression)) is not None:
            return cp.exp(log)
        return with_args(expression, [self.rewrite(arg) for arg in expression.args])

    def _log(self, expression: cp.Expression) -> cp.Expression | None:
        if expression.is_constant():
            value = expression.value
            if sparse.issparse(value) or not np.all(value > 0):
                return None
            return cp.log(expression) if expression.parameters() else cp.Constant(np.log(value))
        if isinstance(expression, cp.Variable):
            return self._log_of_variable(expression)
        if isinstance(expression, cp.exp):
            return self.rewrite(expression.args[0])
        if isinstance(expression, cp.log):  # it can be negative
            return None
        if affine_inputs(expression)[0] is not expression:
            return self._log_of_sum(expression)
        if isinstance(expression, ORDER_ATOMS):
            logs = [self.log(arg) for arg in expression.args]
            return None if any(log is None for log in logs) else expression.copy(logs)
        return self._log_by_cvxpy(expression)

    def _log_of_variable(self, variable: cp.Variable) -> cp.Variable | None:
        if not variable.attributes["pos"]:
            return None
        log = cp.Variable(variable.shape, name=f"log({variable.name()})")
        self.positive_of[id(log)] = variable
        return log

    def _log_of_sum(self, expression: cp.Expression) -> cp.Expression | None:
        """Any affine map with no negative coefficient: a sum, a product with a matrix, or an index."""
        logs = [self.log(each) for each in affine_inputs(expression)]
        if any(log is None for log in logs):
            return None
        _, matrix, constant = affine_map(expression)
        weights = sparse.csr_array(sparse.hstack([matrix, sparse.csr_array(constant[:, None])]))
        if (weights.data < 0).any() or not np.diff(weights.indptr).all():
            return None
        terms = stacked([*logs, cp.Constant(np.zeros(1))] if constant.any() else logs)
        return shaped(log_sums(weights, terms), expression.shape)

    def _log_by_cvxpy(self, atom: cp.Expression) -> cp.Expression | None:
        """cvxpy's own rule for a log-log atom, such as a product, from a problem with no other."""
        stand_ins = {}
        for arg in atom.args:
            if not arg.is_constant() or arg.parameters():
                if self.log(arg) is None:
                    return None
                stand_ins[id(arg)] = cp.Variable(arg.shape, pos=True)
        alone = substitute(atom, stand_ins)
        is_convex = alone.is_log_log_convex()
        if not is_convex and not alone.is_log_log_concave():
            return None
        reduction = Dgp2Dcp()
        converted, _ = reduction.apply(cp.Problem(cp.Minimize(1), [alone <= 1 if is_convex else alone >= 1]))
        by_id = {variable.id: variable for variable in converted.variables()}
        logs = {
            id(by_id[reduction.var_id_map[stand_ins[id(arg)].id][0]]): self.log(arg)
            for arg in atom.args
            if id(arg) in stand_ins
        }
        *epigraphs, inequality = (substitute(constraint, logs) for constraint in converted.constraints)
        self.epigraphs += epigraphs
        return inequality.args[0 if is_convex else 1]
