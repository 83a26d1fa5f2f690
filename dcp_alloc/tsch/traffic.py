"""What a schedule does to packets and batteries: latency by simulation, and the radio's duty cycle.

Times are in slots, and rates in packets a slotframe, unless a name says otherwise.
"""

import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.tsch.cell_matrix import NO_CELL
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.slotframe import Slotframe

# A rate that fills its cells is offered at this share, since queues are short and losses come in bursts.
OFFERED_SHARE = 0.9
# Packets that a node can hold: one fewer than the places in its ring buffer.
QUEUE = 15

# The simulation has this many runs, with other phases of the sensors in each.
RUNS = 40
# A sensor sends this many packets in a run, on average. It sends fewer if the packets of all runs together
# would make more than MAX_HOPS.
PACKETS_PER_RUN = 200
MAX_HOPS = 1_000_000

# The radio's time in the 10 ms timeslot of IEEE 802.15.4 at 2.4 GHz, in ms. Frames are taken at full length.
IDLE_LISTENING_MS = 2.2
FRAME_MS = 4.256
ACK_MS = 0.8
SENDING_MS = FRAME_MS + 0.2 + ACK_MS  # with the wait for the acknowledgement
RECEIVING_MS = IDLE_LISTENING_MS / 2 + FRAME_MS + ACK_MS
BEACON_MS = 1.2
MIN_BEACON_PERIOD_S = 2
KEEP_ALIVE_MS = 0.9  # a frame with no payload

# A node sends a keep-alive once it has not heard its parent for this many seconds, or two slotframes if that
# is longer. Clocks 40 ppm apart use up the guard time in 27 s.
KEEP_ALIVE_S = 10
# Contiki-NG draws each wait for a keep-alive or a beacon at random, from this share of its period upward.
KEEP_ALIVE_JITTER = 0.9
BEACON_JITTER = 0.75
SAMPLED_GAPS = 400


class Latency(NamedTuple):
    """(links,): from a packet's generation to the end of its slot into the sink. 0 if not served."""

    mean_s: Floats
    worst_s: Floats


def offered_rates(slotframe: Slotframe, rate: Floats) -> Floats:
    """What sensors send: their demand if it is met, and else a little less than their `rate`."""
    return np.where(slotframe.meets_demand(rate), rate, OFFERED_SHARE * rate)


def beacon_period_s(slotframe: Slotframe, *, parents: int) -> int:
    """Long enough that those who share a channel offset leave it free half of the time."""
    sharing = math.ceil(parents / slotframe.offsets)
    return max(MIN_BEACON_PERIOD_S, round(2 * sharing * slotframe.seconds))


def keep_alive_period_s(slotframe: Slotframe) -> int:
    return max(KEEP_ALIVE_S, math.ceil(2 * slotframe.seconds))


def joining_s(flows: Flows, slotframe: Slotframe, counts: Ints) -> float:
    """A rough time for all to join. Hop by hop, each node scans until it meets its parent's beacon."""
    beacons_s = (1 + BEACON_JITTER) / 2 * _beacon_period_s(flows, slotframe, counts)
    return float(flows.hops[counts > 0].max(initial=0) * len(set(slotframe.hopping)) * beacons_s)


def keep_alives(flows: Flows, slotframe: Slotframe, counts: Ints, offered: Floats) -> Floats:
    """(links,): how many each sends in a slotframe. A beacon or an acknowledgement restarts its timer."""
    rng = np.random.default_rng(0)
    frame_s = slotframe.seconds
    wait_s = keep_alive_period_s(slotframe) * rng.uniform(KEEP_ALIVE_JITTER, 1, SAMPLED_GAPS)
    between_s = _beacon_period_s(flows, slotframe, counts) * rng.uniform(BEACON_JITTER, 1, SAMPLED_GAPS)
    beacons = rng.geometric(np.maximum(flows.arrival, 0.01)[:, None], (len(counts), SAMPLED_GAPS))
    gap_s = frame_s * np.maximum(np.floor(beacons * between_s / frame_s + rng.random(SAMPLED_GAPS)), 1)

    # In a gap between beacons that are heard, each keep-alive waits for a cell, and then the timer restarts.
    cell_s = frame_s / np.maximum(counts, 1)[:, None]
    cycle_s = cell_s * np.ceil(wait_s / cell_s)
    in_gap = (gap_s > wait_s) * (1 + np.floor((gap_s - wait_s) / cycle_s))
    # Packets restart the timer too. They are taken to come as a Poisson process.
    packets = np.clip(flows.routing_matrix @ offered * cycle_s.mean(axis=1) / frame_s, 1e-9, 50)
    when_idle = frame_s * in_gap.sum(axis=1) / gap_s.sum(axis=1)
    return np.asarray((counts > 0) * when_idle * packets / np.expm1(packets))


def _beacon_period_s(flows: Flows, slotframe: Slotframe, counts: Ints) -> int:
    return beacon_period_s(slotframe, parents=len(np.unique(flows.topology.receiver[counts > 0])))


def latency(
    flows: Flows, slotframe: Slotframe, offset: Ints, offered: Floats, *, with_keep_alives: bool = True
) -> Latency:
    """Sensors send periodically. Queues are first in, first out, and tries succeed independently.

    A packet that finds a keep-alive waiting for the next cell must let that go first.

    Args:
        offset: (links, slots): the cells.
    """
    found = Latency(*np.zeros((2, len(offered))))
    served = np.flatnonzero(offered)
    if not len(served):
        return found
    rng = np.random.default_rng(0)
    packets = min(PACKETS_PER_RUN * len(served), MAX_HOPS / RUNS * offered.sum() / (offered @ flows.hops))
    duration = packets / offered.sum() * slotframe.slots
    by_sender = {
        link: _generation_times(slotframe.slots, slotframe.slots / offered[link], duration, rng)
        for link in served
    }

    counts = np.count_nonzero(offset != NO_CELL, axis=1)
    keep_alive_share = (
        with_keep_alives * keep_alives(flows, slotframe, counts, offered) / np.maximum(counts, 1)
    )
    keep_alive_rng = np.random.default_rng(1)

    # Each link's arrivals: when a packet came, (RUNS, packets), and whose it is, (packets,).
    arrivals = {
        link: [(generated, np.full(generated.shape[1], link), generated)]
        for link, generated in by_sender.items()
    }
    for link in served[np.argsort(-flows.hops[served], kind="stable")]:
        times, owners, generated = (
            np.concatenate(each, axis=-1) for each in zip(*arrivals.pop(link), strict=True)
        )
        cells = np.flatnonzero(offset[link] != NO_CELL)
        tries = _tries(times.shape, flows.arrival[link], flows.delivery[link], rng)
        finds_one = keep_alive_rng.random(times.shape) < keep_alive_share[link]
        cells_taken = finds_one * keep_alive_rng.geometric(flows.delivery[link], times.shape)
        departures = _departures(times, cells, slotframe.slots, cells_taken, *tries)
        if flows.next_hop[link] >= 0:
            arrivals[flows.next_hop[link]].append((departures, owners, generated))
            continue
        seconds = (departures - generated) * slotframe.slot_ms / 1000
        np.add.at(found.mean_s, owners, seconds.mean(axis=0) / np.bincount(owners)[owners])
        np.maximum.at(found.worst_s, owners, seconds.max(axis=0))
    return found


def _generation_times(slots: int, period: float, duration: float, rng: np.random.Generator) -> Floats:
    """(RUNS, packets). The runs are stratified over the slotframe, since a period may be a multiple."""
    span = min(period, duration)
    in_slotframe = (rng.permutation(RUNS) + rng.random(RUNS)) / RUNS
    first = slots * (rng.integers(math.ceil(span / slots), size=RUNS) + in_slotframe) % period
    return np.asarray(first[:, None] + period * np.arange(max(1, round(duration / period))))


def _tries(
    shape: tuple[int, ...], arrival: float, delivery: float, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """For each packet: until its frame arrives, and until one is acknowledged."""
    to_arrive = rng.geometric(arrival, shape)
    acknowledgement_is_lost = rng.random(shape) * arrival > delivery
    return to_arrive, to_arrive + acknowledgement_is_lost * rng.geometric(delivery, shape)


def _departures(
    arrivals: Floats, cells: Ints, slots: int, cells_taken: Ints, to_arrive: Ints, tries: Ints
) -> Floats:
    """When each packet has crossed a link, by Lindley's recursion over the numbers of its cells."""
    order = np.argsort(arrivals, axis=1, kind="stable")
    slotframes, within = np.divmod(np.take_along_axis(arrivals, order, axis=1), slots)
    first_cell = slotframes * len(cells) + np.searchsorted(cells, within) + cells_taken
    tries_before = np.cumsum(tries, axis=1) - tries
    start = tries_before + np.maximum.accumulate(first_cell - tries_before, axis=1)
    start = np.minimum(start, first_cell + round(QUEUE * tries.mean()))  # a full queue drops packets
    slotframes, cell = np.divmod(start + to_arrive - 1, len(cells))
    departures = np.empty(arrivals.shape)
    np.put_along_axis(departures, order, slotframes * slots + cells[cell.astype(np.int64)] + 1, axis=1)
    return departures


def duty_cycle(flows: Flows, slotframe: Slotframe, counts: Ints, offered: Floats) -> Floats:
    """(nodes,): the share of the time that each radio is on. It listens in slot 0, and in each cell to it."""
    topology = flows.topology
    nodes = len(topology.nodes)
    delivery = np.maximum(flows.delivery, 1e-300)
    tries = np.minimum(flows.routing_matrix @ offered / delivery, counts)
    empty_tries = np.minimum(keep_alives(flows, slotframe, counts, offered) / delivery, counts - tries)
    saved_ms = empty_tries * (FRAME_MS - KEEP_ALIVE_MS)
    tries += empty_tries
    sending_ms = np.bincount(topology.sender, tries * SENDING_MS - saved_ms, nodes)
    listening_ms = tries * RECEIVING_MS - saved_ms + (counts - tries) * IDLE_LISTENING_MS
    receiving_ms = np.bincount(topology.receiver, listening_ms, nodes)
    is_parent = receiving_ms > 0
    beacons = min(1.0, slotframe.seconds / _beacon_period_s(flows, slotframe, counts))
    first_slot_ms = IDLE_LISTENING_MS + is_parent * beacons * (BEACON_MS - IDLE_LISTENING_MS)
    return np.asarray(
        np.minimum((sending_ms + receiving_ms + first_slot_ms) / (1000 * slotframe.seconds), 1.0)
    )
