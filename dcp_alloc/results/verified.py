"""From what a method found to a result: verify the plan, measure it, and settle its status."""

from __future__ import annotations

from dataclasses import replace

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import Scaled, assignments, least_powers
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.verify import powers_mw, verify
from dcp_alloc.results.notes import connected, on_outage, on_the_tree
from dcp_alloc.results.result import Result
from dcp_alloc.results.unserved import explain
from dcp_alloc.support.arrays import frozen
from dcp_alloc.support.clock import Clock

# A proved gap up to this has the status "optimal".
OPTIMAL = 1e-4


def stopped(clock: Clock) -> list[str]:
    """The note for work that was cut short."""
    if clock.interrupted:
        return ["interrupted"]
    return [f"stopped by the time limit of {clock.limit:g} s"] if clock.cut_short else []


def with_objective(result: Result, value: float, bound: float | None, wanted_gap: float) -> Result:
    """The status is then about the objective."""
    if bound is None:
        return replace(result, objective=value)
    gap = objectives.relative_gap(value, bound)
    status = "optimal" if gap <= OPTIMAL else "within_gap" if gap <= wanted_gap else "bounded"
    status = result.status if result.status == "time_limit" else status
    return replace(result, objective=value, objective_bound=bound, objective_gap=gap, status=status)


def verified(
    scaled: Scaled, outcome: Outcome, method: str, wanted_gap: float, clock: Clock, plan: Plan | None = None
) -> Result:
    """The result of a method, with the least powers unless a `plan` is given. An invalid plan is a bug."""
    network = scaled.network
    use = outcome.use
    power = least_powers(scaled, use)
    if plan is None and power is not None:
        plan = Plan(assignments(scaled, power))
    if plan is None or not (verdict := verify(network, plan)):
        raise RuntimeError(
            f"{method} made a plan that is not valid, which is a bug. {'' if plan is None else verdict}"
        )
    if power is None:  # a given plan that is valid only within the allowance of `verify`
        power = powers_mw(network, plan)[0] / scaled.budget_mw[:, None]

    score = objectives.score(network, use)
    notes = [*on_outage(network, verdict.holds), *on_the_tree(scaled, use), *outcome.notes]
    gap = None
    status = "local"
    if outcome.fairness_bound is not None and outcome.served_bound is not None:
        gap = objectives.gap(score, outcome.fairness_bound)
        unproved = 1 - score.served_weight / outcome.served_bound if outcome.served_bound > 0 else 0.0
        if max(gap, unproved) <= max(wanted_gap, OPTIMAL):
            status = "optimal" if max(gap, unproved) <= OPTIMAL else "within_gap"
        elif (
            method == "given" or outcome.power is not None
        ) and unproved <= OPTIMAL:  # its gap is what it is, and has been proved
            status = "bounded"
        if unproved > OPTIMAL:
            notes.append(f"no valid plan serves more weight than {outcome.served_bound:g}")
    if clock.cut_short:
        status = "time_limit"
    notes += stopped(clock)

    return Result(
        network=network,
        plan=plan,
        use=frozen(use.copy()),
        method=method,
        status=status,
        **score._asdict(),
        handoffs=objectives.previous_pairs(network) - score.kept,
        fairness_index=objectives.fairness_index(network, use),
        utilization=objectives.utilization(network, use),
        fairness_bound=outcome.fairness_bound,
        gap=gap,
        relaxed=outcome.relaxed,
        relaxed_fairness=None if outcome.relaxed is None else objectives.fairness(network, outcome.relaxed),
        unserved=explain(scaled, power, outcome.unserved_reason, clock),
        history=tuple(outcome.history),
        milestones=tuple(outcome.milestones),
        notes=tuple(notes),
        holds=verdict.holds,
        duals=outcome.duals,
        objective=score.fairness,
        connected=connected(network, use),
        seconds=clock.elapsed,
    )
