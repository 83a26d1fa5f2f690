"""Where no link has a choice of channels and nothing has to be condensed, one convex problem gives it all.

Geometric programs are such problems. A proof must also cover the plans in which links are silent, which
`formulation/silence.py` checks.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.best_powers import without_idle_pairs
from dcp_alloc.convex.fixed_channels import PowerProgram
from dcp_alloc.convex.model import Model
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.pipeline import Pipeline
from dcp_alloc.convex.stages import POWERS
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import least_powers
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Step
from dcp_alloc.model.power_allocation import made_valid
from dcp_alloc.power.ascent import PowerAscent
from dcp_alloc.signomial.amgm import NotCondensable
from dcp_alloc.solvers import certificates
from dcp_alloc.solvers.memory import lack_of_memory
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

# Of exponential cones. A larger problem would keep Ctrl-C waiting, which Clarabel does not hear.
MAX_CONES = 5000
# Of a time limit. The rest is for a search, should the solver not finish.
TIME_SHARE = 0.6


class Optimum(NamedTuple):
    """
    Attributes:
        power: The solver's, which may miss a limit by its tolerance.
        bound: On the objective, among the plans that serve every link in range that has a target.
    """

    power: Floats
    bound: float
    duals: dict[str, Floats]
    step: Step

    def bounding(self, outcome: Outcome, formulation: Formulation) -> Outcome:
        """With the bound, if it covers that plan. A plan that needs a tolerance is its own bound."""
        scaled = formulation.scaled
        if not scaled.serves_all(outcome.use):
            return outcome
        if not formulation.has_objective:
            served = objectives.served_weight(scaled.network, outcome.use)
            return replace(outcome, fairness_bound=0.0, served_bound=served)
        bound = max(formulation.sense * self.bound, formulation.master_value(outcome.powers(scaled)))
        return replace(outcome, objective_bound=formulation.sense * bound)


def optimum_of(formulation: Formulation, kind: type[Model], clock: Clock) -> Optimum | None:
    """None if the formulation is not of this kind, or if nothing was proved.

    Raises:
        NoPlanError: No valid plan meets the user's constraints, whichever links it leaves out.
    """
    if not _has_no_choice(formulation):
        return None
    scaled = formulation.scaled
    is_in_range: Mask = np.asarray(scaled.usable.any(axis=1))
    clock = clock.portion(TIME_SHARE)
    for with_targets in (True, False)[: 1 + scaled.to_serve.any()]:
        try:
            program = PowerProgram(formulation, kind, scaled.usable, with_targets=with_targets)
        except NotCondensable:
            return None
        if not program.is_convex:
            return None
        clock.report("geometric program")
        call, data = program.solve(program.point(scaled.usable.astype(np.float64)), clock)
        if call.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            break
    else:
        is_covered = formulation.covers_silence(is_in_range, None)
        if (
            is_covered
            and call.conic_dual is not None
            and certificates.is_infeasible(data, call.conic_dual, clock.remaining)
        ):
            raise formulation.proved_infeasible("the geometric program")
    if not (with_targets and call.has_point) or call.conic_dual is None:
        return None
    least_loss = certificates.lower_bound(data, call.conic_dual, clock.remaining)
    bound = program.value(least_loss)
    may_be_silent = is_in_range & ~scaled.to_serve
    if not (math.isfinite(least_loss) and formulation.covers_silence(may_be_silent, bound)):
        return None
    point = program.solution()
    step = Step(
        stage=POWERS.name,
        round=1,
        solver=call.solver,
        status=call.status,
        accepted=True,
        objective=program.value(program.loss(point)),
        fairness=0.0,
        kept=objectives.kept(scaled.network, scaled.usable),
        violation=None,
        iterations=call.iterations,
        compile_seconds=call.compile_seconds,
        solve_seconds=call.solve_seconds,
        pairs=int(scaled.usable.sum()),
    )
    duals = program.duals(point) if formulation.has_objective else {}
    return Optimum(program.powers(point), bound, duals, step)


def plan_at(optimum: Optimum, run: Pipeline) -> Outcome | None:
    """With the solver's small errors corrected. None if they could not be."""
    scaled, formulation = run.scaled, run.formulation
    if (least := least_powers(scaled, scaled.usable)) is None:
        return None
    power = made_valid(scaled, least, optimum.power) if formulation.gains_from_power else least
    if formulation.gains_from_power and formulation.breaches(power):
        lagrangian = formulation.augmented_lagrangian().rescaled(power.T)
        restored = PowerAscent(scaled, run.clock).restored(lagrangian, power.T)
        power = made_valid(scaled, least, restored.T)
    if formulation.breaches(power):
        return None
    if formulation.black_box:
        power = without_idle_pairs(run, power)
    run.record.history.append(optimum.step)
    run.record.add(POWERS.name, "geometric program", power > 0, power)
    return replace(run.outcome(power > 0, power=power), duals=optimum.duals)


def _has_no_choice(formulation: Formulation) -> bool:
    """Also that the problem is small enough, and that nothing in it jumps when a link falls silent."""
    scaled = formulation.scaled
    usable = scaled.usable
    if (
        not usable.any()
        or (usable.sum(axis=1) > 1).any()
        or len(scaled.levels_mw)
        or formulation.counts_channels
    ):
        return False
    if (scaled.exclusive & (usable @ usable.T)).any():
        return False
    cones = Pairs(scaled).cones
    return cones <= MAX_CONES and not lack_of_memory(cones)
