"""What both pipelines do for each of their stages: build a model, relax it, and keep the record."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.condensation import Steps, condensation
from dcp_alloc.convex.geometric import GeometricRelaxation
from dcp_alloc.convex.memory import require_memory
from dcp_alloc.convex.own import Own
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.relaxation import Relaxation
from dcp_alloc.convex.runner import Runner
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.model import objectives
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.history import Milestone, Outcome
from dcp_alloc.model.powers import Scaled

MODES: dict[str, type[Model]] = {"dcp": Relaxation, "gp": GeometricRelaxation}

# The share of a time limit that the solvers leave for rounding and local search.
RESERVE = 0.2
# The spread of the first α. With none, identical links stay tied for ever.
JITTER = 0.01


def uniform(scaled: Scaled, seed: int) -> Floats:
    """(links, channels): nearly the same α everywhere."""
    return np.random.default_rng(seed).lognormal(0, JITTER, scaled.network.shape)


class Stages:
    """One network, one solver and one mode.

    Attributes:
        roundable: `scaled`, with all of the user's constraints that a plan can keep to as it grows.
        held: (links, channels): the previous plan's pairs that can still be used.
    """

    def __init__(
        self, scaled: Scaled, solver: str, mode: str, clock: Clock, seed: int, own: Own | None = None
    ) -> None:
        self.scaled, self.clock, self.seed, self.own = scaled, clock, seed, own
        self.roundable = replace(scaled, admits=own.admits_so_far) if own and own.others else scaled
        self.runner = Runner(solver, clock, 0.0 if math.isinf(clock.limit) else RESERVE * clock.limit)
        self.held = scaled.usable & scaled.network.held
        self.start = uniform(scaled, seed)
        self._kind = MODES[mode]
        self._milestones: list[Milestone] = []

    def model(self, pairs: Pairs) -> Model:
        model = self._kind(pairs)
        if self.own:
            model.add(*self.own.beside_rations(model))
        return model

    def steps(self, goal: Subproblem, model: Model) -> Steps:
        return Steps(goal, model, self.runner)

    def relax(self, goal: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        """Algorithm 1, as the first round of a stage."""
        self.runner.round = 1
        x = self._condense(goal, pairs, start)
        if x is not None:
            self.mark(goal.stage, "relaxation", x)
        return x

    def resolver(self, goal: Subproblem) -> Callable[[Pairs, Floats], Floats | None]:
        """Step 2 of Algorithm 2: Algorithm 1 again, for the pairs that are left."""

        def resolve(pairs: Pairs, start: Floats) -> Floats | None:
            if goal.stage == "stability" and not (pairs.free & self.held).any():
                return None
            self.runner.round += 1
            return self._condense(goal, pairs, np.where(pairs.fixed, 1.0, start))

        self.runner.round = 1
        return resolve

    def mark(self, stage: str, after: str, x: Floats | Mask) -> None:
        network = self.scaled.network
        served = None if after == "relaxation" else objectives.served_weight(network, x > 0)
        fairness, kept = objectives.fairness(network, x), objectives.kept(network, x)
        self._milestones.append(Milestone(stage, after, served, fairness, kept, self.clock.elapsed))

    def outcome(self, use: Mask, relaxed: Floats | None) -> Outcome:
        runner = self.runner
        return Outcome(use, relaxed, list(runner.history), list(self._milestones), list(runner.notes))

    def _condense(self, goal: Subproblem, pairs: Pairs, start: Floats) -> Floats | None:
        require_memory(pairs)
        if self.runner.out_of_time(pairs.terms):
            return None
        return condensation(self.steps(goal, self.model(pairs)), start)
