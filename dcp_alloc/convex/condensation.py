"""Algorithm 1: condense, solve, and repeat until the objective stands still."""

from dataclasses import replace

import numpy as np

from dcp_alloc.convex.base import Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.runner import Runner
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.model.arrays import Floats, Mask

# A new model must be compiled again, so pruning waits until no more than this share would be left.
WORTH_REBUILDING = 0.8


def condensation(goal: Subproblem, model: Model, start: Floats, runner: Runner) -> Floats | None:
    """Raise `goal` from the α of `start`, (links, channels). Returns the last good x, if there is one."""
    settings = runner.settings
    problem = goal.pose(model)
    omega = max(settings.omega, settings.relative_omega * goal.unit(model))
    sharpness = settings.sharpness
    x: Floats | None = None

    for step in range(1, settings.max_steps + 1):
        runner.clock.report(f"{goal.stage}: round {runner.round}, step {step}")
        goal.condense(model, start if x is None else x, 1.0 if x is None else sharpness)  # steps 2 and 3
        new = runner.step(goal, model, problem, x, rough=step <= settings.rough_steps)  # step 4
        if new is None:
            return x
        if not goal.iterated:
            return new

        gain = np.inf if x is None else goal.value(model, new) - goal.value(model, x)
        if gain >= 0:  # only (11) guarantees ascent, and only as far as the solver is accurate
            x = new
        elif sharpness != 1.0:
            runner.history[-1] = replace(runner.history[-1], accepted=False)
        if gain <= omega:  # step 5
            if gain >= -omega or sharpness == 1.0:
                return x
            sharpness = 1.0
        assert x is not None

        alive = _alive(model.pairs, x, settings.prune_below)
        if 0 < alive.sum() <= WORTH_REBUILDING * model.pairs.free_size:
            model = type(model)(Pairs(model.pairs.scaled, alive, model.pairs.fixed))
            problem = goal.pose(model)
            x = np.where(model.pairs.index < 0, 0.0, x)

    runner.note(f"{goal.stage}: the condensation stopped at its cap of {settings.max_steps} steps")
    return x


def _alive(pairs: Pairs, x: Floats, share: float) -> Mask:
    """The free pairs that have not collapsed. Each link keeps its best."""
    alive: Mask = pairs.free & (x >= share * x.max(axis=1, keepdims=True))
    return alive
