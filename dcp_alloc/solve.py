"""`solve`, `pareto` and `certify`: check the options, pick a method, verify its plan, and report.

Methods are imported when they are asked for, since cvxpy and numba each take a second to load.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model import checks, objectives
from dcp_alloc.model.clock import Clock, Progress, running
from dcp_alloc.model.errors import InputError, NoPlanError, check_choice
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.ranking import Archive, Request
from dcp_alloc.model.verify import powers_mw, verify
from dcp_alloc.result import Front, Interrupted, Result, verified

METHODS = ("exact", "convex", "paper", "greedy")
SOLVERS = ("clarabel", "ecos", "scs")
EXACT_SECONDS = 30.0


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
            and none for the others. Loading the method is not counted.
        seed: A run that ends before its time limit repeats exactly.
        progress: Called now and then with a few words on what is being done.

    Raises:
        InputError: An option cannot be used.
        NoPlanError: No plan was found within `max_handoffs`.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    check_choice("method", method, METHODS)
    check_choice("solver", solver, SOLVERS)
    check_choice("mode", mode, ("dcp", "gp"))
    request = _request(network, gap, seed, tradeoff, max_handoffs)
    if method == "paper" and max_handoffs is not None:
        raise InputError("the paper's method has no max_handoffs; use exact, convex or greedy")
    limit = _limit(time_limit, EXACT_SECONDS if method == "exact" else math.inf)
    run = _load(method, solver, mode, progress)

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        result = verified(scaled, run(scaled, request, clock), method, request.gap, clock)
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
    request, limit = _request(network, gap, seed), _limit(time_limit, 20 * EXACT_SECONDS)
    _compile(progress)
    from dcp_alloc.exact.front import whole_front

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        outcomes, complete = whole_front(scaled, request, clock)
        points = tuple(verified(scaled, outcome, "exact", request.gap, clock) for outcome in outcomes)
    front = Front(points, complete, clock.elapsed)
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
    request, limit = _request(network, gap, seed), _limit(time_limit, EXACT_SECONDS)
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    if not (verdict := verify(network, given)):
        raise InputError(f"only a valid plan has a bound. {verdict}")
    _compile(progress)
    from dcp_alloc.exact.front import bound_for

    with running(limit, progress) as clock:
        scaled = Scaled.of(network)
        outcome = bound_for(scaled, powers_mw(network, given)[0] > 0, request, clock)
        result = verified(scaled, outcome, "given", request.gap, clock, given)
    if isinstance(plan, Result) and plan.network is network:
        notes = (*plan.notes, *result.notes)
        result = replace(
            plan, status=result.status, fairness_bound=result.fairness_bound, gap=result.gap, notes=notes
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _load(
    method: str, solver: str, mode: str, progress: Progress | None
) -> Callable[[Scaled, Request, Clock], Outcome]:
    if method != "paper":
        _compile(progress)
    if method == "greedy":
        return _greedy
    if method == "exact":
        from dcp_alloc.exact.tradeoff import best_plan

        return best_plan

    from dcp_alloc.convex import pipeline, settings, solvers

    solvers.require(solver)

    def run(scaled: Scaled, request: Request, clock: Clock) -> Outcome:
        setting = settings.PAPER if method == "paper" else settings.CONVEX
        stages = pipeline.Pipeline(scaled, setting, solver, mode, clock, request.seed)
        return (
            stages.paper(request.tradeoff)
            if method == "paper"
            else stages.convex(request.tradeoff, request.min_kept)
        )

    return run


def _compile(progress: Progress | None) -> None:
    if progress:
        progress("loading (the first run compiles)")
    from dcp_alloc.search.pricing import warm_up

    warm_up()


def _greedy(scaled: Scaled, request: Request, clock: Clock) -> Outcome:
    from dcp_alloc.search.local import LocalSearch

    archive = Archive(scaled.network)
    LocalSearch(scaled, archive, clock, request.seed).run(request.tradeoff, request.min_kept)
    return Outcome(archive.best(request.tradeoff, request.min_kept).use)


def _request(
    network: Network,
    gap: float,
    seed: int,
    tradeoff: Sequence[float] = (1, 1),
    max_handoffs: int | None = None,
) -> Request:
    if not isinstance(network, Network):
        raise InputError(f"a Network is needed, not {type(network).__name__}; `read` makes one from files")
    share = checks.numbers("gap", gap)
    if share.ndim or not 0 <= share < 1:
        raise InputError(f"gap must be a share from 0 to below 1, such as 0.005 for 0.5%, not {gap!r}")
    min_kept = 0
    if max_handoffs is not None:
        min_kept = max(0, objectives.at_stake(network) - checks.whole("max_handoffs", max_handoffs))
    return Request(checks.tradeoff(tradeoff), min_kept, float(share), checks.whole("seed", seed))


def _limit(time_limit: float | None, default: float) -> float:
    seconds = checks.numbers("time_limit", default if time_limit is None else time_limit)
    if seconds.ndim or not seconds > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    return float(seconds)
