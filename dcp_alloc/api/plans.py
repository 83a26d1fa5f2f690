"""`solve`, `pareto` and `certify`: check the options, pick a method, verify its plan, and report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dcp_alloc.api.formulation import (
    for_what_is_left,
    formulation_of,
    require_linear,
    start_of,
)
from dcp_alloc.api.holding import safest_of, verify_under
from dcp_alloc.api.methods import front_method, method_of, proof_of
from dcp_alloc.api.options import EXACT_SECONDS, excluding, limit_of, request_of
from dcp_alloc.formats.plans import Plan
from dcp_alloc.model.feasibility import Scaled, assignments, powers_of_valid
from dcp_alloc.model.formulation import Formulation, require_targets_for_fairness
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.verify import powers_mw
from dcp_alloc.results.front import Front
from dcp_alloc.results.result import Result
from dcp_alloc.results.verified import verified, with_objective
from dcp_alloc.solvers import backends
from dcp_alloc.support import choices
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import InputError, Interrupted, NoPlanError, check_choice, some

GAP_OF_AN_OBJECTIVE = 0.005
# The fields of a result that `certify` fills in.
OF_A_PROOF = ("status", "fairness_bound", "gap", "objective_bound", "objective_gap")


def solve(
    network: Network,
    method: str = "exact",
    *,
    tradeoff: Sequence[float] = (1, 1),
    max_handoffs: int | None = None,
    gap: float = 0.005,
    solver: str = "clarabel",
    mode: str = "dcp",
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    powers: str = "least",
    constraints: Callable[[Any], Any] | None = None,
    objective: Callable[[Any], Any] | str | None = None,
    start: Any = None,
    exclude: str | Iterable[str | int] | None = None,
) -> Result:
    """Give each link its channels and powers. The plan that is returned has passed `verify`.

    Args:
        method: "exact", which also proves a bound; "convex", the paper's method with improvements; "paper",
            that method as printed; or "greedy", a local search alone.
        tradeoff: The Chebyshev weights of fairness and of kept channels. One that is 0 only breaks ties.
        max_handoffs: A hard limit on handoffs, which outranks even served weight. `paper` refuses it.
        gap: `exact` stops once it has proved this gap. With 0 and the paper's objective, it proves that no
            other plan ranks higher.
        solver: "clarabel", "ecos", "scs" or "ipopt", for `convex`, `paper` and the safest powers.
        mode: How `convex` and `paper` state the problem: "dcp", with log-sum-exps, or "gp", with posynomials.
        time_limit: Seconds, after which the best plan so far is returned. The default is 30 for `exact`,
            and no limit for the others. Loading the method and finding the safest powers are not counted.
        seed: With the same seed, a run that ends before its time limit gives the same plan.
        progress: A function that is called now and then with a few words on what is being done.
        powers: "least", or "safest" to spend spare budget on a margin, as `safest_powers` does. If your
            objective or constraints can gain from more power, "least" gives the best powers found for them.
        constraints: A function from a model (see `convex.Relaxation`) to a list of cvxpy constraints, or to a
            dict that names them. `greedy` takes only linear ones. See docs/formulation.md.
        objective: A function from a model to `cp.Maximize` or `cp.Minimize`, for any method but `greedy`. It
            takes the place of fairness, also in the trade-off and in `gap`. Served weight still ranks first.
            `exact` refuses a formulation for which it can prove no bound. It may also be a name: "sum-rate"
            for the weighted sum of the rates, "fair-rate" for their weighted geometric mean, or "min-rate".
        start: A plan or a result to start from, or the relaxed channel use x as a (links, channels) array.
        exclude: Nodes to leave out, with their links. In a tree, the nodes behind them are left out too. To
            route around them instead, give `exclude` and `sink` to `read`.

    Raises:
        InputError: An option cannot be used.
        NoPlanError: No plan was found that meets `max_handoffs` and `constraints`.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    method = check_choice("method", method, choices.METHODS)
    solver = check_choice("solver", solver, choices.SOLVERS)
    mode = check_choice("mode", mode, choices.MODES)
    powers = check_choice("powers", powers, choices.POWERS)
    passed = network
    network = excluding(passed, exclude)
    objective = for_what_is_left("objective", objective, passed, network)
    constraints = for_what_is_left("constraints", constraints, passed, network)
    request = request_of(network, gap, seed, tradeoff, max_handoffs)
    require_targets_for_fairness(network, objective)
    if network.tsch.previous and not network.previous:
        raise InputError("previous is a schedule, which has cells; solve needs a plan, which has channels")
    if method == "paper" and max_handoffs is not None:
        raise InputError("the paper's method has no max_handoffs; use exact, convex or greedy")
    if objective is not None and method == "greedy":
        raise InputError("greedy takes no objective but fairness; the methods exact, convex and paper do")
    start_x, start_power, notes = start_of(network, start)
    request = request._replace(start=start_x, start_power=start_power)
    limit = limit_of(time_limit, EXACT_SECONDS if method == "exact" else math.inf)
    find_plan = method_of(method, solver, mode, progress, is_user_defined=bool(objective or constraints))
    if powers == "safest":
        backends.require(solver)

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        formulation = formulation_of(scaled, objective=objective, constraints=constraints, mode=mode)
        if method == "greedy":
            require_linear(formulation, method)
        outcome = find_plan(formulation, request, clock)
        power = outcome.powers(scaled)
        outcome = _within_constraints(formulation, outcome, power, method, clock)
        if powers == "safest":
            power, safest_notes = _safest(formulation, power, solver, clock)
            notes += safest_notes
        outcome = replace(outcome, notes=[*outcome.notes, *notes])
        result = verified(scaled, outcome, method, request.gap, clock, Plan(assignments(scaled, power)))
        result = _with_formulation(result, formulation, power, outcome.objective_bound, request.gap)
        formulation.write_variables(power)
    if result.kept < request.min_kept:
        if clock.interrupted:
            raise KeyboardInterrupt
        raise NoPlanError(
            f"{method} found no plan with at most {max_handoffs} handoffs, though one may exist; "
            f"its fewest were {result.handoffs}"
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def pareto(
    network: Network,
    *,
    gap: float = 0.0,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    constraints: Callable[[Any], Any] | None = None,
    objective: Callable[[Any], Any] | str | None = None,
) -> Front:
    """The Pareto front of fairness and kept channels, among the plans of the greatest served weight.

    The arguments are those of `solve`. By default it seeks a full proof (`gap=0`), for up to 600 seconds.
    With an `objective` in the place of fairness, the front is the best that a search finds. Each point has an
    `objective_bound` if the formulation can be proved. No such proof is full, so a `gap` of 0 means 0.5%.
    """
    request = request_of(network, gap, seed)
    if objective is not None and not request.gap:
        request = request._replace(gap=GAP_OF_AN_OBJECTIVE)
    require_targets_for_fairness(network, objective)
    limit = limit_of(time_limit, 20 * EXACT_SECONDS)
    find_front = front_method(has_objective=objective is not None)

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        formulation = formulation_of(scaled, objective=objective, constraints=constraints)
        if objective is None:
            require_linear(formulation, "pareto")
        outcomes, complete = find_front(formulation, request, clock)
        points = []
        for outcome in outcomes:
            power = outcome.powers(scaled)
            outcome = _within_constraints(formulation, outcome, power, "pareto", clock)
            method = "convex" if objective and outcome.objective_bound is None else "exact"
            result = verified(scaled, outcome, method, request.gap, clock, Plan(assignments(scaled, power)))
            points.append(_with_formulation(result, formulation, power, outcome.objective_bound, request.gap))
    front = Front(tuple(points), bool(complete), clock.elapsed, has_objective=objective is not None)
    if clock.interrupted:
        raise Interrupted(front)
    return front


def certify(
    network: Network,
    plan: Result | Iterable[Assignment],
    *,
    gap: float = 1e-4,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    constraints: Callable[[Any], Any] | None = None,
    objective: Callable[[Any], Any] | str | None = None,
) -> Result:
    """Prove how much better a valid plan could be, whichever tool made it. The plan is not changed.

    The bound covers all plans with at least its served weight and its kept channels. It is `objective_bound`
    if you give an objective, and else `fairness_bound`.

    Args:
        plan: A plan, or a result, which is returned with its bound and its gap filled in.
        gap: The search stops once the bound is within this gap of the best such plan that it has found, or
            once more work could lower the bound only a little.
        time_limit: Seconds; the default is 30.
        constraints, objective: As for `solve`. The plan must meet the constraints. With no objective, a note
            says if the bound has to ignore some.
    """
    request = request_of(network, gap, seed)
    require_targets_for_fairness(network, objective)
    limit = limit_of(time_limit, EXACT_SECONDS)
    if isinstance(plan, np.ndarray) and plan.dtype.kind == "f":
        raise InputError(
            "certify takes a plan; for a matrix of powers, give Plan.from_powers(network, power_mw)"
        )
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    scaled = Scaled.of(network)
    formulation = formulation_of(scaled, objective=objective, constraints=constraints)
    if not (verdict := verify_under(network, given, formulation)):
        raise InputError(f"only a valid plan has a bound. {verdict}")
    power = powers_mw(network, given)[0] / scaled.budget_mw[:, None]
    find_bound = proof_of(formulation)

    with running(limit, progress) as clock:
        outcome = find_bound(formulation, power, request, clock)
        made_under = plan.constraints if isinstance(plan, Result) else ()
        outcome = replace(outcome, notes=[*outcome.notes, *_ignored_constraints(formulation, made_under)])
        result = verified(scaled, outcome, "given", request.gap, clock, given)
        result = _with_formulation(result, formulation, power, outcome.objective_bound, request.gap)
    if isinstance(plan, Result) and plan.network is network:
        proved = {name: getattr(result, name) for name in OF_A_PROOF}
        proved["objective"] = result.objective if objective else plan.objective
        result = replace(plan, **proved, notes=tuple(dict.fromkeys((*plan.notes, *result.notes))))
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _within_constraints(
    formulation: Formulation, outcome: Outcome, power: Floats, who: str, clock: Clock
) -> Outcome:
    """The outcome, if its plan meets the user's constraints at `power`."""
    if clock.interrupted and formulation.breaches(power):
        raise KeyboardInterrupt  # with no result to carry
    least_weight = formulation.scaled.network.weight.min()
    nobody_can_be_served = outcome.served_bound is not None and outcome.served_bound < least_weight
    formulation.require_met(power, who, proved=nobody_can_be_served)
    if not formulation.names:
        return outcome
    reasons = filter(None, ("no room was found within your constraints", outcome.unserved_reason))
    is_linear = not formulation.nonlinear and not formulation.has_objective
    if (
        is_linear
        and who not in ("exact", "pareto")
        and (formulation.scaled.usable.any(axis=1) > power.any(axis=1)).any()
    ):
        note = "your constraints are linear, so the method exact takes them too, and may serve more links"
        outcome = replace(outcome, notes=[*outcome.notes, note])
    return replace(outcome, unserved_reason=", or ".join(reasons))


def _safest(formulation: Formulation, power: Floats, solver: str, clock: Clock) -> tuple[Floats, list[str]]:
    """The safest powers on the channels of `power`, unless they break the user's constraints; and notes."""
    scaled = formulation.scaled
    with clock.unlimited() as unlimited_clock:
        safest, notes = safest_of(scaled, powers_of_valid(scaled, power > 0), solver, unlimited_clock)
    if formulation.breaches(safest):
        kept = "the best for your formulation" if formulation.gains_from_power else "the least"
        return power, [f"the safest powers break your constraints, so the powers are {kept}"]
    if formulation.gains_from_power and formulation.has_objective:
        notes.append(
            "these are the safest powers, not the best for your objective; leave out powers for those"
        )
    return safest, notes


def _with_formulation(
    result: Result, formulation: Formulation, power: Floats, bound: float | None, wanted_gap: float
) -> Result:
    result = replace(result, constraints=formulation.names)
    if (value := formulation.objective_at(power)) is None:
        return result
    notes = []
    out_of_range = [
        link
        for link, row in zip(result.network.links, formulation.scaled.usable, strict=True)
        if not row.any()
    ]
    if out_of_range and power.any() and value == formulation.objective_at(0 * power):
        notes.append(
            f"the objective is {value:g}, as with no link served, and counts {some(out_of_range, 3)}, which "
            "no plan can serve; to leave a link out, name its sender in exclude"
        )
    elif not math.isfinite(value):
        notes.append(
            f"the objective is {value} at this plan, since it takes the logarithm of something unused"
        )
    return with_objective(replace(result, notes=(*result.notes, *notes)), value, bound, wanted_gap)


def _ignored_constraints(formulation: Formulation, made_under: Sequence[str]) -> list[str]:
    """Notes on the constraints that a bound is not about."""
    if formulation.nonlinear and formulation.obstacle_to_a_bound:
        return [f"the bound ignores the constraints that are not linear: {some(list(formulation.nonlinear))}"]
    if made_under and not formulation.names:
        return [f"the plan was made under {some(made_under)}, which the bound ignores; give certify the same"]
    return []
