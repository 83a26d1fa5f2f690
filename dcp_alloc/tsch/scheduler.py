"""From a network to a schedule.

1. If the scenario has a `sink`, choose the tree.
2. Admit the greatest weight of flows, and give each link a first cell, so that there is a schedule to fall
   back on. Find the proportionally fair rates with fractional cells.
3. Round to whole cells, and place them. Where interference leaves cells out, ask for fewer and repeat.
4. With a previous schedule, do step 3 at several rewards for a kept cell: the weighted-sum method for the
   Pareto front of fairness and kept cells. Return the point nearest to the ideal, by Chebyshev distance.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.method import Request
from dcp_alloc.model.network import Network, parts_of, relinked
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import Payoff, closest
from dcp_alloc.model.validation.limits import MAX_SLOTS
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import NoPlanError
from dcp_alloc.tsch import cell_counts, rate_allocation, routing, traffic
from dcp_alloc.tsch.cell_matrix import NO_CELL
from dcp_alloc.tsch.first_cells import GRACE, first_cells
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.interference import Interference
from dcp_alloc.tsch.placement import Placement
from dcp_alloc.tsch.rate_allocation import Cliques, RateAllocation
from dcp_alloc.tsch.slotframe import Slotframe

# The next four are in fairness per unit of weight, so 0.1 is about 10% of the rates.
# The penalty for changing every parent, or every cell, at equal weights of the trade-off.
CHANGE_PENALTY = 0.1
# A penalty so high that stability outranks any gain in rate.
PROHIBITIVE_PENALTY = 10.0
# The rewards for keeping every cell that step 4 tries.
KEPT_REWARDS = (0.01, 0.1, 0.3, PROHIBITIVE_PENALTY)
# A schedule that changes more cells must be fairer by this much, which is more than the search's own noise.
MIN_GAIN_FOR_A_CHANGE = 0.005

# How often step 3 asks for fewer cells, and around how many links each time.
MAX_RETRIES = 5
LINKS_PER_RETRY = 5

# Under a time limit, the most that each stage may take of the time that is left when it starts.
TREE_SHARE = 0.5
ADMISSION_SHARE = 0.2
RATES_SHARE = 0.4
ROUNDING_SHARE = 0.4


class CandidateSchedule(NamedTuple):
    """A valid schedule of the links of `scheduler`."""

    scheduler: Scheduler
    offset: Ints  # (links, slots): each cell's channel offset, or NO_CELL
    rate: Floats  # (links,)
    score: Score

    @property
    def value(self) -> float:
        return self.score.fairness

    def latency(self, *, with_keep_alives: bool = True) -> traffic.Latency:
        flows = self.scheduler.flows
        slotframe = self.scheduler.slotframe
        offered = traffic.offered_rates(slotframe, self.rate)
        return traffic.latency(flows, slotframe, self.offset, offered, with_keep_alives=with_keep_alives)


def best_schedule(
    network: Network, slotframe: Slotframe, request: Request, clock: Clock
) -> CandidateSchedule:
    """Served weight comes first, then the trade-off; `request.min_kept` outranks both."""

    def candidates_at(hysteresis: float) -> list[CandidateSchedule]:
        routed = _routed(network, slotframe, hysteresis, clock)
        return Scheduler(routed, slotframe, request, clock).candidates()

    _, kept_weight = request.tradeoff
    candidates = candidates_at(_hysteresis(network, request))
    if _most_kept(candidates) < request.min_kept and network.tsch.sink and not clock.stop_if_expired():
        candidates += candidates_at(PROHIBITIVE_PENALTY)

    min_kept = min(request.min_kept, _most_kept(candidates))
    front = _pareto_front([each for each in candidates if each.score.kept >= min_kept], kept_weight)
    return closest(front, Payoff.of(front), request.tradeoff)


def sufficient_slots(given: Network, best: CandidateSchedule, request: Request, clock: Clock) -> int | None:
    """A length of slotframe at which `best_schedule` serves every deliverable flow, if one is found in time.

    That is certain, since `best_schedule` will choose the same tree, and find the same first cells.
    """

    def all_fit(network: Network, slotframe: Slotframe) -> bool:
        flows = Flows.of(network, slotframe)
        interference = Interference(network, slotframe, best.scheduler.power_dbm)
        offset = first_cells(flows, interference, flows.deliverable, clock)
        return bool(((offset != NO_CELL).any(axis=1) == flows.deliverable).all())

    slotframe = best.scheduler.slotframe
    slots = max(best.scheduler.least_slots(), slotframe.slots + 1)
    while (slots := slotframe.coprime(slots)) <= MAX_SLOTS and not clock.stop_if_expired():
        longer = replace(slotframe, slots=slots)
        fits = all_fit(best.scheduler.network, longer)
        if fits and given.tsch.sink is not None:  # the tree depends on the slots
            fits = all_fit(_routed(given, longer, _hysteresis(given, request), clock), longer)
        if fits and not clock.cut_short:
            return slots
        slots += 1 + slots // 10
    return None


def _hysteresis(network: Network, request: Request) -> float:
    fairness_weight, kept_weight = request.tradeoff
    if not fairness_weight:
        return PROHIBITIVE_PENALTY
    return CHANGE_PENALTY * kept_weight / fairness_weight if network.tsch.previous else 0.0


def _most_kept(candidates: list[CandidateSchedule]) -> int:
    return max(candidate.score.kept for candidate in candidates)


def _pareto_front(candidates: list[CandidateSchedule], kept_weight: float) -> list[CandidateSchedule]:
    """Of those that serve the greatest weight, from the fairest to the most stable."""
    served_weight = max(candidate.score.served_weight for candidate in candidates)
    min_gain = MIN_GAIN_FOR_A_CHANGE * served_weight * kept_weight
    front: list[CandidateSchedule] = []
    for candidate in sorted(candidates, key=lambda each: (-each.score.kept, -each.score.fairness)):
        if candidate.score.served_weight < served_weight * (1 - 1e-12):
            continue
        if not front or candidate.score.fairness - front[0].score.fairness > min_gain:
            front.insert(0, candidate)
    return front


def _routed(network: Network, slotframe: Slotframe, hysteresis: float, clock: Clock) -> Network:
    """Step 1. If there is a `sink`, the network with a tree as its links, in which each sensor weighs 1."""
    if network.tsch.sink is None:
        return network
    clock.report("choosing the tree")
    previous_parents = {cell.tx: cell.rx for cell in network.tsch.previous or ()}
    tree = routing.best_tree(network, slotframe, previous_parents, hysteresis, clock.portion(TREE_SHARE))
    senders = np.flatnonzero(tree.parent >= 0)
    if not len(senders):
        is_heard = np.isfinite(network.gain_db[tree.sink]).any()
        cause = (
            f"none delivers {routing.MIN_RELIABLE_DELIVERY:.0%} of its frames and their acknowledgements"
            if is_heard
            else "no node heard it, so if the survey runs one way only, set symmetric"
        )
        sink = network.nodes[tree.sink]
        raise NoPlanError(
            f"no node has a link to the sink {sink} that is reliable in both directions: {cause}"
        )
    return relinked(network, [(network.nodes[i], network.nodes[tree.parent[i]]) for i in senders])


class Scheduler:
    """Steps 2 to 4, for one choice of links. Making it does step 2."""

    def __init__(self, network: Network, slotframe: Slotframe, request: Request, clock: Clock) -> None:
        self.network = network
        self.slotframe = slotframe
        self.flows = Flows.of(network, slotframe)
        self.power_dbm = parts_of(network).power_limits.full_power_dbm()
        self._request = request
        self._clock = clock
        self._rng = np.random.default_rng(request.seed)
        self._interference = Interference(network, slotframe, self.power_dbm)
        self._previous = self._previous_offsets()
        clock.report("a first cell for each link")
        radios = Cliques(self.flows.incidence, np.full(len(network.nodes), slotframe.slots - 1.0))
        admitted = cell_counts.admitted_flows(self.flows, radios, clock.portion(ADMISSION_SHARE))
        self._first_cells = first_cells(self.flows, self._interference, admitted, clock)
        self._cliques, self._relaxed = self._allocate(radios, admitted, clock.portion(RATES_SHARE))

    def candidates(self) -> list[CandidateSchedule]:
        """Schedules that trade fairness against kept cells, in no order."""
        found = [] if self._relaxed is None or self._clock.stop_if_overdue(GRACE) else self._from_fair_rates()
        first_weight = math.fsum(self.flows.weight[(self._first_cells != NO_CELL).any(axis=1)])
        if all(each.score.served_weight < first_weight for each in found):
            placement = self._placement(self._previous)
            placement.adopt(self._first_cells)
            found.append(self._completed(placement))
        return found

    def _from_fair_rates(self) -> list[CandidateSchedule]:
        assert self._relaxed is not None
        no_cells = np.full_like(self._previous, NO_CELL)
        previous_counts = (self._previous != NO_CELL).sum(axis=1)
        if not previous_counts.any():
            return self._round_and_place(no_cells, kept_reward=0.0)

        found: list[CandidateSchedule] = []
        for kept_reward in KEPT_REWARDS:
            found += self._round_and_place(self._previous, kept_reward=kept_reward)
            if self._clock.stop_if_expired() or _most_kept(found) == previous_counts.sum():
                break
        fairness_weight, kept_weight = self._request.tradeoff
        if not fairness_weight or _most_kept(found) < self._request.min_kept:
            found.append(self._completed(self._placed(previous_counts, self._previous), keep_unused=True))

        # Previous cells can stand in the way. A fresh start is tried if it could gain more than its penalty.
        served_weight, fairness, _ = max(candidate.score for candidate in found)
        to_beat = fairness + CHANGE_PENALTY * kept_weight / max(fairness_weight, 1e-9) * served_weight
        could_serve_more = served_weight < self.network.weight[self._relaxed.rate > 0].sum() * (1 - 1e-12)
        if not self._clock.stop_if_expired() and (could_serve_more or self.bound(served_weight) > to_beat):
            fresh = self._round_and_place(no_cells, kept_reward=0.0)
            found += [
                each
                for each in fresh
                if (each.score.served_weight, each.score.fairness) > (served_weight, to_beat)
            ]
        return found

    def bound(self, served_weight: float) -> float:
        """An upper bound on the fairness of every schedule of these links that serves as much."""
        if self._relaxed is None or not served_weight:
            return 0.0
        return rate_allocation.fairness_bound(
            self.flows, self._cliques, self._relaxed, served_weight, self.slotframe.slots
        )

    def least_slots(self) -> int:
        """The cliques show that no shorter slotframe has a cell for each deliverable link."""
        overload = (self._cliques.links[:, self.flows.deliverable].sum(axis=1) / self._cliques.capacity).max()
        return 1 + math.ceil(float(overload) * (self.slotframe.slots - 1) - 1e-9)

    def _previous_offsets(self) -> Ints:
        """(links, slots): the previous cells that these links and this slotframe still have a place for."""
        offset = np.full((len(self.network.links), self.slotframe.slots), NO_CELL)
        index = {(link.tx, link.rx): i for i, link in enumerate(self.network.links)}
        for cell in self.network.tsch.previous or ():
            fits = 0 < cell.slot < self.slotframe.slots and cell.offset < self.slotframe.offsets
            if fits and (cell.tx, cell.rx) in index:
                offset[index[cell.tx, cell.rx], cell.slot] = cell.offset
        return offset

    def _allocate(
        self, cliques: Cliques, served: Mask, clock: Clock
    ) -> tuple[Cliques, RateAllocation | None]:
        """A new clique can rule out flows that were admitted, and then admission is done again."""
        clock.report("fair rates")
        capacity = self.slotframe.offsets * (self.slotframe.slots - 1)
        relaxed = None
        while served.any():
            cliques, relaxed = rate_allocation.with_clique_cuts(
                self.flows, cliques, served, self._interference.conflicts, capacity, clock
            )
            if cliques.fit_one_cell_each(served):
                break
            served = cell_counts.admitted_flows(self.flows, cliques, clock)
        return cliques, relaxed

    def _round_and_place(self, previous: Ints, *, kept_reward: float) -> list[CandidateSchedule]:
        """Step 3. Every try gives a valid schedule."""
        assert self._relaxed is not None
        previous_counts = (previous != NO_CELL).sum(axis=1)
        cliques = self._cliques
        found = []
        for retry in range(MAX_RETRIES + 1):
            self._clock.report(f"placing cells, try {retry + 1}" if retry else "placing cells")
            counts = cell_counts.whole_cells(
                self.flows,
                cliques,
                self._relaxed,
                previous_counts,
                kept_reward,
                self._clock.portion(ROUNDING_SHARE),
            )
            placement = self._placed(counts, previous)
            placed = placement.cells.counts
            found.append(self._completed(placement))
            if (placed == counts).all() or counts.max() == 1 or self._clock.stop_if_expired():
                break
            cliques = self._tightened(cliques, counts, placed)
        return found

    def _tightened(self, cliques: Cliques, counts: Ints, placed: Ints) -> Cliques:
        """Heuristic cuts around the links that lost most: just under halfway from cells placed to asked for.

        These limits are guesses, and so no part of the bound.
        """
        assert self._relaxed is not None
        one_each = (self._relaxed.rate > 0).astype(np.int64)
        for link in np.argsort(placed - counts, kind="stable")[:LINKS_PER_RETRY]:
            if placed[link] < counts[link]:
                neighbours = self._interference.conflicts(link)
                halfway = (neighbours @ placed + neighbours @ counts) // 2 - 1
                cliques = cliques.extended(neighbours[None], max(int(halfway), int(neighbours @ one_each)))
        return cliques

    def _placement(self, previous: Ints) -> Placement:
        return Placement(self.flows, self._interference, previous, self._rng, self._clock)

    def _placed(self, counts: Ints, previous: Ints) -> Placement:
        placement = self._placement(previous)
        placement.place(counts)
        return placement

    def _completed(self, placement: Placement, *, keep_unused: bool = False) -> CandidateSchedule:
        """Fill the slots that are left, and score the schedule."""
        if not keep_unused:
            placement.remove_unused()
        placement.fill()
        if not keep_unused:
            placement.remove_unused()
        elif self.network.tsch.sink is not None:
            placement.remove_stranded()
        offset = placement.cells.offset
        rate = self.flows.rates(placement.cells.counts)
        kept = int(((offset == self._previous) & (offset != NO_CELL)).sum())
        return CandidateSchedule(self, offset, rate, Score(*self.flows.utility(rate), kept))
