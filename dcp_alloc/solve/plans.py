"""`solve`, `pareto` and `certify`: check the options, pick a method, verify its plan, and report.

Methods are imported when they are asked for, since cvxpy and numba each take a second to load.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model import choices
from dcp_alloc.model.feasibility import Scaled, assignments, powers_of_valid
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.ranking import Archive
from dcp_alloc.model.verify import powers_mw, verify
from dcp_alloc.results.front import Front
from dcp_alloc.results.result import Result
from dcp_alloc.results.verified import verified
from dcp_alloc.solve.holding import safest_of
from dcp_alloc.solve.options import EXACT_SECONDS, limit_of, request_of, require_solver
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import InputError, Interrupted, NoPlanError, check_choice

if TYPE_CHECKING:
    from dcp_alloc.convex.user.constraints import UserConstraints

Method = Callable[[Scaled, Request, Clock, "UserConstraints | None"], Outcome]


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
) -> Result:
    """Give each link its channels and powers. The plan has passed `verify`.

    Args:
        method: "exact", with a proved bound; "convex", the paper's pipeline at its best; "paper", as
            printed; or "greedy", local search alone.
        tradeoff: The Chebyshev weights of fairness and kept. A zero leaves that objective to break ties.
        max_handoffs: A hard limit, which outranks even served weight. Not for `paper`.
        gap: `exact` stops once it has proved this gap. 0 asks for a proof of the whole ranking.
        solver: "clarabel", "ecos" or "scs", for `convex` and `paper`.
        mode: "dcp", log-sum-exp constraints, or "gp", posynomials under `gp=True`; for the same two.
        time_limit: Seconds, after which the best plan so far comes back. The default is 30 for `exact`,
            and none for the others. Loading the method is not counted, nor are the safest powers.
        seed: A run that ends before its time limit repeats exactly.
        progress: Called now and then with a few words on what is being done.
        powers: "least"; or "safest", to spend spare budget on margin by `safest_powers`, on `solver`.
        constraints: For `convex` and `paper`: a function from a model to a list of cvxpy constraints, which
            the plan meets at its own powers. See docs/constraints.md.

    Raises:
        InputError: An option cannot be used.
        NoPlanError: No plan was found within `max_handoffs`, or that meets `constraints`.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    method = check_choice("method", method, choices.METHODS)
    solver = check_choice("solver", solver, choices.SOLVERS)
    mode = check_choice("mode", mode, choices.MODES)
    powers = check_choice("powers", powers, choices.POWERS)
    request = request_of(network, gap, seed, tradeoff, max_handoffs)
    if network.tsch.previous and not network.previous:
        raise InputError("previous is a schedule, which has cells; solve needs a plan, which has channels")
    if method == "paper" and max_handoffs is not None:
        raise InputError("the paper's method has no max_handoffs; use exact, convex or greedy")
    if constraints is not None and method not in ("convex", "paper"):
        raise InputError(f"{method} takes no user-defined constraints; the methods convex and paper do")
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function that takes a model, and returns a list of them")
    limit = limit_of(time_limit, EXACT_SECONDS if method == "exact" else math.inf)
    run = _load(method, solver, mode, progress)
    if powers == "safest":
        require_solver(solver)

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        user = _user_constraints(constraints, mode, scaled)
        constrained = user.scaled if user else scaled
        outcome = run(constrained, request, clock, user)
        power = powers_of_valid(scaled, outcome.use)
        if user:
            outcome = user.checked(outcome, power, method)
        if powers == "safest":
            with clock.unlimited() as unlimited_clock:
                safest, notes = safest_of(constrained, power, solver, unlimited_clock)
            if user and user.violated(safest):
                notes = ["the safest powers break your constraints, so these are the least"]
            else:
                power = safest
            outcome = replace(outcome, notes=[*outcome.notes, *notes])
        result = verified(scaled, outcome, method, request.gap, clock, Plan(assignments(scaled, power)))
    if result.kept < request.min_kept:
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
) -> Front:
    """Every non-dominated point of fairness and kept at the greatest served weight, each with its plan.

    The arguments are those of `solve`, but the default is a full proof, within 600 seconds.
    """
    request = request_of(network, gap, seed)
    limit = limit_of(time_limit, 20 * EXACT_SECONDS)
    _compile(progress)
    from dcp_alloc.exact.pareto import whole_front

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        outcomes, complete = whole_front(scaled, request, clock)
        points = tuple(verified(scaled, outcome, "exact", request.gap, clock) for outcome in outcomes)
    front = Front(points, bool(complete), clock.elapsed)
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
) -> Result:
    """The `fairness_bound` and `gap` of a valid plan from anywhere. The plan is not changed.

    Args:
        plan: A plan; or a result, which comes back with its bound filled in.
        gap: The search stops once the bound is this near to the best comparable plan that it knows.
        time_limit: Seconds; the default is 30.
    """
    request = request_of(network, gap, seed)
    limit = limit_of(time_limit, EXACT_SECONDS)
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    if not (verdict := verify(network, given)):
        raise InputError(f"only a valid plan has a bound. {verdict}")
    _compile(progress)
    from dcp_alloc.exact.pareto import bound_for

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        outcome = bound_for(scaled, powers_mw(network, given)[0] > 0, request, clock)
        result = verified(scaled, outcome, "given", request.gap, clock, given)
    if isinstance(plan, Result) and plan.network is network:
        notes = tuple(dict.fromkeys((*plan.notes, *result.notes)))
        result = replace(
            plan, status=result.status, fairness_bound=result.fairness_bound, gap=result.gap, notes=notes
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _load(method: str, solver: str, mode: str, progress: Progress | None) -> Method:
    if method != "paper":
        _compile(progress, exact=method == "exact")
    if method == "greedy":
        return lambda scaled, request, clock, _: _greedy(scaled, request, clock)
    if method == "exact":
        from dcp_alloc.exact.tradeoff import best_plan

        return lambda scaled, request, clock, _: best_plan(scaled, request, clock)

    from dcp_alloc.convex.algorithms.paper import Paper
    from dcp_alloc.convex.algorithms.tuned.pipeline import Tuned

    def run(scaled: Scaled, request: Request, clock: Clock, user: UserConstraints | None) -> Outcome:
        if method == "paper":
            return Paper(scaled, solver, mode, clock, request.seed, user).run(request.tradeoff)
        return Tuned(scaled, solver, mode, clock, request.seed, user).run(request.tradeoff, request.min_kept)

    require_solver(solver)
    return run


def _user_constraints(
    constraints: Callable[[Any], Any] | None, mode: str, scaled: Scaled
) -> UserConstraints | None:
    if constraints is None or not scaled.usable.any():
        return None
    from dcp_alloc.convex.algorithms.pipeline import MODES
    from dcp_alloc.convex.user.constraints import UserConstraints

    return UserConstraints(constraints, MODES[mode], scaled)


def _compile(progress: Progress | None, *, exact: bool = True) -> None:
    if progress:
        progress("loading (the first run compiles)")
    from dcp_alloc.search.pricing import warm_up

    warm_up()
    if exact:
        from dcp_alloc.exact.solver import warm_up as warm_up_knapsacks

        warm_up_knapsacks()


def _greedy(scaled: Scaled, request: Request, clock: Clock) -> Outcome:
    from dcp_alloc.search.local_search import LocalSearch

    archive = Archive(scaled.network)
    LocalSearch(scaled, archive, clock, request.seed).run(request.tradeoff, request.min_kept)
    return Outcome(archive.best(request.tradeoff, request.min_kept).use)
