"""Which code makes a plan, and which a bound. It is imported on demand, as cvxpy and numba load slowly."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

from dcp_alloc.api.formulation import needs_decomposition, require_a_bound
from dcp_alloc.model import objectives
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.model.ranking import Archive
from dcp_alloc.solvers import backends
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock, Progress
from dcp_alloc.support.errors import NoPlanError

if TYPE_CHECKING:
    from dcp_alloc.convex.model import Model
    from dcp_alloc.convex.pipeline import Pipeline

Method = Callable[[Formulation, Request, Clock], Outcome]
Proof = Callable[[Formulation, Floats, Request, Clock], Outcome]


def method_of(
    method: str, solver: str, mode: str, progress: Progress | None, *, is_user_defined: bool
) -> Method:
    """Imports all that the method needs, before its clock starts."""
    if progress:
        progress("loading")
    if method != "paper":
        import_module("dcp_alloc.search.local_search")
    if method == "greedy":
        return _greedy
    if method == "exact":
        from dcp_alloc.exact.tradeoff import best_plan

        if not is_user_defined:
            return best_plan

    from dcp_alloc.convex.pipeline import Pipeline
    from dcp_alloc.convex.stepped import MODELS

    import_module("dcp_alloc.convex.paper")
    import_module("dcp_alloc.convex.tuned")
    if method != "exact":
        backends.require(solver)
    if is_user_defined:
        import_module("dcp_alloc.convex.no_choice")
    if method != "paper" and is_user_defined:
        import_module("dcp_alloc.convex.proved")

    def convex_method(formulation: Formulation, request: Request, clock: Clock) -> Outcome:
        if method == "exact" and not needs_decomposition(formulation):
            return best_plan(formulation, request, clock)
        backends.require(solver)
        pipeline = Pipeline(formulation, MODELS[mode], solver, clock, request.seed, request.start)
        if needs_decomposition(formulation):
            return _for_the_users_own(pipeline, request, method, solver, MODELS[mode])
        return _searched(pipeline, request, method)

    return convex_method


def front_method(
    *, has_objective: bool
) -> Callable[[Formulation, Request, Clock], tuple[list[Outcome], bool]]:
    """Likewise. It gives the plans of a front, and says whether that is complete."""
    if has_objective:
        from dcp_alloc.convex.front import front_of

        return front_of
    from dcp_alloc.exact.pareto import whole_front

    return whole_front


def _for_the_users_own(
    run: "Pipeline", request: Request, method: str, solver: str, kind: "type[Model]"
) -> Outcome:
    """A geometric program needs no search, unless the plan is to come from another solver than the proof."""
    from dcp_alloc.convex.fixed_channels import duals_at
    from dcp_alloc.convex.no_choice import optimum_of, plan_at

    formulation = run.formulation
    if method != "paper" and (optimum := optimum_of(formulation, kind, run.clock)):
        outcome = plan_at(optimum, run) if solver == "clarabel" else None
        outcome = outcome or replace(_searched(run, request, "convex"), duals=optimum.duals)
        return optimum.bounding(outcome, formulation)
    if method == "exact":
        require_a_bound(formulation, "exact")
    outcome = _searched(run, request, method)
    is_condensed = any(step.stage == "powers" and step.accepted for step in outcome.history)
    has_duals = formulation.has_objective and formulation.names and not len(run.scaled.levels_mw)
    if not (is_condensed and has_duals and outcome.use.any()) or run.clock.expired():
        return outcome
    return replace(outcome, duals=duals_at(formulation, kind, outcome.powers(run.scaled), run.clock))


def _searched(run: "Pipeline", request: Request, method: str) -> Outcome:
    from dcp_alloc.convex.paper import paper
    from dcp_alloc.convex.tuned import tuned

    if not run.scaled.usable.any():
        return Outcome(run.scaled.empty())
    if method == "exact":
        return _proved_plan(run, request)
    return next(paper(run, [request.tradeoff])) if method == "paper" else tuned(run, request)


def proof_of(formulation: Formulation) -> Proof:
    """Likewise, for a given plan."""
    import_module("dcp_alloc.exact.pareto")
    if not formulation.has_objective and (not formulation.nonlinear or formulation.obstacle_to_a_bound):
        return _by_linear_part
    import_module("dcp_alloc.convex.no_choice")
    import_module("dcp_alloc.convex.proved")
    return _on_the_objective if formulation.has_objective else _by_both


def _on_the_objective(formulation: Formulation, power: Floats, request: Request, clock: Clock) -> Outcome:
    from dcp_alloc.convex import no_choice, proved
    from dcp_alloc.convex.stepped import MODELS

    serves_all = formulation.scaled.serves_all(power > 0)
    with suppress(NoPlanError):  # the plan may meet its constraints only within the tolerance of `verify`
        if serves_all and (optimum := no_choice.optimum_of(formulation, MODELS["dcp"], clock)):
            return optimum.bounding(Outcome(power > 0, power=power), formulation)
    require_a_bound(formulation, "certify")
    return proved.bound_for(formulation, power, request, clock)


def _by_both(formulation: Formulation, power: Floats, request: Request, clock: Clock) -> Outcome:
    """On fairness. The first proof knows that channels are whole, and the second knows all constraints."""
    from dcp_alloc.convex import proved

    first = _by_linear_part(formulation, power, request, clock)
    assert first.fairness_bound is not None
    score = objectives.score(formulation.scaled.network, first.use)
    if objectives.gap(score, first.fairness_bound) <= request.gap:
        return first
    second = proved.bound_for(formulation, power, request, clock).fairness_bound
    return first if second is None else replace(first, fairness_bound=min(first.fairness_bound, second))


def _by_linear_part(formulation: Formulation, power: Floats, request: Request, clock: Clock) -> Outcome:
    from dcp_alloc.exact.pareto import bound_for

    return bound_for(formulation.linear_part(), power > 0, request, clock)


def _proved_plan(pipeline: "Pipeline", request: Request) -> Outcome:
    """Where the master gives no bound on fairness, the linear constraints alone still do."""
    from dcp_alloc.convex import proved

    formulation = pipeline.formulation
    outcome = proved.best_plan(pipeline, request)
    if formulation.has_objective or outcome.fairness_bound is not None:
        return outcome
    power = outcome.powers(formulation.scaled)
    if formulation.breaches(power, TOLERANCE_DB):
        return outcome
    weaker = _by_linear_part(formulation, power, request, pipeline.clock)
    return replace(outcome, fairness_bound=weaker.fairness_bound, served_bound=weaker.served_bound)


def _greedy(formulation: Formulation, request: Request, clock: Clock) -> Outcome:
    from dcp_alloc.search.greedy_rounding import plan_from
    from dcp_alloc.search.local_search import LocalSearch

    archive = Archive(formulation.scaled, formulation.black_box)
    if request.start is not None:
        archive.add(plan_from(formulation.scaled, formulation.black_box, request.start, clock))
    LocalSearch(archive, clock, request.seed).run(request.tradeoff, request.min_kept)
    return Outcome(archive.best(request.tradeoff, request.min_kept).use)
