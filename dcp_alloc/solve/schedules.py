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
from dcp_alloc.model import checks, objectives, trees
from dcp_alloc.model.cells import Cell, Cells, as_cells
from dcp_alloc.model.clock import Clock, Progress, running
from dcp_alloc.model.errors import InputWarning, Interrupted, NoPlanError
from dcp_alloc.model.network import Network
from dcp_alloc.model.unserved import Unserved
from dcp_alloc.results.scheduled import Rate, ScheduleResult
from dcp_alloc.results.verified import OPTIMAL, stopped
from dcp_alloc.solve.options import limit_of, request_of
from dcp_alloc.tsch.frame import Frame
from dcp_alloc.tsch.medium import LEAST_DELIVERY, powers_dbm
from dcp_alloc.tsch.verify import verify_schedule

if TYPE_CHECKING:
    from dcp_alloc.tsch.scheduler import Attempt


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
        NoPlanError: No schedule was found within `max_handoffs`, or no link to the sink lasts.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    request, limit = request_of(network, 0.0, seed, tradeoff), limit_of(time_limit, math.inf)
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
    frame = Frame.of(network, network.tsch)
    notes = _check_links(network) + _check_previous(network, frame)
    senders = set(network.nodes) if network.tsch.sink else {link.tx for link in network.links}
    at_stake = len({cell[:4] for cell in network.tsch.previous or () if cell.tx in senders})
    if max_handoffs is not None:
        request = request._replace(min_kept=max(0, at_stake - checks.whole("max_handoffs", max_handoffs)))
    from dcp_alloc.tsch.scheduler import best_schedule  # it brings cvxpy, which `verify` does without

    with running(limit, progress) as clock:
        result = _verified(network, best_schedule(network, frame, request, clock), at_stake, notes, clock)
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
    notes = ["max_channels is for plans: a cell hops over all channels"] * bool(
        np.isfinite(network.max_channels).any()
    )
    if network.avoided.any():
        _warn("avoid is for plans: a cell hops over all channels, so leave those to avoid out of hopping")
    if network.tsch.sink is None and trees.of_network(network) is None:
        cycle = trees.cycle(network)
        notes.append(
            "the links are no tree toward one sink, so each has a rate of its own, and none forwards"
        )
        if cycle:
            _warn(f"the links have a cycle, {' → '.join(cycle)}, so none of them forwards")
    return notes


def _check_previous(network: Network, frame: Frame) -> list[str]:
    """A table does not state its slotframe, so another length can only be told from its slots."""
    previous: Cells | None = network.tsch.previous
    if not previous:
        return ["the previous plan has channels, not cells, so none of it is kept"] * bool(network.previous)
    taken = {cell.slot for cell in previous}
    ends_early = len(taken) > max(4, 0.7 * max(taken)) and max(taken) < 0.8 * frame.slots
    if (
        previous.slots not in (None, frame.slots)
        or max(taken) >= frame.slots
        or (ends_early and not previous.slots)
    ):
        had = f"had {previous.slots} slots" if previous.slots else f"uses the slots up to {max(taken)}"
        _warn(f"the previous schedule {had}, and this one has {frame.slots}; set slots to keep its length")
    if (
        previous.hopping not in (None, frame.hopping)
        or max(cell.offset for cell in previous) >= frame.offsets
    ):
        _warn(
            f"the previous schedule was made for another hopping sequence than these {frame.offsets} channels"
        )
    return []


def _warn(doubt: str) -> None:
    warnings.warn(doubt, InputWarning, stacklevel=4)


def _verified(
    given: Network, attempt: Attempt, at_stake: int, notes: list[str], clock: Clock
) -> ScheduleResult:
    scheduler, offset, rate, score = attempt
    network, frame, flows = scheduler.network, scheduler.frame, scheduler.flows
    power_dbm, counts = powers_dbm(network)[network.sender], (offset >= 0).sum(axis=1)
    cells = [
        Cell(network.links[i].tx, network.links[i].rx, int(slot), int(offset[i, slot]), float(power_dbm[i]))
        for slot, i in np.argwhere(offset.T >= 0)
    ]
    promised = {str(network.links[i]): float(rate[i]) for i in np.flatnonzero(rate)}
    made = Schedule(cells, frame.slots, frame.hopping, promised)
    if not (verdict := verify_schedule(network, frame, made)) or verdict.overloaded:
        raise RuntimeError(f"the schedule is not valid, which is a bug. {verdict}")

    awake = (1 + flows.at_nodes @ counts)[network.sender] / frame.slots
    columns = rate, rate / frame.seconds, flows.hops, counts, flows.delivery, awake
    rates = tuple(
        Rate(*network.links[i], *(column[i].item() for column in columns)) for i in np.flatnonzero(rate)
    )
    bound = max(scheduler.bound(score.served_weight), score.fairness)
    gap, all_served = (
        objectives.gap(score, bound),
        (rate > 0).sum() == flows.through(flows.delivery > 0).sum(),
    )
    if given.tsch.sink is not None:
        sink = next(iter({link.rx for link in network.links} - {link.tx for link in network.links}))
        notes.append(
            f"the tree toward the sink {sink} was chosen for this schedule, and each sensor weighs 1"
        )
        network = network.replace(notes=[note for note in network.notes if "toward the sink" not in note])
    return ScheduleResult(
        network=network,
        schedule=made,
        frame=frame,
        rates=rates,
        status="time_limit" if clock.cut_short else "optimal" if gap <= OPTIMAL and all_served else "local",
        **score._asdict(),
        fairness_bound=bound,
        gap=gap,
        handoffs=at_stake - score.kept,
        unserved=tuple(_left_out(attempt)),
        notes=(*notes, *stopped(clock)),
        seconds=clock.elapsed,
    )


def _left_out(attempt: Attempt) -> list[Unserved]:
    scheduler = attempt.scheduler
    network, flows = scheduler.network, scheduler.flows
    able, left_out = flows.through(flows.delivery > 0), []
    enough = scheduler.enough_slots() if (able & (attempt.rate == 0)).any() else None
    for i in np.flatnonzero(attempt.rate == 0):
        if able[i]:
            reason = (
                f"too few slots: {enough} would do"
                if enough
                else "too few slots, at any length that is allowed"
            )
        else:
            dead = np.flatnonzero(flows.carries[:, i] & (flows.delivery == 0))[0]
            tx, rx = network.sender[dead], network.receiver[dead]
            one_way = np.isfinite(network.gain_db[tx, rx]).any() and np.isinf(network.gain_db[rx, tx]).all()
            cause = (
                "has no gain back, for acknowledgements; see symmetric"
                if one_way
                else f"delivers under {LEAST_DELIVERY:.0%}"
            )
            reason = f"no lasting path: {network.links[dead]} {cause}"
        left_out.append(Unserved(*network.links[i], reason))
    linked = {node for link in network.links for node in link}
    apart = [node for node in network.nodes if node not in linked] if network.tsch.sink else []
    return left_out + [
        Unserved(node, "", "no lasting path to the sink") for node in (*apart, *network.cut_off)
    ]
