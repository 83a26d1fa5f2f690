"""The whole Pareto front, and the bound for a plan that came from elsewhere."""

from dataclasses import replace

from dcp_alloc.exact.bounds import FAIRNESS, KEPT
from dcp_alloc.exact.prover import Prover
from dcp_alloc.exact.tradeoff import EFFORTS, most_served
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.objectives import score
from dcp_alloc.model.powers import Scaled, least_powers
from dcp_alloc.model.ranking import FAIREST, Candidate, Request


def whole_front(scaled: Scaled, request: Request, clock: Clock) -> tuple[list[Outcome], bool]:
    """The points from fairest to most stable, and whether every number of kept pairs is proved to the gap.

    Every point gets one level of effort before any gets the next, so a run cut short is even.
    """
    prover = Prover(scaled, clock, request.seed, lambda archive: archive.front(archive.served_weight()))
    archive, gap = prover.archive, request.gap
    prover.start(request.tradeoff, 0)
    for effort in EFFORTS:
        proved = most_served(prover, 0, gap, effort)
        served = archive.served_weight()
        proved &= prover.prove(FAIRNESS, served, 0, gap, effort) & prover.prove(KEPT, served, 0, 0.0, effort)
        ends = archive.payoff(served)
        for kept in _coarse_to_fine(ends.fairest.kept, ends.most_stable.kept):
            proved &= prover.prove(FAIRNESS, served, kept, gap, effort)
        proved &= archive.served_weight() == served
        if proved or clock.expired():
            break
    return [prover.outcome(plan) for plan in archive.front(archive.served_weight())], proved


def bound_for(scaled: Scaled, use: Mask, request: Request, clock: Clock) -> Outcome:
    """Bound the fairness of the plans that match `use` in served weight and kept."""
    given = Candidate(use, score(scaled.network, use))
    prover = Prover(scaled, clock, request.seed, lambda _: [given])
    if exactly_valid := least_powers(scaled, use) is not None:
        prover.archive.offer(use)
    prover.start(FAIREST, given.score.kept)
    prover.glance(given, request.gap)
    for effort in EFFORTS:
        most_served(prover, 0, request.gap, min(effort, 1))
        served_weight, fairness, kept = given.score
        if (
            prover.prove(FAIRNESS, served_weight, kept, request.gap, effort, enough=fairness)
            or clock.expired()
        ):
            break
    most = prover.archive.served_weight()
    short = most > served_weight + prover.archive.tolerance
    notes = [f"another plan serves more weight: {most:g}"] * short
    if not exactly_valid:
        notes.append(
            "the plan is valid only within the 1e-4 dB that verify allows, which bounds do not cover"
        )
    return replace(prover.outcome(given), notes=notes)


def _coarse_to_fine(first: int, last: int) -> list[int]:
    """The numbers above `first` up to `last`: the last, then every 2^n-th for falling n."""
    return sorted(
        range(first + 1, last + 1), key=lambda kept: (kept != last, -((kept - first) & (first - kept)))
    )
