"""The ε-constraint method: the whole Pareto front, and the bound for a given plan."""

from dataclasses import replace

from dcp_alloc.exact.effort import Effort, rising_efforts
from dcp_alloc.exact.lagrangian import Measure
from dcp_alloc.exact.solver import ExactSolver
from dcp_alloc.exact.tradeoff import maximise_served_weight
from dcp_alloc.model.feasibility import least_powers
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome, Request
from dcp_alloc.model.objectives import score
from dcp_alloc.model.ranking import FAIREST, Candidate
from dcp_alloc.support.arrays import Mask
from dcp_alloc.support.clock import Clock

# For a given plan, the greatest served weight is only a note, so it gets no more effort than this.
MAX_LEVEL_FOR_A_NOTE = 1


def whole_front(formulation: Formulation, request: Request, clock: Clock) -> tuple[list[Outcome], bool]:
    """The points from fairest to most stable, and whether every number of kept pairs is proved to the gap.

    Every point gets one level of effort before any gets the next, so a run cut short is even.
    """
    solver = ExactSolver(
        formulation, clock, request.seed, lambda archive: archive.front(archive.served_weight())
    )
    archive = solver.archive
    gap = request.gap
    solver.find_first_plans(request.tradeoff, 0)
    for effort in rising_efforts():
        proved = maximise_served_weight(solver, effort, gap=gap)
        served = archive.served_weight()
        proved &= solver.solve(Measure.FAIRNESS, effort, min_served=served, gap=gap)
        proved &= solver.solve(Measure.KEPT, effort, min_served=served)
        payoff = archive.payoff(served)
        for kept in _coarse_to_fine(payoff.fewest_kept, payoff.most_kept):
            proved &= solver.solve(Measure.FAIRNESS, effort, min_served=served, min_kept=kept, gap=gap)
        proved &= archive.served_weight() == served
        if (
            proved
            or clock.stop_if_expired()
            or (formulation.side_constraints and solver.proves_nobody_served())
        ):
            break
    return [solver.outcome(plan) for plan in archive.front(archive.served_weight())], proved


def bound_for(formulation: Formulation, use: Mask, request: Request, clock: Clock) -> Outcome:
    """Bound the fairness of the plans that match `use` in served weight and kept pairs."""
    given = Candidate.by_fairness(use, score(formulation.scaled.network, use))
    served_weight, fairness, kept = given.score
    solver = ExactSolver(formulation, clock, request.seed, lambda _: [given])
    exactly_valid = least_powers(formulation.scaled, use) is not None
    if exactly_valid:
        solver.archive.add(use)
    solver.find_first_plans(FAIREST, kept)
    solver.find_root_bound(given, request.gap)
    for effort in rising_efforts():
        maximise_served_weight(solver, Effort(min(effort.level, MAX_LEVEL_FOR_A_NOTE)), gap=request.gap)
        proved = solver.solve(
            Measure.FAIRNESS,
            effort,
            min_served=served_weight,
            min_kept=kept,
            gap=request.gap,
            sufficient_bound=fairness,
        )
        if proved or clock.stop_if_expired():
            break

    notes = []
    if (most := solver.archive.served_weight()) > served_weight + solver.archive.tolerance:
        notes.append(f"another plan serves more weight: {most:g}")
    if not exactly_valid:
        notes.append(
            "the plan is valid only within the 1e-4 dB that verify allows, which bounds do not cover"
        )
    return replace(solver.outcome(given), notes=notes)


def _coarse_to_fine(first: int, last: int) -> list[int]:
    """The numbers above `first` up to `last`: the last, then every 2^n-th for falling n.

    Each bound also helps its neighbours, so an even spread proves most soonest.
    """

    def order(kept: int) -> tuple[bool, int]:
        steps = kept - first
        greatest_power_of_two = steps & -steps  # that divides it
        return kept != last, -greatest_power_of_two

    return sorted(range(first + 1, last + 1), key=order)
