"""What `paper` and `convex` do for each subproblem: build a model, solve it, and keep the record."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dcp_alloc.convex.algorithms.condensation import Stepper, condensation
from dcp_alloc.convex.algorithms.step_solver import StepSolver
from dcp_alloc.convex.algorithms.subproblems import Subproblem
from dcp_alloc.convex.base import Model
from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.relaxation import Relaxation
from dcp_alloc.convex.solvers.memory import require_memory
from dcp_alloc.convex.user.constraints import UserConstraints
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.method import Milestone, Outcome
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

MODES: dict[str, type[Model]] = {"dcp": Relaxation, "gp": GeometricRelaxation}

# The share of a time limit that the solvers leave for rounding and local search.
TIME_RESERVE = 0.2
# The standard deviation of the first ln α. With none, identical links stay tied for ever.
START_JITTER = 0.01


def uniform_start(scaled: Scaled, seed: int) -> Floats:
    """(links, channels): nearly the same α everywhere."""
    return np.random.default_rng(seed).lognormal(0, START_JITTER, scaled.network.shape)


class Pipeline:
    """One network, one solver and one mode.

    Attributes:
        for_rounding: `scaled`, with every user-defined constraint that a plan can meet while it grows.
        held: (links, channels): the previous plan's pairs that can still be used.
    """

    def __init__(
        self,
        scaled: Scaled,
        solver: str,
        mode: str,
        clock: Clock,
        seed: int,
        user_constraints: UserConstraints | None = None,
    ) -> None:
        self.scaled = scaled
        self.clock = clock
        self.seed = seed
        self.user_constraints = user_constraints
        self.for_rounding = scaled
        if user_constraints and user_constraints.nonlinear:
            self.for_rounding = replace(scaled, admits=user_constraints.admits_partial_plan)
        self.step_solver = StepSolver(
            solver, clock, 0.0 if math.isinf(clock.limit) else TIME_RESERVE * clock.limit
        )
        self.held = scaled.usable & scaled.network.held
        self.start = uniform_start(scaled, seed)
        self._kind = MODES[mode]
        self._milestones: list[Milestone] = []

    def model(self, pairs: Pairs) -> Model:
        model = self._kind(pairs)
        if self.user_constraints:
            model.add(*self.user_constraints.nonlinear_for(model))
        return model

    def stepper(self, subproblem: Subproblem, model: Model) -> Stepper:
        return Stepper(subproblem, model, self.step_solver)

    def solve_relaxation(self, subproblem: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        """Algorithm 1, as the first round of a stage."""
        self.step_solver.round = 1
        x = self._condense(subproblem, pairs, start)
        if x is not None:
            self.record_milestone(subproblem.stage, "relaxation", x)
        return x

    def resolver(self, subproblem: Subproblem) -> Callable[[Pairs, Floats], Floats | None]:
        """Step 2 of Algorithm 2: Algorithm 1 again, for the pairs that are left."""

        def resolve(pairs: Pairs, start: Floats) -> Floats | None:
            if subproblem.stage == "stability" and not (pairs.free & self.held).any():
                return None
            self.step_solver.round += 1
            return self._condense(subproblem, pairs, np.where(pairs.fixed, 1.0, start))

        self.step_solver.round = 1
        return resolve

    def record_milestone(self, stage: str, after: str, x: Floats | Mask) -> None:
        network = self.scaled.network
        served = None if after == "relaxation" else objectives.served_weight(network, x > 0)
        fairness = objectives.fairness(network, x)
        kept = objectives.kept(network, x)
        self._milestones.append(Milestone(stage, after, served, fairness, kept, self.clock.elapsed))

    def outcome(self, use: Mask, relaxed: Floats | None) -> Outcome:
        step_solver = self.step_solver
        return Outcome(
            use, relaxed, list(step_solver.history), list(self._milestones), list(step_solver.notes)
        )

    def _condense(self, subproblem: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        require_memory(pairs)
        if self.step_solver.out_of_time(pairs.cones):
            return None
        return condensation(self.stepper(subproblem, self.model(pairs)), start)
