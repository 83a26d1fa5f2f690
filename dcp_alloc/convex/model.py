"""The relaxation of a network, with f1, f2 and the user's formulation, as a signomial program."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np

from dcp_alloc.convex import geometric, relaxation, sensitivity
from dcp_alloc.convex.formulation import functions
from dcp_alloc.convex.formulation.functions import UserConstraint
from dcp_alloc.convex.formulation.restated import admission, side_constraints
from dcp_alloc.convex.named import NamedConstraints, add_linear, add_rows
from dcp_alloc.convex.pairs import TINY, Pairs
from dcp_alloc.convex.vocabulary import Vocabulary
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.signomial.objective import CondensedObjective
from dcp_alloc.signomial.program import FIRST_PENALTY, SignomialProgram
from dcp_alloc.solvers.expressions.trees import Values
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError


def proportional_fairness(model: Vocabulary) -> cp.Maximize:
    """f1, (8): Σ w ln Σ x, over the links that have any pair."""
    links = np.unique(model.link)
    return cp.Maximize(model.pairs.scaled.network.weight[links] @ model.log_channels[links])


def kept_pairs(model: Vocabulary) -> cp.Maximize:
    """f2, (3): Σ L x. The paper minimises (13) in its place, which splits a channel among its holders."""
    return cp.Maximize(cp.sum(cp.exp(model.log_use[model.pairs.held])) if len(model.pairs.held) else 0)


class Point(NamedTuple):
    """An iterate of Algorithm 1. It can pass from one model of a network to another with other pairs."""

    x: Floats  # (links, channels)
    gamma: Floats | None = None  # (links, channels); None for a first guess
    own: Values | None = None  # the user's own variables, in log space
    penalty: float = FIRST_PENALTY  # on slack, for the next step


@dataclass
class Statement:
    """The parts of a model's program. Each is stated when it is first asked for."""

    fairness: CondensedObjective | None = None
    kept: CondensedObjective | None = None
    named: dict[str, NamedConstraints] | None = None
    constraints: list[cp.Constraint] | None = None
    problem: cp.Problem | None = None


class Model(Vocabulary):
    """x may lie anywhere between its floor and 1. Every method here is public, in `Relaxation`."""

    def __init__(self, pairs: Pairs, formulation: Formulation) -> None:
        super().__init__(pairs)
        self.formulation = formulation
        self.program = SignomialProgram(gp=self.gp, values_at=partial(values_at, self))
        self.statement = Statement()
        self._beta = self.program.log_space.rewrite(self.beta)
        self._gamma = self.program.log_space.rewrite(self.gamma)
        self.user_objective, self.user_constraints = formulation.stated_on(self)

    @property
    def fairness(self) -> CondensedObjective:
        """The condensed objective: the bound (12) on fairness, or the bound on your own objective."""
        self.statement.fairness = self.statement.fairness or _condensed_fairness(self)
        return self.statement.fairness

    @property
    def kept(self) -> CondensedObjective:
        """The number of kept channels, the paper's f2, condensed by the AM-GM bound as fairness is."""
        self.statement.kept = self.statement.kept or _condensed_kept(self)
        return self.statement.kept

    @property
    def named(self) -> dict[str, NamedConstraints]:
        """The constraints by name: first the model's, such as "sinr" and "budget", and then your own."""
        self.statement.named = self.statement.named or _named_constraints(self)
        return self.statement.named

    @property
    def constraints(self) -> list[cp.Constraint]:
        """The constraints of `named` as one list: the variables' bounds, (9), half duplex, and any others."""
        if self.statement.constraints is None:
            distinct = {id(each): each for group in self.named.values() for each in group}
            self.statement.constraints = list(distinct.values())
        return self.statement.constraints

    @constraints.setter
    def constraints(self, constraints: list[cp.Constraint]) -> None:
        self.statement.constraints = constraints

    def maximise(self, minorant: CondensedObjective) -> cp.Problem:
        """The convex problem that maximises `minorant`, which is the model's `fairness` or its `kept`."""
        return self.program.maximise(minorant, self.constraints)

    def point(self) -> tuple[Floats, Floats]:
        """The values of `beta` and `gamma` after the last solve, with an entry for each link-channel pair."""
        beta = self.program.solved(self._beta)
        if beta is None:
            raise InputError("the model has no solution yet: solve its problem, and check its status")
        return np.pad(beta, (0, self.pairs.size - self.pairs.free_size)), self.program.solved(self._gamma)

    def relaxed(self) -> Floats:
        """(links, channels): the relaxed channel use x after the last solve."""
        return self.pairs.table(np.exp(np.minimum(self.point()[0], 0.0)))

    def feasible(self) -> tuple[Floats, float]:
        """The last solve's x, lowered until it satisfies (9), and the worst violation of (9) before that.

        A link-channel pair that rounding has fixed stays at 1, so its constraint may remain violated.
        Rounding checks every pair again.
        """
        beta, gamma = self.point()
        excess = self.pairs.excess(beta, gamma)
        x = self.pairs.table(np.maximum(np.exp(beta - excess), TINY))
        return np.where(self.pairs.fixed, 1.0, x), float(excess.max())


_Model = TypeVar("_Model", bound=Model)


def model_on(kind: type[_Model], pairs: Pairs, formulation: Formulation | None = None) -> _Model:
    """For the methods, which choose the pairs. The public constructor takes a network."""
    model = object.__new__(kind)
    Model.__init__(model, pairs, formulation or Formulation(pairs.scaled))
    return model


def _condensed_fairness(model: Model) -> CondensedObjective:
    objective = model.user_objective or proportional_fairness(model)
    with functions.condensing("objective", objective, model, model.program.log_space):
        condensed = model.program.objective(objective)
    shape = model.in_range.shape
    if model.user_objective:
        condensed.unit = condensed.scale_at(np.full(shape, 1 / shape[1]))  # with one channel each
    else:
        condensed.unit = float(model.network.weight.sum())
    condensed.condense(np.ones(shape))
    return condensed


def _condensed_kept(model: Model) -> CondensedObjective:
    condensed = model.program.objective(kept_pairs(model), as_sum=True)
    condensed.unit = max(1.0, float(len(model.pairs.held)))
    condensed.condense(np.ones(model.in_range.shape))
    return condensed


def _named_constraints(model: Model) -> dict[str, NamedConstraints]:
    named: dict[str, NamedConstraints] = {}
    pairs, program = model.pairs, model.program
    resources = pairs.scaled.resources
    for name, subject, constraint in (
        geometric.constraints(pairs, model.x, model.use, model.p)
        if model.gp
        else relaxation.constraints(pairs, model.beta, model.log_use, model.gamma)
    ):
        if resources and name == "resources":  # these have the user's names
            add_linear(named, resources, subject, constraint, resources.limit_slope[subject])
        else:
            add_rows(named, name, constraint, subject)
    if side := model.formulation.side_constraints:
        for rows, constraint, slope in side_constraints(model, side):
            (condensed,) = program.constraint(constraint)
            first = resources.rows if resources else 0
            add_linear(named, side, rows, condensed, program.log_space.rewrite(slope), first)
    if model.user_objective and not pairs.pinned and pairs.scaled.to_serve[model.link].any():
        links, constraint, price = admission(model)
        (condensed,) = program.constraint(constraint, price)
        add_rows(named, "admission", condensed, links)
    for given in model.user_constraints:
        add_user_constraint(model, named, given)
    program.condense_constraints(values_at(model, np.ones(model.in_range.shape)), FIRST_PENALTY)
    return named


def add_user_constraint(model: Model, named: dict[str, NamedConstraints], given: UserConstraint) -> None:
    log_space = model.program.log_space
    with functions.condensing(given.name, given.constraint, model, log_space):
        restated = model.program.constraint(given.constraint)
    slope = sensitivity.limit_slope(given.constraint, model, log_space)
    for condensed, sign in zip(restated, (1.0, -1.0), strict=False):
        add_rows(named, given.name, condensed, limit_slope=sign * slope)


def is_solved(model: Model) -> bool:
    return model.program.solved(model._gamma) is not None


def solved_point(model: Model, x: Floats) -> Point:
    """x, with the other variables as the last solve left them."""
    if not is_solved(model):
        return Point(x)
    own = {key: value for key, value in model.program.solution().items() if key in own_variables(model)}
    point = Point(x, model.pairs.table(model.point()[1]), own)
    return point._replace(penalty=model.program.next_penalty(values_at(model, point)))


def own_variables(model: Model) -> dict[int, cp.Variable]:
    """Those that the user has brought, in log space."""
    ours = id(model._beta), id(model._gamma)
    return {key: variable for key, variable in model.program.variables.items() if key not in ours}


def values_at(model: Model, point: Any) -> Values:
    """The values of the program's variables at a `Point`, or at an x of (links, channels)."""
    point = point if isinstance(point, Point) else Point(point)
    pairs = model.pairs
    beta = np.log(np.maximum(pairs.flat(point.x), TINY))
    gamma = _first_gamma(model, beta) if point.gamma is None else pairs.flat(point.gamma)
    own = {key: np.zeros(variable.shape) for key, variable in own_variables(model).items()}
    return own | (point.own or {}) | {id(model._beta): beta[: pairs.free_size], id(model._gamma): gamma}


def _first_gamma(model: Model, beta: Floats) -> Floats:
    """The powers that meet the targets with no interference; or all of each budget, if power may pay."""
    pairs = model.pairs
    if not model.formulation.gains_from_power:
        return np.asarray(np.log(pairs.flat(pairs.scaled.noise)) + beta)
    sender = pairs.scaled.network.sender[pairs.link]
    return np.asarray(-np.log(np.maximum(np.bincount(sender, np.exp(beta)), 1.0))[sender])
