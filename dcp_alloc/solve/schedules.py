"""`schedule`: check the options, find a schedule, verify it, and report."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dcp_alloc.formats import keys
from dcp_alloc.formats.names import Names
from dcp_alloc.formats.schedules import Schedule, read_schedule
from dcp_alloc.formats.tables.source import LEGACY_HINT, Source
from dcp_alloc.model import objectives, trees
from dcp_alloc.model.method import Request
from dcp_alloc.model.network import Network, parts_of, sharing_gains
from dcp_alloc.model.schedule import Cell, Cells, as_cells
from dcp_alloc.model.validation import checks
from dcp_alloc.results.scheduled import Performance, Rate, ScheduleResult
from dcp_alloc.results.unserved import Unserved
from dcp_alloc.results.verified import OPTIMAL, stopped
from dcp_alloc.solve.options import excluding, limit_of, request_of
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import InputWarning, Interrupted, NoPlanError, some
from dcp_alloc.tsch import traffic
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
    max_latency_s: float | None = None,
    exclude: str | Iterable[str | int] | None = None,
) -> ScheduleResult:
    """Share each node's one radio out in time slots, at proportionally fair rates. It has passed `verify`.

    The arguments below override the scenario's keys of their names. The others are those of `solve`.

    Args:
        slots: The length of the slotframe; the default is 101. Slot 0 is for beacons.
        hopping: The sequence of channels. The default is the idle ones, in the standard's order.
        slot_ms: The length of a slot; the default is 10.
        period_s: A sensor needs no more than a packet in this time. The default is all that fit.
        leakage_db: The rejection of channels 1, 2, ... apart. The default is 32, 48, 54.
        previous: The last schedule, its result, or its file.
        max_latency_s: A limit on each sensor's expected latency. With no `slots`, it chooses them.
        exclude: Further nodes to leave out, such as dead ones. With a sink, the tree goes around them.

    Raises:
        NoPlanError: No schedule was found within `max_handoffs` or `max_latency_s`, or no link to the sink is
            reliable.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    network = excluding(network, exclude, reroute=True)
    request = request_of(network, 0.0, seed, tradeoff)
    limit = limit_of(time_limit, math.inf)
    given = {
        "slots": slots,
        "hopping": hopping,
        "slot_ms": slot_ms,
        "period_s": period_s,
        "leakage_db": leakage_db,
        "max_latency_s": max_latency_s,
    }
    changes = {key: keys.parse(key, value) for key, value in given.items() if value is not None}
    notes: list[str] = []
    if previous is not None:
        changes["previous"], notes = _previous_cells(network, previous)
    network = sharing_gains(network, tsch=network.tsch._replace(**changes))
    slotframe = Slotframe.of(network.channels, network.tsch)
    notes += _check_links(network)
    senders = set(network.nodes) if network.tsch.sink else {link.tx for link in network.links}
    previous_cells = len({cell[:4] for cell in network.tsch.previous or () if cell.tx in senders})
    if max_handoffs is not None:
        request = request._replace(
            min_kept=max(0, previous_cells - checks.whole("max_handoffs", max_handoffs))
        )
    # These bring cvxpy, which `verify` does without.
    from dcp_alloc.tsch.latency_limit import within_latency
    from dcp_alloc.tsch.scheduler import best_schedule

    with running(limit, progress) as clock:
        if (limit_s := network.tsch.max_latency_s) is None:
            best = best_schedule(network, slotframe, request, clock)
        else:
            best = within_latency(network, slotframe, limit_s, request, clock)
            if network.tsch.slots is None:
                slots = best.scheduler.slotframe.slots
                notes.append(
                    f"max_latency_s chose {slots} slots; set slots to that, to verify or keep the table"
                )
        notes += _check_previous(network, best)
        result = _verified(network, best, previous_cells, notes, clock)
        unserved = _left_out(
            best, _why_no_cell(network, best, request, clock), cut_short=result.status == "time_limit"
        )
        result = replace(result, unserved=tuple(unserved), seconds=clock.elapsed)
    if result.kept < request.min_kept:
        raise NoPlanError(
            f"no schedule was found with at most {max_handoffs} handoffs, though one may exist; "
            f"the fewest were {result.handoffs}"
        )
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _previous_cells(network: Network, previous: Any) -> tuple[Cells, list[str]]:
    """And notes. A node that has gone gets one; a name that differs from a node's in case gets a warning."""
    notes = []
    if isinstance(previous, str | os.PathLike):
        source = Source(previous, role="schedule")
        previous = read_schedule(source, Names(network.nodes))
        notes += source.notes
    if (cells := as_cells(previous)) is None:
        cells = Schedule(previous)
    known = {*network.nodes, *network.cut_off, *network.tsch.excluded}
    if unknown := sorted({node for cell in cells for node in cell[:2]} - known):
        notes.append(f"the previous cells of nodes that the network lacks are not kept: {some(unknown)}")
    by_lower_case = {node.casefold(): node for node in network.nodes}
    for name in unknown:
        if meant := by_lower_case.get(name.casefold()):
            _warn(f"{name!r} in the previous schedule is not a node; did you mean {meant!r}?")
    return cells, notes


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


def _check_previous(network: Network, best: CandidateSchedule) -> list[str]:
    """A table states neither its slotframe nor its period, so a change can only be told from its cells."""
    slotframe = best.scheduler.slotframe
    previous: Cells | None = network.tsch.previous
    if not previous:
        return (
            ["the previous plan has channels, not cells, so none of it is kept"] if network.previous else []
        )
    notes = []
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
    elif not previous.slots and not network.tsch.slots:
        notes.append(
            f"the previous table does not state its length, and uses the slots up to {max(taken)}; "
            f"if it did not have {slotframe.slots}, set slots"
        )
    cells = int((best.offset != NO_CELL).sum())
    if slotframe.period_s is None and cells > 2 * len(previous):
        notes.append(
            f"the cells grew from {len(previous)} to {cells}; "
            "if the previous schedule was made with period_s, set it again"
        )
    if (
        previous.hopping not in (None, slotframe.hopping)
        or max(cell.offset for cell in previous) >= slotframe.offsets
    ):
        _warn(
            "the previous schedule was made for another hopping sequence "
            f"than these {slotframe.offsets} channels"
        )
    return notes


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
    verdict = verify_schedule(network, slotframe, made)
    if verdict.overloaded or any(rate.any() or broken.rule != "empty" for broken in verdict.violations):
        raise RuntimeError(f"the schedule is not valid, which is a bug. {verdict}")

    counts = (offset != NO_CELL).sum(axis=1)
    nodes = len(network.nodes)
    awake = (1 + np.bincount(network.sender, counts, nodes) + np.bincount(network.receiver, counts, nodes))[
        network.sender
    ] / slotframe.slots
    duty_cycle = traffic.duty_cycle(flows, slotframe, counts, traffic.offered_rates(slotframe, rate))
    behind = flows.routing_matrix[:, rate > 0].sum(axis=1) - 1
    served = np.flatnonzero(rate)
    of_rates = rate, rate / slotframe.seconds, flows.hops, counts, flows.delivery, awake
    rates = tuple(Rate(*network.links[i], *(column[i].item() for column in of_rates)) for i in served)
    of_performance = *best.latency(), duty_cycle[network.sender], behind
    performance = tuple(
        Performance(network.links[i].tx, *(column[i].item() for column in of_performance)) for i in served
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
        notes += _on_weak_links(best)
        network = sharing_gains(
            network, notes=tuple(note for note in network.notes if "toward the sink" not in note)
        )
    return ScheduleResult(
        network=network,
        schedule=made,
        frame=slotframe,
        rates=rates,
        performance=performance,
        status=status,
        **score._asdict(),
        fairness_bound=bound,
        gap=gap,
        handoffs=previous_cells - score.kept,
        unserved=(),
        notes=(*notes, *stopped(clock)),
        seconds=clock.elapsed,
    )


def _on_weak_links(best: CandidateSchedule) -> list[str]:
    from dcp_alloc.tsch.routing import weak_links

    weak = weak_links(best.scheduler.network, best.scheduler.slotframe)
    note = (
        f"for lack of a reliable path, the tree has links that often drop out: {some(weak, 5)} {LEGACY_HINT}"
    )
    return [note] if weak else []


def _why_no_cell(given: Network, best: CandidateSchedule, request: Request, clock: Clock) -> str:
    """For the sensors that have a reliable path, and are left out."""
    from dcp_alloc.tsch.scheduler import sufficient_slots

    if clock.cut_short:
        return "too few slots, or too little time"
    if not (best.scheduler.flows.deliverable & (best.rate == 0)).any():
        return ""
    if request.min_kept or given.tsch.max_latency_s:
        return "too few slots, within the limit on " + ("handoffs" if request.min_kept else "latency")
    clock.report("how many slots would do")
    if slots := sufficient_slots(given, best, request, clock):
        return f"too few slots: {slots} would do"
    return "too few slots" if clock.cut_short else "too few slots, at any length that is allowed"


def _left_out(best: CandidateSchedule, too_few_slots: str, *, cut_short: bool) -> list[Unserved]:
    network = best.scheduler.network
    flows = best.scheduler.flows
    unserved = best.rate == 0
    left_out = [
        Unserved(
            *network.links[i], too_few_slots if flows.deliverable[i] else _broken_path(network, flows, i)
        )
        for i in np.flatnonzero(unserved).tolist()
    ]
    linked = {node for link in network.links for node in link}
    isolated = [node for node in network.nodes if node not in linked] if network.tsch.sink else []
    no_path = "no reliable path to the sink"
    no_path_yet = f"{no_path} was found in time" if cut_short else no_path
    left_out += [Unserved(node, "", no_path_yet) for node in isolated]
    return left_out + [Unserved(node, "", no_path) for node in network.cut_off]


def _broken_path(network: Network, flows: Flows, flow: int) -> str:
    link = np.flatnonzero(flows.routing_matrix[:, flow] & (flows.delivery == 0))[0]
    tx, rx = network.sender[link], network.receiver[link]
    if np.isfinite(network.gain_db[tx, rx]).any() and np.isinf(network.gain_db[rx, tx]).all():
        cause = "has no gain back, for acknowledgements; see symmetric"
    else:
        cause = f"delivers under {MIN_DELIVERY:.0%}"
    return f"no reliable path: {network.links[link]} {cause}"
