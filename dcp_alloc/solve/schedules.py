"""`schedule`: check the options, find a schedule, verify it, and report."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dcp_alloc.formats import keys
from dcp_alloc.formats.schedules import Schedule
from dcp_alloc.model import objectives, trees
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.schedule import Cell, Cells, as_cells
from dcp_alloc.model.validation import checks
from dcp_alloc.results.scheduled import Rate, ScheduleResult
from dcp_alloc.results.unserved import Unserved
from dcp_alloc.results.verified import OPTIMAL, stopped
from dcp_alloc.solve.options import limit_of, request_of
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import InputWarning, Interrupted, NoPlanError
from dcp_alloc.tsch.cell_matrix import NO_CELL
from dcp_alloc.tsch.delivery import MIN_DELIVERY
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.slotframe import Slotframe
from dcp_alloc.tsch.verify import verify_schedule

if TYPE_CHECKING:
    from dcp_alloc.tsch.scheduler import CandidateSchedule


def schedule(
    network: Network,
    *,
    slots: int | None = None,
    hopping: str | Iterable[int] | None = None,
    slot_ms: float | None = None,
    period_s: float | None = None,
    leakage_db: str | Iterable[float] | None = None,
    previous: Any = None,
    tradeoff: Sequence[float] = (1, 1),
    max_handoffs: int | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> ScheduleResult:
    """Share each node's one radio out in time slots, at proportionally fair rates. It has passed `verify`.

    The first six arguments override the scenario's keys of their names. The others are those of `solve`.

    Args:
        slots: The length of the slotframe; the default is 101. Slot 0 is for beacons.
        hopping: The sequence of channels. The default is the idle ones, in the standard's order.
        slot_ms: The length of a slot; the default is 10.
        period_s: A sensor needs no more than a packet in this time. The default is all that fit.
        leakage_db: The rejection of channels 1, 2, ... apart. The default is 32, 48, 54.
        previous: The last schedule, its result, or its file.

    Raises:
        NoPlanError: No schedule was found within `max_handoffs`, or no link to the sink is reliable.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    request = request_of(network, 0.0, seed, tradeoff)
    limit = limit_of(time_limit, math.inf)
    given = {
        "slots": slots,
        "hopping": hopping,
        "slot_ms": slot_ms,
        "period_s": period_s,
        "leakage_db": leakage_db,
    }
    changes = {key: keys.parse(key, value) for key, value in given.items() if value is not None}
    if previous is not None:
        cells = Schedule.read(previous) if isinstance(previous, str | os.PathLike) else as_cells(previous)
        changes["previous"] = Schedule(previous) if cells is None else cells
    network = network.replace(tsch=network.tsch._replace(**changes)) if changes else network
    slotframe = Slotframe.of(network.channels, network.tsch)
    notes = _check_links(network) + _check_previous(network, slotframe)
    senders = set(network.nodes) if network.tsch.sink else {link.tx for link in network.links}
    previous_cells = len({cell[:4] for cell in network.tsch.previous or () if cell.tx in senders})
    if max_handoffs is not None:
        request = request._replace(
            min_kept=max(0, previous_cells - checks.whole("max_handoffs", max_handoffs))
        )
    from dcp_alloc.tsch.scheduler import best_schedule  # it brings cvxpy, which `verify` does without

    with running(limit, progress) as clock:
        result = _verified(
            network, best_schedule(network, slotframe, request, clock), previous_cells, notes, clock
        )
    if result.kept < request.min_kept:
        raise NoPlanError(
            f"no schedule was found with at most {max_handoffs} handoffs, though one may exist; "
            f"the fewest were {result.handoffs}"
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _check_links(network: Network) -> list[str]:
    """What a schedule makes of links that are no tree, and of what only a plan can use."""
    notes = []
    if np.isfinite(network.max_channels).any():
        notes.append("max_channels is for plans: a cell hops over all channels")
    if network.avoided.any():
        _warn("avoid is for plans: a cell hops over all channels, so leave those to avoid out of hopping")
    if network.tsch.sink is None and trees.of_topology(parts_of(network).topology) is None:
        cycle = trees.cycle(parts_of(network).topology)
        notes.append(
            "the links are no tree toward one sink, so each has a rate of its own, and none forwards"
        )
        if cycle:
            _warn(f"the links have a cycle, {' → '.join(cycle)}, so none of them forwards")
    return notes


def _check_previous(network: Network, slotframe: Slotframe) -> list[str]:
    """A table does not state its slotframe, so another length can only be told from its slots."""
    previous: Cells | None = network.tsch.previous
    if not previous:
        return (
            ["the previous plan has channels, not cells, so none of it is kept"] if network.previous else []
        )
    taken = {cell.slot for cell in previous}
    ends_early = len(taken) > max(4, 0.7 * max(taken)) and max(taken) < 0.8 * slotframe.slots
    if (
        previous.slots not in (None, slotframe.slots)
        or max(taken) >= slotframe.slots
        or (ends_early and not previous.slots)
    ):
        had = f"had {previous.slots} slots" if previous.slots else f"uses the slots up to {max(taken)}"
        _warn(
            f"the previous schedule {had}, and this one has {slotframe.slots}; set slots to keep its length"
        )
    if (
        previous.hopping not in (None, slotframe.hopping)
        or max(cell.offset for cell in previous) >= slotframe.offsets
    ):
        _warn(
            "the previous schedule was made for another hopping sequence "
            f"than these {slotframe.offsets} channels"
        )
    return []


def _warn(warning: str) -> None:
    warnings.warn(warning, InputWarning, stacklevel=4)


def _verified(
    given: Network, best: CandidateSchedule, previous_cells: int, notes: list[str], clock: Clock
) -> ScheduleResult:
    scheduler, offset, rate, score = best
    network = scheduler.network
    slotframe = scheduler.slotframe
    flows = scheduler.flows
    power_dbm = scheduler.power_dbm[network.sender]
    cells = [
        Cell(network.links[i].tx, network.links[i].rx, int(slot), int(offset[i, slot]), float(power_dbm[i]))
        for slot, i in np.argwhere(offset.T != NO_CELL)
    ]
    promised = {str(network.links[i]): float(rate[i]) for i in np.flatnonzero(rate)}
    made = Schedule(cells, slotframe.slots, slotframe.hopping, promised)
    if not (verdict := verify_schedule(network, slotframe, made)) or verdict.overloaded:
        raise RuntimeError(f"the schedule is not valid, which is a bug. {verdict}")

    counts = (offset != NO_CELL).sum(axis=1)
    awake = (1 + flows.incidence @ counts)[network.sender] / slotframe.slots
    columns = rate, rate / slotframe.seconds, flows.hops, counts, flows.delivery, awake
    rates = tuple(
        Rate(*network.links[i], *(column[i].item() for column in columns)) for i in np.flatnonzero(rate)
    )
    bound = max(scheduler.bound(score.served_weight), score.fairness)
    gap = objectives.gap(score, bound)
    if clock.cut_short:
        status = "time_limit"
    elif gap <= OPTIMAL and len(rates) == flows.deliverable.sum():
        status = "optimal"
    else:
        status = "local"
    if given.tsch.sink is not None:
        sink = next(iter({link.rx for link in network.links} - {link.tx for link in network.links}))
        notes.append(
            f"the tree toward the sink {sink} was chosen for this schedule, and each sensor weighs 1"
        )
        network = network.replace(notes=[note for note in network.notes if "toward the sink" not in note])
    return ScheduleResult(
        network=network,
        schedule=made,
        frame=slotframe,
        rates=rates,
        status=status,
        **score._asdict(),
        fairness_bound=bound,
        gap=gap,
        handoffs=previous_cells - score.kept,
        unserved=tuple(_left_out(best)),
        notes=(*notes, *stopped(clock)),
        seconds=clock.elapsed,
    )


def _left_out(best: CandidateSchedule) -> list[Unserved]:
    network = best.scheduler.network
    flows = best.scheduler.flows
    unserved = best.rate == 0
    too_few_slots = "too few slots, at any length that is allowed"
    if (flows.deliverable & unserved).any() and (slots := best.scheduler.sufficient_slots()):
        too_few_slots = f"too few slots: {slots} would do"
    left_out = [
        Unserved(
            *network.links[i], too_few_slots if flows.deliverable[i] else _broken_path(network, flows, i)
        )
        for i in np.flatnonzero(unserved).tolist()
    ]
    linked = {node for link in network.links for node in link}
    isolated = [node for node in network.nodes if node not in linked] if network.tsch.sink else []
    return left_out + [
        Unserved(node, "", "no reliable path to the sink") for node in (*isolated, *network.cut_off)
    ]


def _broken_path(network: Network, flows: Flows, flow: int) -> str:
    link = np.flatnonzero(flows.routing_matrix[:, flow] & (flows.delivery == 0))[0]
    tx, rx = network.sender[link], network.receiver[link]
    if np.isfinite(network.gain_db[tx, rx]).any() and np.isinf(network.gain_db[rx, tx]).all():
        cause = "has no gain back, for acknowledgements; see symmetric"
    else:
        cause = f"delivers under {MIN_DELIVERY:.0%}"
    return f"no reliable path: {network.links[link]} {cause}"
