"""From a network to its best schedule: choose the tree, count the cells, place them, and rank."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.cells import Cells
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.errors import NoPlanError
from dcp_alloc.model.limits import MAX_SLOTS
from dcp_alloc.model.network import Network, relinked
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import Payoff, Request, closest
from dcp_alloc.tsch import rates, routing
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.frame import Frame
from dcp_alloc.tsch.medium import Medium
from dcp_alloc.tsch.placement import Placement

# What keeping every parent, or every cell, is worth in the measure of the gap.
LOYALTY = 0.1
KEEPING = (0.01, 0.1, 0.3, 10.0)
# A schedule that changes more cells must be fairer by this much, which is more than the search's own noise.
WORTH_A_CHANGE = 0.005
# Where interference leaves cells out, fewer are asked for, this many times.
RETRIES = 5


class Attempt(NamedTuple):
    """A valid schedule. `offset` is (links, slots), with -1 where a link has no cell."""

    scheduler: Scheduler
    offset: Ints
    rate: Floats
    score: Score


def best_schedule(network: Network, frame: Frame, request: Request, clock: Clock) -> Attempt:
    """Served weight comes first, then the trade-off; `request.min_kept` outranks both."""
    previous, (fair, stable) = network.tsch.previous or Cells(()), request.tradeoff
    loyalty = 10.0 if not fair else LOYALTY * stable / fair if previous.rows else 0.0
    attempts = Scheduler(_routed(network, frame, loyalty, clock), frame, request, clock).attempts()
    if max(attempt.score.kept for attempt in attempts) < request.min_kept and network.tsch.sink:
        attempts += Scheduler(_routed(network, frame, 10.0, clock), frame, request, clock).attempts()

    least_kept = min(request.min_kept, max(attempt.score.kept for attempt in attempts))
    attempts = [attempt for attempt in attempts if attempt.score.kept >= least_kept]
    served = max(attempt.score.served_weight for attempt in attempts)
    front: list[Attempt] = []
    for attempt in sorted(attempts, key=lambda attempt: (-attempt.score.kept, -attempt.score.fairness)):
        gain = attempt.score.fairness - front[0].score.fairness if front else np.inf
        if attempt.score.served_weight >= served * (1 - 1e-12) and gain > WORTH_A_CHANGE * served * stable:
            front.insert(0, attempt)
    return closest(front, Payoff(front[0].score, front[-1].score), request.tradeoff)


def _routed(network: Network, frame: Frame, loyalty: float, clock: Clock) -> Network:
    """Under `sink`, the network with a tree for this job, in which each sensor weighs 1."""
    if network.tsch.sink is None:
        return network
    clock.report("choosing the tree")
    tree = routing.best_tree(
        network, frame, {cell.tx: cell.rx for cell in network.tsch.previous or ()}, loyalty, clock
    )
    if not len(senders := np.flatnonzero(tree.parent >= 0)):
        raise NoPlanError(
            f"no node has a link to the sink {network.nodes[tree.sink]} that lasts in both directions; "
            "if the survey runs one way only, set symmetric"
        )
    return relinked(network, [(network.nodes[i], network.nodes[tree.parent[i]]) for i in senders])


class Scheduler:
    """Schedules for one choice of links."""

    def __init__(self, network: Network, frame: Frame, request: Request, clock: Clock) -> None:
        self.network, self.frame, self._request, self._clock = network, frame, request, clock
        self.flows, self._medium = Flows.of(network, frame), Medium(network, frame)
        self.is_tree = trees.of_network(network) is not None
        self._rng = np.random.default_rng(request.seed)
        self._previous = np.full((len(network.links), frame.slots), -1)
        index = {link: i for i, link in enumerate(network.links)}
        for cell in network.tsch.previous or ():
            if cell[:2] in index and 0 < cell.slot < frame.slots and cell.offset < frame.offsets:
                self._previous[index[cell[:2]], cell.slot] = cell.offset  # type: ignore[index]

        clock.report("fair rates")
        self._rows = rates.Rows(self.flows.at_nodes, np.full(len(network.nodes), frame.slots - 1.0))
        self._relaxed = None
        rivals, room = self._medium.rivals(), frame.offsets * (frame.slots - 1)
        while (served := rates.most_served(self.flows, self._rows, clock)).any():
            self._rows, self._relaxed = rates.with_cliques(self.flows, self._rows, served, rivals, room)
            if (self._rows.links @ (1 * served) <= self._rows.room).all():
                break

    def attempts(self) -> list[Attempt]:
        """From the fairest to the most stable."""
        nothing, before = np.full_like(self._previous, -1), (self._previous >= 0).sum(axis=1)
        if self._relaxed is None:
            return [Attempt(self, nothing, np.zeros(len(nothing)), Score(0.0, 0.0, 0))]
        if not before.any():
            return self._filled(nothing, 0.0)
        found: list[Attempt] = []
        for keeping in KEEPING:
            if not found or not (self._clock.expired() or max(a.score.kept for a in found) == before.sum()):
                found += self._filled(self._previous, keeping)
        fair, stable = self._request.tradeoff
        if not fair or max(attempt.score.kept for attempt in found) < self._request.min_kept:
            found.append(self._placed(before, self._previous, trimmed=False)[0])
        # Kept cells can stand in the way. A fresh start is for when that costs more than they are worth.
        served, fairness, _ = max(attempt.score for attempt in found)
        worth = fairness + LOYALTY * stable / max(fair, 1e-9) * served
        if not self._clock.expired() and (
            served < self.network.weight[self._relaxed.rate > 0].sum() * (1 - 1e-12)
            or self.bound(served) > worth
        ):
            found += [
                attempt for attempt in self._filled(nothing, 0.0) if attempt.score[:2] > (served, worth)
            ]
        return found

    def bound(self, served_weight: float) -> float:
        """On the fairness of every schedule of these links that serves as much."""
        if self._relaxed is None or not served_weight:
            return 0.0
        # Where some are left out, the program's prices say little of them. One price for the nodes that
        # receive last can say more.
        last = np.isin(np.arange(len(self._rows.room)), self.network.receiver[self.flows.onward < 0])
        even = self._relaxed._replace(rate=0 * self._relaxed.rate)
        typical = last * served_weight / self._rows.room[last].sum()
        prices = [self._relaxed, *(even._replace(row_price=k * typical) for k in np.geomspace(0.5, 2, 15))]
        return min(
            rates.bound(self.flows, self._rows, each, served_weight, self.frame.slots) for each in prices
        )

    def enough_slots(self) -> int | None:
        """A length of frame at which every link that delivers was given a cell, if one was found."""
        wanted = 1 * self.flows.through(self.flows.delivery > 0)
        slots = 1 + int(
            np.ceil((self._rows.links @ wanted / self._rows.room).max() * (self.frame.slots - 1) - 1e-9)
        )
        slots = max(slots, self.frame.slots + 1)
        while (slots := self.frame.coprime(slots)) <= MAX_SLOTS:
            medium = Medium(self.network, replace(self.frame, slots=slots))
            placement = Placement(self.flows, medium, np.full((len(wanted), slots), -1), self._rng)
            placement.place(wanted)
            if (placement.grid.counts == wanted).all():
                return slots
            slots += 1 + slots // 10
        return None

    def _filled(self, previous: Ints, keeping: float) -> list[Attempt]:
        assert self._relaxed is not None
        rows, served, found = self._rows, self._relaxed.rate > 0, []
        for retry in range(RETRIES + 1):
            self._clock.report("placing cells" + f", try {retry + 1}" * bool(retry))
            counts = rates.whole_cells(
                self.flows, rows, self._relaxed, (previous >= 0).sum(axis=1), keeping, self._clock
            )
            attempt, placed = self._placed(counts, previous)
            found.append(attempt)
            if (placed == counts).all() or counts.max() == 1 or self._clock.expired():
                break
            rows = self._tightened(rows, counts, placed, served)
        return found

    def _tightened(self, rows: rates.Rows, counts: Ints, placed: Ints, served: Mask) -> rates.Rows:
        """A guess, and so no part of the bound: a link's rivals can have no more cells than were placed."""
        for link in np.argsort(placed - counts, kind="stable")[:5]:
            if placed[link] < counts[link]:
                near = self._medium.rivals()[link]
                room = (near @ placed + near @ counts) // 2 - 1
                rows = rows.plus(near[None], max(room, near @ (1 * served)))
        return rows

    def _placed(self, counts: Ints, previous: Ints, *, trimmed: bool = True) -> tuple[Attempt, Ints]:
        placement = Placement(self.flows, self._medium, previous, self._rng)
        placement.place(counts)
        placed = placement.grid.counts
        if trimmed:
            placement.trim()
        placement.fill(self._clock)
        if trimmed:
            placement.trim()
        offset, rate = placement.grid.offset, self.flows.rates(placement.grid.counts)
        kept = int(((offset == self._previous) & (offset >= 0)).sum())
        return Attempt(self, offset, rate, Score(*self.flows.worth(rate), kept)), placed
