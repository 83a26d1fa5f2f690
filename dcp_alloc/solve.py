"""`solve`, `pareto` and `certify`: check the options, pick a method, verify its plan, and report.

Methods are imported when they are asked for, since cvxpy and numba each take a second to load.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

from dcp_alloc.formats.holdout import judged
from dcp_alloc.formats.plans import Plan
from dcp_alloc.formats.reading import Reading
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.text import PathLike
from dcp_alloc.model import checks, objectives
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.clock import Clock, Progress, running
from dcp_alloc.model.errors import InputError, NoPlanError, check_choice
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment, Link
from dcp_alloc.model.powers import Scaled, assignments, least_powers, powers_of_valid
from dcp_alloc.model.ranking import Archive, Request
from dcp_alloc.model.verify import Verdict, powers_mw, verify
from dcp_alloc.result import Front, Interrupted, Result, verified

METHODS = ("exact", "convex", "paper", "greedy")
SOLVERS = ("clarabel", "ecos", "scs")
EXACT_SECONDS = 30.0
ASSUMED_FADING_DB = 2.0

# The last argument is the user's own constraints.
Method = Callable[[Scaled, Request, Clock, Any], Outcome]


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
    check_choice("method", method, METHODS)
    check_choice("solver", solver, SOLVERS)
    check_choice("mode", mode, ("dcp", "gp"))
    check_choice("powers", powers, ("least", "safest"))
    request = _request(network, gap, seed, tradeoff, max_handoffs)
    if method == "paper" and max_handoffs is not None:
        raise InputError("the paper's method has no max_handoffs; use exact, convex or greedy")
    if constraints is not None and method not in ("convex", "paper"):
        raise InputError(f"{method} takes no constraints of your own; the methods convex and paper do")
    if constraints is not None and not callable(constraints):
        raise InputError("constraints must be a function that takes a model, and returns a list of them")
    limit = _limit(time_limit, EXACT_SECONDS if method == "exact" else math.inf)
    run = _load(method, solver, mode, progress)
    if powers == "safest":
        _require(solver)

    with running(limit, progress) as clock:
        scaled, own = Scaled.of(network), None
        if constraints is not None and scaled.usable.any():
            from dcp_alloc.convex.own import Own
            from dcp_alloc.convex.stages import MODES

            own = Own(constraints, MODES[mode], scaled)
        outcome = run(own.scaled if own else scaled, request, clock, own)
        power = powers_of_valid(scaled, outcome.use)
        if own and (broken := own.broken(power)):
            raise NoPlanError(
                f"{method} found no plan that meets constraints[{broken[0]}], though one may exist"
            )
        if powers == "safest":
            safest, notes = _safest(
                own.scaled if own else scaled, power, solver, overtime := clock.overtime()
            )
            if overtime.interrupted:
                clock.interrupt()
                clock.expired()
            if own and own.broken(safest):
                safest, notes = power, ["the safest powers break your constraints, so these are the least"]
            power, outcome = safest, replace(outcome, notes=[*outcome.notes, *notes])
        if own:
            reasons = filter(None, ("no room was found within your constraints", outcome.overlooked))
            outcome = replace(outcome, overlooked=", or ".join(reasons))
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
        notes = tuple(dict.fromkeys((*plan.notes, *result.notes)))
        result = replace(
            plan, status=result.status, fairness_bound=result.fairness_bound, gap=result.gap, notes=notes
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def safest_powers(network: Network, plan: Result | Iterable[Assignment], *, solver: str = "clarabel") -> Plan:
    """The same channels, with the valid powers that are expected to hold best. It is a geometric program.

    Powers keep to a radio's levels, and are never expected to hold less than those of `plan`. If nothing is
    known of fading, all gains are taken to wander alike.

    Raises:
        InputError: `plan` is not valid, and no valid powers on its channels hold as well as its own.
    """
    _check_network(network)
    check_choice("solver", solver, SOLVERS)
    _require(solver)
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    scaled, (power_mw, misfits) = Scaled.of(_with_fading(network)), powers_mw(network, given)
    before = verify(scaled.network, given)
    if not misfits and (least := least_powers(scaled, power_mw > 0)) is not None:
        found = Plan(assignments(scaled, _safest(scaled, least, solver, Clock())[0]))
        if (after := verify(scaled.network, found)) and (after.holds or 0) >= (before.holds or 0):
            return found
    if not before:
        raise InputError(f"no valid powers on these channels hold as well as the plan's own. {before}")
    return given


def judge(survey: PathLike, plan: Result | Iterable[Assignment], **keys: Any) -> Verdict:
    """`verify` on a survey, with `holds` counted over its sweeps. Give it one that the plan has not seen.

    `keys` are those of `read`. With neither links nor a sink, the links are those of the plan.
    """
    given = plan.plan if isinstance(plan, Result) else Plan(plan)
    reading = Reading(Scenario(survey, keys), timed=None)
    return judged(reading, reading.network(Link(row.tx, row.rx) for row in given), given.rows)


def _with_fading(network: Network) -> Network:
    return network.replace(fading_db=ASSUMED_FADING_DB) if network.fading_db is None else network


def _safest(scaled: Scaled, least: Floats, solver: str, clock: Clock) -> tuple[Floats, list[str]]:
    from dcp_alloc.convex.safest import safest

    if not least.any():
        return least, []
    power, notes = safest(replace(scaled, network=_with_fading(scaled.network)), least, solver, clock)
    if scaled.network.fading_db is None:
        notes.append(f"safest powers: fading is not known, so fading_db = {ASSUMED_FADING_DB:g} is assumed")
    return power, notes


def _require(solver: str) -> None:
    from dcp_alloc.convex import solvers

    solvers.require(solver)


def _check_network(network: Network) -> None:
    if not isinstance(network, Network):
        raise InputError(f"a Network is needed, not {type(network).__name__}; `read` makes one from files")


def _load(method: str, solver: str, mode: str, progress: Progress | None) -> Method:
    if method != "paper":
        _compile(progress)
    if method == "greedy":
        return lambda scaled, request, clock, _: _greedy(scaled, request, clock)
    if method == "exact":
        from dcp_alloc.exact.tradeoff import best_plan

        return lambda scaled, request, clock, _: best_plan(scaled, request, clock)

    from dcp_alloc.convex.paper import Paper
    from dcp_alloc.convex.tuned.pipeline import Tuned

    def run(scaled: Scaled, request: Request, clock: Clock, own: Any) -> Outcome:
        if method == "paper":
            return Paper(scaled, solver, mode, clock, request.seed, own).run(request.tradeoff)
        return Tuned(scaled, solver, mode, clock, request.seed, own).run(request.tradeoff, request.min_kept)

    _require(solver)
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
    _check_network(network)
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
