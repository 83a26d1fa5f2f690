"""`schedule`: check the options, find a schedule, verify it, and report."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dcp_alloc.api import schedule_inputs
from dcp_alloc.api.options import excluding, limit_of, request_of
from dcp_alloc.formats import keys
from dcp_alloc.formats.corrections import LEGACY_HINT
from dcp_alloc.formats.schedules import Schedule
from dcp_alloc.model import objectives
from dcp_alloc.model.method import Request
from dcp_alloc.model.network import Network, require_targets_for_a_schedule, sharing_gains
from dcp_alloc.model.schedule import Cell
from dcp_alloc.model.validation import checks
from dcp_alloc.results.scheduled import Performance, Rate, ScheduleResult
from dcp_alloc.results.unserved import Unserved
from dcp_alloc.results.verified import OPTIMAL, stopped
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import Interrupted, NoPlanError, some
from dcp_alloc.tsch import traffic
from dcp_alloc.tsch.cell_matrix import NO_CELL
from dcp_alloc.tsch.delivery import MIN_DELIVERY
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.slotframe import Slotframe
from dcp_alloc.tsch.verify import verify_schedule

if TYPE_CHECKING:
    from dcp_alloc.tsch.scheduler import CandidateSchedule

# A report tells of a longer time for the whole network to join.
SLOW_JOINING_S = 15 * 60

# The search ends this early, but by no more than the share of its limit, to finish and verify its schedule.
SECONDS_TO_FINISH_PER_NODE = 5e-4
MAX_RESERVE = 0.2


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
    """Make a TSCH schedule that gives the sensors proportionally fair rates. It has passed `verify`.

    The arguments below override the scenario's keys of the same names, except that `exclude` adds to its key.
    The others are those of `solve`, but they count cells in place of channels, and no time limit is preset.

    Args:
        slots: The length of the slotframe; the default is 101. Slot 0 is for beacons.
        hopping: The hopping sequence. The default is all idle channels, in the order of IEEE 802.15.4 if they
            are among its channels 11 to 26.
        slot_ms: The length of a slot; the default is 10.
        period_s: Each sensor needs at most one packet in this time. By default, it sends as many as fit.
        leakage_db: A receiver's rejection of a signal 1, 2, ... channels away. The last value also applies to
            all channels further away. The default is 32, 48, 54.
        previous: The last schedule, its result, or its file.
        max_latency_s: A limit on each sensor's expected latency. If `slots` is not set, it is chosen to suit.
        exclude: Nodes to leave out, such as dead ones. With a sink, the tree is routed around them.

    Raises:
        NoPlanError: No schedule was found within `max_handoffs` or `max_latency_s`, or no link to the sink is
            reliable.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    network = excluding(network, exclude, reroute=True)
    require_targets_for_a_schedule(network)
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
        changes["previous"], notes = schedule_inputs.previous_cells(network, previous)
    network = sharing_gains(network, tsch=network.tsch._replace(**changes))
    slotframe = Slotframe.of(network.channels, network.tsch)
    notes += schedule_inputs.check_links(network)
    senders = set(network.nodes) if network.tsch.sink else {link.tx for link in network.links}
    previous_cells = len({cell[:4] for cell in network.tsch.previous or () if cell.tx in senders})
    if max_handoffs is not None:
        request = request._replace(
            min_kept=max(0, previous_cells - checks.whole("max_handoffs", max_handoffs))
        )
    # These bring cvxpy, which `verify` does without.
    from dcp_alloc.tsch.latency_limit import within_latency
    from dcp_alloc.tsch.scheduler import best_schedule

    reserve = min(SECONDS_TO_FINISH_PER_NODE * len(network.nodes), MAX_RESERVE * limit)
    with running(limit, progress, reserve) as clock:
        if (limit_s := network.tsch.max_latency_s) is None:
            best = best_schedule(network, slotframe, request, clock)
        else:
            best = within_latency(network, slotframe, limit_s, request, clock)
            if network.tsch.slots is None:
                slots = best.scheduler.slotframe.slots
                notes.append(f"max_latency_s chose {slots} slots; set slots to that when you read its table")
        notes += schedule_inputs.check_previous(network, best)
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
    allowed = set() if rate.any() else {"empty"}  # a result can report that nobody is served
    if verdict.overloaded or {broken.rule for broken in verdict.violations} - allowed:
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
    if (joining_s := traffic.joining_s(flows, slotframe, counts)) > SLOW_JOINING_S:
        notes.append(
            "joining will be slow: with the exported firmware, the deepest sensors take roughly "
            f"{joining_s / 60:.0f} minutes after a cold start. "
            "Fewer slots, or fewer channels in hopping, shorten that"
        )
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
        cause = "has no reverse gain, which acknowledgements need; if the survey runs one way, set symmetric"
    else:
        cause = f"delivers under {MIN_DELIVERY:.0%}"
    return f"no reliable path: {network.links[link]} {cause}"
