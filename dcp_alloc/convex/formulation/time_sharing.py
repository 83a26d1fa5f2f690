"""The user's formulation as the master problem of the decomposition by channel.

If several sets of powers take turns on a channel, each pair's rate, power and use are affine in their shares
of the time. So those become variables, and the user's expressions are stated in them. Every plan is such a
mixture, with one set on each channel. If the result follows the rules of DCP, its optimum is a bound.
Every rewriting here is an identity at each plan.
"""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import PSD_ATOMS
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.wraps import nonneg_wrap
from scipy import sparse

from dcp_alloc.convex.formulation.evaluator import PlanEvaluator
from dcp_alloc.convex.formulation.functions import shown
from dcp_alloc.convex.formulation.own_variables import stand_in
from dcp_alloc.convex.vocabulary import SINR, Quantity, Word, words_of
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.linear_constraints import LINEAR_TOLERANCE, LinearConstraints
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.power.goal import Goal, MasterProblem
from dcp_alloc.signomial.program import without_infinite_limits
from dcp_alloc.solvers.conic import WELL_SCALED, conic_form
from dcp_alloc.solvers.expressions.affine import affine_map, is_affine_map
from dcp_alloc.solvers.expressions.printing import function_name
from dcp_alloc.solvers.expressions.trees import is_comparison, nodes, shaped, with_args, with_values

RATE, POWER, USE = range(3)


class TimeSharing:
    """
    Attributes:
        obstacle: Why there is no convex master, if there is none.
    """

    def __init__(self, evaluator: PlanEvaluator, formulation: Formulation) -> None:
        self.obstacle: str | None = None
        scaled, side = formulation.scaled, formulation.side_constraints
        self._model = model = evaluator.model
        self._words = words_of(model)
        self._scaled = scaled
        self._shape = (3, *scaled.network.shape[::-1])
        self._z = cp.Variable(int(np.prod(self._shape)))
        self._restated: dict[int, tuple[Any, cp.Expression]] = {}
        self._constraints = self._linear_rows(LinearConstraints.joined(scaled.resources, side))
        for given in evaluator.nonlinear:
            if given.domain_of is None or isinstance(given.domain_of, cp.Variable):  # a cone has its domain
                restated = self._constraint(with_values(given.constraint))
                self._require(restated, given.name, given.constraint)
                self._constraints.append(restated)

        objective = evaluator.objective
        self._numerator: cp.Expression | None = None
        self._denominator = np.zeros(self._z.size), 1.0
        if objective is not None:
            self._numerator = formulation.sense * self._restate(with_values(objective).expr)
            if not self._numerator.is_concave() and (ratio := self._ratio(self._numerator)):
                self._numerator, denominator = ratio
                _, matrix, constant = affine_map(denominator, {id(self._z)})
                self._denominator = matrix.toarray()[0], float(constant[0])
            self._require(self._numerator >= 0, "objective", objective)

    def problem(self, goal: Goal) -> MasterProblem:
        """With the paper's own objective if the user has none."""
        network = self._scaled.network
        links = np.flatnonzero(self._scaled.to_serve)
        channels = (self._of_links(USE) @ self._z)[links]
        weight = network.weight[links]
        t = cp.Variable()
        constraints = list(self._constraints)
        if goal.min_served > weight.sum() - weight.min(initial=np.inf) / 2 and len(links):
            served = cp.Constant(np.ones(len(links)))
            # Pricing keeps a link with one channel on. Its row would have no interior, and so any price.
            constraints.append(channels >= np.where(self._scaled.usable.sum(axis=1)[links] > 1, 1, -1))
        elif goal.min_served or self._numerator is None:
            served = cp.Variable(len(links))
            constraints += [served >= 0, served <= 1, served <= channels]
            constraints.append(weight @ served >= goal.min_served * (1 - 1e-9))
        if goal.min_kept:
            constraints.append(
                cp.sum(self._z[self._entries(USE, *np.nonzero(network.held))]) >= goal.min_kept
            )
        # s ln(n / s) is ln n for a link that is served, and 0 for one that is not.
        numerator = -weight @ cp.rel_entr(served, channels) if self._numerator is None else self._numerator
        form = conic_form([t <= cp.sum(numerator), *constraints], [self._z, t])
        return MasterProblem(
            form.A[:, : self._z.size], form.A[:, self._z.size :], form.b, form.cones, *self._denominator
        )

    def _require(self, restated: cp.Constraint | None, name: str, written: Any) -> None:
        if restated is None or not restated.is_dcp():
            fault = "does not follow the rules of DCP in rate, use, channels and mw"
        elif any(map(_is_semidefinite, nodes(restated))):
            fault = "needs a semidefinite cone"
        elif not all(np.isfinite(abs(each.value).sum()) for each in restated.constants()):
            fault = "has an infinite number that is not a limit on one side"
        else:
            return
        self.obstacle = self.obstacle or f"{name}, {shown(written, self._model)}, {fault}"

    def _linear_rows(self, linear: LinearConstraints | None) -> list[cp.Constraint]:
        """The budgets, `max_channels`, and the user's linear constraints."""
        network = self._scaled.network
        same_sender = sparse.csr_array(np.unique(network.sender)[:, None] == network.sender, dtype=np.float64)
        constraints = [(same_sender @ self._of_links(POWER)) @ self._z <= BUDGET]
        if len(capped := np.flatnonzero(network.max_channels < len(network.channels))):
            constraints.append(self._of_links(USE)[capped] @ self._z <= network.max_channels[capped])
        if linear:
            entries = [self._entries(kind, linear.link, linear.channel) for kind in (USE, POWER)]
            terms = (
                np.append(linear.per_use, linear.per_power),
                (np.tile(linear.row, 2), np.concatenate(entries)),
            )
            matrix = sparse.csr_array(terms, (linear.rows, self._z.size))
            constraints.append(matrix @ self._z <= linear.limit + LINEAR_TOLERANCE)
        return constraints

    def _constraint(self, constraint: cp.Constraint) -> cp.Constraint | None:
        """A limit on an SINR is one on its rate, and a limit on a ratio is multiplied out.

        None for a cone whose arguments are no longer affine.
        """
        if not is_comparison(constraint):
            args = [self._restate(arg) for arg in constraint.args]
            return with_args(constraint, args) if all(arg.is_affine() for arg in args) else None
        constraint = without_infinite_limits(constraint)
        sides = [self._restate(arg) for arg in constraint.args]
        for limited, limit in ((0, 1), (1, 0)):
            if not sides[limit].is_constant():
                continue
            rates = self._rates_of_sinr(constraint.args[limited], offset=0.0)
            if rates is not None and sides[limit].is_nonneg():
                sides[limited], sides[limit] = rates, cp.Constant(np.log1p(sides[limit].value))
            elif not constraint.copy(sides).is_dcp() and (ratio := self._ratio(sides[limited])):
                sides[limited], sides[limit] = ratio[0], cp.multiply(sides[limit], ratio[1])
        return constraint.copy(sides)

    def _ratio(self, expression: cp.Expression) -> tuple[cp.Expression, cp.Expression] | None:
        """A numerator and a denominator that is affine and not negative, if it is one ratio of scalars."""
        if expression.size != 1:
            return None
        inputs, matrix, constant = affine_map(expression)
        if len(inputs) != 1 or matrix.shape != (1, 1) or not isinstance(inputs[0], DivExpression):
            return None
        numerator, denominator = inputs[0].args
        leaves, factors, offset = affine_map(denominator, {id(self._z)})
        if list(map(id, leaves)) != [id(self._z)] or (factors.data < 0).any() or offset[0] < 0:
            return None
        return float(matrix[0, 0]) * numerator + float(constant[0]) * denominator, denominator

    def _restate(self, node: cp.Expression) -> cp.Expression:
        if id(node) not in self._restated:
            self._restated[id(node)] = node, self._in_rates(node)
        return self._restated[id(node)][1]

    def _in_rates(self, node: cp.Expression) -> cp.Expression:
        kind = type(node)
        if id(node) in self._words:
            quantity, is_log = self._words[id(node)]
            return cp.log(self._amount(quantity)) if is_log else self._amount(quantity)
        if kind is cp.Variable:
            return stand_in(node)
        if kind in (cp.log, cp.log1p):
            rates = self._rates_of_sinr(node.args[0], offset=float(kind is cp.log))
            if rates is not None:
                return rates
        if kind is cp.logistic and self._words.get(id(node.args[0])) == Word(SINR, is_log=True):
            return self._pairs(RATE)
        args = [self._restate(arg) for arg in node.args]
        is_power = function_name(node) == "power"
        if (kind is cp.log or is_power) and (size := self._size_if_badly_scaled(args[0])):
            scaled = with_args(node, [args[0] / size, *args[1:]])
            return size ** float(node.p.value) * scaled if is_power else scaled + np.log(size)
        if kind is cp.log_sum_exp:
            return self._log_of_sum(node, args[0])
        if kind is cp.exp and type(args[0]) is cp.log:
            return args[0].args[0]
        if (
            kind is cp.multiply
            and function_name(args[1]) == "power"
            and args[1].p.value == -1
            and not args[0].is_constant()
        ):
            return args[0] / args[1].args[0]
        return with_args(node, args)

    def _size_if_badly_scaled(self, amount: cp.Expression) -> float | None:
        """The greatest factor of an affine amount, such as a rate in bit/s, if it is far from 1."""
        if amount.is_constant() or not amount.is_affine():
            return None
        _, matrix, constant = affine_map(amount, {id(self._z)})
        size = float(max(abs(matrix.data).max(initial=0.0), abs(constant).max()))
        return None if 1 / WELL_SCALED <= size <= WELL_SCALED else size

    def _log_of_sum(self, atom: cp.log_sum_exp, terms: cp.Expression) -> cp.Expression:
        """ln Σ e^(ln a) is ln Σ a."""
        if type(terms) is not cp.log:
            return with_args(atom, [terms])
        return cp.log(cp.sum(terms.args[0], atom.axis, atom.keepdims))

    def _rates_of_sinr(self, node: cp.Expression, offset: float) -> cp.Expression | None:
        """If each entry of `node` is one pair's SINR plus `offset`: the rates of those pairs, in nats."""
        if not is_affine_map(node) and id(node) not in self._words:
            return None
        inputs, matrix, constant = affine_map(node, self._words)
        is_of_sinr = [self._words.get(id(each)) for each in inputs] == [Word(SINR, is_log=False)]
        is_selection = (np.diff(matrix.indptr) == 1).all() and (matrix.data == 1).all()
        if not (is_of_sinr and is_selection and (constant == offset).all()):
            return None
        return shaped(self._pairs(RATE)[matrix.indices], node.shape)

    def _amount(self, quantity: Quantity) -> cp.Expression:
        if quantity is SINR:
            return cp.exp(self._pairs(RATE)) - 1
        pairs = self._model.pairs
        kind = {"rate": RATE, "power": POWER, "use": USE}[quantity.basis]
        unit = np.log(2) if kind == RATE else 1.0
        selection = sparse.eye_array(self._z.size, format="csr")[
            self._entries(kind, pairs.link, pairs.channel)
        ]
        return nonneg_wrap(sparse.csr_array(quantity.of(pairs, selection / unit)) @ self._z)

    def _pairs(self, kind: int) -> cp.Expression:
        return nonneg_wrap(self._z[self._entries(kind, self._model.link, self._model.channel)])

    def _entries(self, kind: int, link: Any, channel: Any) -> Any:
        return np.ravel_multi_index((kind, channel, link), self._shape)

    def _of_links(self, kind: int) -> sparse.csr_array:
        """(links, entries of z): sums over each link's channels."""
        link, channel = np.nonzero(self._scaled.usable)
        entries = np.ones(len(link)), (link, self._entries(kind, link, channel))
        return sparse.csr_array(entries, (self._shape[2], self._z.size))


def _is_semidefinite(node: Any) -> bool:
    if isinstance(node, cp.Variable):
        return bool(node.attributes["PSD"] or node.attributes["NSD"])
    return isinstance(node, (cp.PSD, cp.RelEntrConeQuad, *PSD_ATOMS))
