"""The public models: each stage of the method as a step that a user can take, or replace."""

from __future__ import annotations

import warnings
from collections import defaultdict
from typing import TYPE_CHECKING

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.convex import sensitivity, stages
from dcp_alloc.convex.best_powers import with_powers
from dcp_alloc.convex.condensation import Subproblem
from dcp_alloc.convex.formulation import functions
from dcp_alloc.convex.formulation.functions import UserConstraint
from dcp_alloc.convex.formulation.user import UserFormulation
from dcp_alloc.convex.model import (
    Model,
    Point,
    Statement,
    add_user_constraint,
    is_solved,
    solved_point,
    values_at,
)
from dcp_alloc.convex.named import duals
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import ChebyshevTerm
from dcp_alloc.convex.starts import low_interference_start, uniform_start
from dcp_alloc.convex.tuned import rounded_alone
from dcp_alloc.convex.vocabulary import WORDS, Vocabulary, names_of
from dcp_alloc.formats.plans import Plan
from dcp_alloc.model.feasibility import Scaled, assignments
from dcp_alloc.model.formulation import Formulation, Function, require_targets_for_fairness
from dcp_alloc.model.network import Network, check_network
from dcp_alloc.model.validation import checks
from dcp_alloc.model.verify import verify
from dcp_alloc.solvers import backends
from dcp_alloc.solvers.calls import Solvers
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.solvers.expressions.trees import substitute
from dcp_alloc.solvers.memory import require_memory
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import InputWarning, NoPlanError

if TYPE_CHECKING:
    import pandas as pd


class SteppedModel(Model):
    _added: tuple[UserConstraint, ...] = ()
    _condensed_at: Point | None = None
    _compiled: Compiled | None = None

    def __init__(
        self,
        network: Network,
        *,
        objective: Function | str | None = None,
        constraints: Function | None = None,
    ) -> None:
        check_network(network)
        require_targets_for_fairness(network, objective)
        self._functions = objective, constraints
        formulation = Formulation(Scaled.of(network))
        require_memory(Pairs(formulation.scaled).cones, "solve, with the method convex, can do without it")
        if objective is not None or constraints is not None:
            formulation = UserFormulation(
                type(self), formulation.scaled, objective, constraints, shares_leaves=True
            )
        super().__init__(Pairs(formulation.scaled), formulation)

    # The problems.

    @property
    def alpha(self) -> cp.Parameter:
        """The weights α of the objective's first AM-GM bound. Fairness has one per link-channel pair."""
        if not self.fairness.coefficients:
            raise AttributeError("this objective is concave as it stands, so it has no alpha")
        return self.fairness.coefficients[0].slope

    @property
    def problem(self) -> cp.Problem:
        """The DPP problem of one step: the condensed objective, (12) for fairness, under `constraints`."""
        self._follow_parameters()
        self.statement.problem = self.statement.problem or self.maximise(self.fairness)
        return self.statement.problem

    def stability(self) -> cp.Problem:
        """The problem for kept channels alone, Ω(f2), which minimises the logarithm of the paper's (13)."""
        self._follow_parameters()
        return self.maximise(stages.inverse_kept(self))

    def chebyshev(self, fairness: ChebyshevTerm, kept: ChebyshevTerm, *, condensed: bool) -> cp.Problem:
        """The Chebyshev problem, (19) and (20), which trades fairness against kept channels.

        Args:
            fairness, kept: For each objective, a tuple of its weight δ, its best value and its worst value.
            condensed: Measure kept channels by the AM-GM bound on their number, and not by -ln of (13).
        """
        self._follow_parameters()
        objectives = [self.fairness, self.kept if condensed else stages.inverse_kept(self)]
        return stages.chebyshev(self, objectives, (ChebyshevTerm(*fairness), ChebyshevTerm(*kept)))

    def compiled(self, problem: cp.Problem) -> Compiled:
        """Wrap a problem of this model so that it is compiled once, unless a constraint of yours holds α."""
        return self.program.compiled(problem)

    def add(self, *constraints: cp.Constraint) -> None:
        """Add constraints on this model's expressions, condensed if not convex. `problem` is built again."""
        self._follow_parameters()
        self.statement.problem = None
        point = self._condensed_at or Point(np.ones(self.in_range.shape))
        for constraint in constraints:
            given = functions.checked(f"added[{len(self._added)}]", constraint, self)
            present = self.constraints
            add_user_constraint(self, self.named, given)
            present += self.named[given.name]
            self.user_constraints.append(given)
            self._added += (given,)
            self.program.condense_constraints(values_at(self, point), point.penalty)

    # The steps.

    def start(self, seed: int = 0) -> Floats:
        """Step 1 of Algorithm 1: a first x for `condense`, which favours channels of low interference."""
        scaled = self.pairs.scaled
        x, _ = low_interference_start(scaled, uniform_start(scaled, checks.whole("seed", seed)))
        return np.asarray(x / np.maximum(x.sum(axis=1, keepdims=True), 1e-300))

    def condense(self, x: ArrayLike) -> None:
        """Steps 2 and 3: set the weights α by (11), so that each AM-GM bound is exact at a given point.

        The point is x, of shape (links, channels), with the powers of the last solve. If it breaks a
        constraint that is condensed, the penalty on slack rises.
        """
        _ = self.problem
        self._condense(solved_point(self, self._checked_x(x)))

    def solve(self, solver: str = "clarabel", *, warm_start: bool = True) -> Floats:
        """Step 4: solve `problem`, and return a feasible x of shape (links, channels).

        The problem is compiled once, and solved with the options of the method `paper`. The solver's answer
        is checked, whatever its status. If it fails the check, the solver gets one more try, from a cold
        start and with more careful options. Then the other solvers take over, with a warning.

        Args:
            solver: "clarabel", "ecos", "scs" or "ipopt".
            warm_start: Let the solver reuse what it can of its last solve.

        Raises:
            NoPlanError: No solver found a feasible point.
        """
        solver = backends.require(solver)
        if self._compiled is None or self._compiled.problem is not self.problem:
            self._compiled = self.compiled(self.problem)
        solvers = Solvers(solver, Clock(), warm=warm_start)
        subproblem = Subproblem(stages.FAIRNESS, self, solvers, [], compiled=self._compiled)
        point = subproblem.solve(backends.TOLERANCE, None)
        if solvers.clock.interrupted:
            raise KeyboardInterrupt
        if point is None:
            statuses = {step.solver: step.status for step in subproblem.history}
            if self.user_constraints and statuses[solver] in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
                listed = "; ".join(map(str, self.user_constraints))
                raise NoPlanError(f"{solver} found the relaxation infeasible under {listed}")
            listed = ", ".join(f"{name} ended with the status {status}" for name, status in statuses.items())
            raise NoPlanError(f"no solver gave a feasible point: {listed}")
        if subproblem.history[-1].solver != solver:
            warnings.warn(solvers.notes[-1], InputWarning, stacklevel=2)
        return point.x

    def round(self, x: ArrayLike) -> Plan:
        """Round x to a verified plan, by Algorithm 2 as `convex` runs it, with repair but no local search.

        An x of zeros and ones, such as from a rounding of your own, is only repaired and given powers. The
        plan has the least powers, or the best that were found if your formulation can gain from more.

        Raises:
            NoPlanError: The repair found no plan that meets your constraints.
        """
        x = self._checked_x(x)
        scaled = Scaled.of(self.pairs.scaled.network)
        objective, _ = self._functions
        formulation = UserFormulation(type(self), scaled, objective, self._all_constraints)
        run = Pipeline(formulation, type(self), "clarabel", Clock())
        sent = self.relaxed() * self.pairs.table(np.exp(self.point()[1])) if is_solved(self) else None
        power = with_powers(run, run.outcome(rounded_alone(run, x)), sent).powers(scaled)
        formulation.require_met(power, "the rounding")
        formulation.write_variables(power)
        plan = Plan(assignments(scaled, power))
        if not (verdict := verify(scaled.network, plan)):
            raise RuntimeError(f"the rounding made a plan that is not valid, which is a bug. {verdict}")
        return plan

    # The dual variables.

    def sensitivities(self) -> pd.DataFrame:
        """A table of what each limit costs, from the last solve's dual variables. The greatest comes first.

        `per_db` is the change in the relaxed objective, in its own units, if the limit `key` rose by 1 dB.
        There is a row for each link's `min_sinr_db` and each sender's `max_power_dbm`, with the sender in
        `node`, and for each name among your constraints, unless it only bans link-channel pairs.
        The figures are valid once the steps have converged.
        """
        point = solved_point(self, self.relaxed())
        objective = self.fairness
        per_dual = objective.sense / objective.solver_scale
        if objective.is_log:
            per_dual *= objective.as_given(point)
        return sensitivity.table(self.pairs, self.named, values_at(self, point), per_dual)

    def ration_prices(self) -> Floats:
        """The dual variable of each resource constraint: the gain in fairness per unit of ln(limit)."""
        resources = self.pairs.scaled.resources
        prices = np.zeros(resources.rows if resources else 0)
        for name in set(resources.names if resources else ()) & self.named.keys():
            rows, dual = duals(self.named[name])
            is_resource = rows < len(prices)
            prices[rows[is_resource]] = np.nan_to_num(dual[is_resource])
        return np.maximum(prices, 0.0) / self.fairness.solver_scale

    def __repr__(self) -> str:
        links, channels = self.in_range.shape
        return f"<{type(self).__name__}: {links} links, {channels} channels, {self.pairs.size} pairs>"

    def __str__(self) -> str:
        """The objective, its value after the last solve, and the rows of each constraint."""
        objective = "maximize weight @ log_channels"
        if self.user_objective:
            objective = functions.shown(self.user_objective, self)
        if is_solved(self):
            objective += f" = {self.fairness.as_given(solved_point(self, self.relaxed())):.6g}"
        rows = [f"    {name}: {each.rows} row{'s' * (each.rows != 1)}" for name, each in self.named.items()]
        return "\n".join([repr(self)[1:-1], f"  {objective}", "  subject to", *rows])

    def _condense(self, point: Point) -> None:
        self._condensed_at = point
        self.fairness.condense(point)
        self.program.condense_constraints(values_at(self, point), point.penalty)

    def _follow_parameters(self) -> None:
        """State everything again, if a user's parameter has changed so that the rewriting no longer holds."""
        if not self.program.log_space.is_outdated:
            return
        self.program.clear()
        self.statement = Statement()
        self.statement.problem = self.maximise(self.fairness)
        if self._condensed_at is not None:
            self._condense(self._condensed_at)

    def _checked_x(self, x: ArrayLike) -> Floats:
        values = checks.numbers("x", x)
        checks.require("x", values, np.isfinite(values) & (values >= 0), "zero or more")
        return checks.broadcast("x", values, self.index.shape, "links and channels")

    def _all_constraints(self, other: Vocabulary) -> dict[str, list[cp.Constraint]]:
        """The user's function on another model, and those given to `add` if it has all our pairs."""
        _, constraints = self._functions
        by_name = defaultdict(list)
        for given in functions.given_constraints(constraints, other):
            by_name[given.name].append(given.constraint)
        pair = other.pairs.index[self.link, self.channel]
        if (pair >= 0).all() and not other.pairs.fixed.any():
            replacements = {}
            for key, name in names_of(self).items():
                theirs = getattr(other, name)
                replacements[key] = theirs if WORDS[name].quantity.is_per_link else theirs[pair]
            by_name.update((each.name, [substitute(each.constraint, replacements)]) for each in self._added)
        return by_name


class Relaxation(SteppedModel):
    """The paper's relaxation as a cvxpy model, with log-sum-exp constraints on `beta` and `gamma`.

    The variables have an entry for each link-channel pair that is in range. A pair's use x lies between 0
    and 1, and its power p is a share of the sender's budget. Numbers in brackets are the paper's equations.
    Its Algorithm 1 is `start`, and then `condense` and `solve` in turn. Its Algorithm 2 is `round`.

    Args:
        objective: A function from the model to `cp.Maximize` or `cp.Minimize`. The default is fairness.
        constraints: A function from the model to a list of constraints, or to a dict that names them.

    Attributes:
        beta: ln x.
        gamma: ln p.
        link: The index of each pair's link in `network.links`.
        channel: The index of each pair's channel in `network.channels`.
    """

    gp = False


class GeometricRelaxation(SteppedModel):
    """The relaxation as a geometric program in the positive variables `x` and `p`.

    Solve its `problem` with `gp=True`. The objective is the paper's AM-GM bound (10), which is a monomial
    here. `problem.value` is its logarithm, and so is in units of fairness. All else is as in `Relaxation`.
    """

    gp = True


MODELS: dict[str, type[SteppedModel]] = {"dcp": Relaxation, "gp": GeometricRelaxation}
