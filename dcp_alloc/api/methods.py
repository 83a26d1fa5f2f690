"""Which code makes a plan, and which a bound. It is imported on demand, as cvxpy and numba load slowly."""

from collections.abc import Callable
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

if TYPE_CHECKING:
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

    from dcp_alloc.convex.paper import paper
    from dcp_alloc.convex.pipeline import Pipeline
    from dcp_alloc.convex.stepped import MODELS
    from dcp_alloc.convex.tuned import tuned

    if method != "exact":
        backends.require(solver)
    if method != "paper" and is_user_defined:
        import_module("dcp_alloc.convex.proved")

    def convex_method(formulation: Formulation, request: Request, clock: Clock) -> Outcome:
        if method == "exact" and not needs_decomposition(formulation):
            return best_plan(formulation, request, clock)
        if method == "exact":
            require_a_bound(formulation, "exact")
            backends.require(solver)
        if not formulation.scaled.usable.any():
            return Outcome(formulation.scaled.empty())
        pipeline = Pipeline(formulation, MODELS[mode], solver, clock, request.seed, request.start)
        if method == "exact":
            return _proved_plan(pipeline, request)
        return next(paper(pipeline, [request.tradeoff])) if method == "paper" else tuned(pipeline, request)

    return convex_method


def proof_of(formulation: Formulation) -> Proof:
    """Likewise, for a given plan."""
    import_module("dcp_alloc.exact.pareto")
    if not needs_decomposition(formulation) or formulation.obstacle_to_a_bound:
        return _by_linear_part
    from dcp_alloc.convex import proved

    def by_both(formulation: Formulation, power: Floats, request: Request, clock: Clock) -> Outcome:
        """The first knows that channels are whole, and the second knows all constraints."""
        first = _by_linear_part(formulation, power, request, clock)
        assert first.fairness_bound is not None
        score = objectives.score(formulation.scaled.network, first.use)
        if objectives.gap(score, first.fairness_bound) <= request.gap:
            return first
        second = proved.bound_for(formulation, power, request, clock).fairness_bound
        return first if second is None else replace(first, fairness_bound=min(first.fairness_bound, second))

    return proved.bound_for if formulation.has_objective else by_both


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
