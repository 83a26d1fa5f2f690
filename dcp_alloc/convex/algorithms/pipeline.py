"""What `paper` and `convex` do for each subproblem: build a model, solve it, and keep the record."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from dcp_alloc.convex.algorithms.condensation import Stepper, condensation
from dcp_alloc.convex.algorithms.step_solver import StepSolver
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.base import Model, Point
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.solvers.memory import require_memory
from dcp_alloc.convex.user.formulation import Formulation
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import Scaled, powers_of_valid
from dcp_alloc.model.method import Milestone, Outcome
from dcp_alloc.model.ranking import Archive
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import InputError

if TYPE_CHECKING:
    from dcp_alloc.search.local_search import LocalSearch

# The share of a time limit that the solvers leave for rounding and local search.
TIME_RESERVE = 0.2
# The standard deviation of the first ln α. With none, identical links stay tied for ever.
START_JITTER = 0.01
# A start from a plan has this x on its unused pairs, since a pair whose α is 0 never comes back.
START_FLOOR = 0.01


def uniform_start(scaled: Scaled, seed: int) -> Floats:
    """(links, channels): nearly the same α everywhere."""
    return np.random.default_rng(seed).lognormal(0, START_JITTER, scaled.network.shape)


class Pipeline:
    """One network, one solver and one form of the model.

    Args:
        kind: The model's class.
        start: An x for the first α. The default is nearly uniform.

    Attributes:
        held: (links, channels): the previous plan's pairs that can still be used.
    """

    def __init__(
        self,
        scaled: Scaled,
        solver: str,
        kind: Callable[..., Model],
        clock: Clock,
        seed: int,
        formulation: Formulation | None = None,
        start: Floats | None = None,
    ) -> None:
        self.scaled = scaled
        self.clock = clock
        self.seed = seed
        self.formulation = formulation
        self.step_solver = StepSolver(
            solver, clock, 0.0 if math.isinf(clock.limit) else TIME_RESERVE * clock.limit
        )
        self.held = scaled.usable & scaled.network.held
        self.uniform = uniform_start(scaled, seed)
        self.given_start = start
        self._kind = kind
        self._milestones: list[Milestone] = []

    @cached_property
    def whole(self) -> Pairs:
        return Pairs(self.scaled)

    @cached_property
    def archive(self) -> Archive:
        return Archive(self.scaled)

    @cached_property
    def search(self) -> LocalSearch:
        from dcp_alloc.search.local_search import LocalSearch  # it brings numba, which `paper` seldom needs

        return LocalSearch(self.scaled, self.archive, self.clock, self.seed)

    @property
    def start(self) -> Floats:
        if self.given_start is None:
            return self.uniform
        return self.given_start + START_FLOOR * self.uniform

    def model(self, pairs: Pairs) -> Model | None:
        """None if the user's functions fail on so few pairs. They have been tried on all."""
        if self.formulation is None:
            return self._kind(pairs)
        try:
            return self._kind(
                pairs, objective=self.formulation.objective, constraints=self.formulation.nonlinear_for
            )
        except InputError:
            return None

    def stepper(self, subproblem: Subproblem, model: Model) -> Stepper:
        return Stepper(subproblem, model, self.step_solver)

    def solve_relaxation(self, subproblem: Subproblem, pairs: Pairs, start: Point) -> Point | None:
        """Algorithm 1, as the first round of a stage."""
        self.step_solver.round = 1
        point = self._condense(subproblem, pairs, start)
        if point is not None:
            self.record_milestone(subproblem.stage, "relaxation", point.x)
        return point

    def resolver(self, subproblem: Subproblem) -> Callable[[Pairs, Floats], Floats | None]:
        """Step 2 of Algorithm 2: Algorithm 1 again, for the pairs that are left."""

        def resolve(pairs: Pairs, start: Floats) -> Floats | None:
            if subproblem.stage == "stability" and not (pairs.free & self.held).any():
                return None
            self.step_solver.round += 1
            point = self._condense(subproblem, pairs, Point(np.where(pairs.fixed, 1.0, start)))
            return None if point is None else point.x

        self.step_solver.round = 1
        return resolve

    def within_constraints(self, use: Mask) -> Mask:
        """The plan, repaired if it breaks a user-defined constraint. The repair may fail."""
        black_box = self.scaled.black_box
        if black_box is None or black_box.judge(powers_of_valid(self.scaled, use))[0]:
            return use
        return self.search.repair(use)

    def record_milestone(self, stage: str, after: str, x: Floats | Mask) -> None:
        network = self.scaled.network
        served = None if after == "relaxation" else objectives.served_weight(network, x > 0)
        fairness = objectives.fairness(network, x)
        kept = objectives.kept(network, x)
        objective = None
        if served and self.formulation:
            value = self.formulation.evaluator.objective(powers_of_valid(self.scaled, x > 0))
            objective = value if value is not None and math.isfinite(value) else None
        self._milestones.append(
            Milestone(stage, after, served, fairness, kept, self.clock.elapsed, objective)
        )

    def outcome(self, use: Mask, relaxed: Point | None) -> Outcome:
        step_solver = self.step_solver
        x = None if relaxed is None else relaxed.x
        return Outcome(use, x, list(step_solver.history), list(self._milestones), list(step_solver.notes))

    def _condense(self, subproblem: Subproblem, pairs: Pairs, start: Point) -> Point | None:
        require_memory(pairs)
        if self.step_solver.out_of_time(pairs.cones):
            return None
        model = self.model(pairs)
        if model is None:
            can_widen = pairs is not self.whole and not pairs.fixed.any()
            return self._condense(subproblem, self.whole, start) if can_widen else None
        return condensation(self.stepper(subproblem, model), start)
