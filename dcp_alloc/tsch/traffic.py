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
# Packets that a node can hold.
QUEUE = 16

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


def latency(flows: Flows, slotframe: Slotframe, offset: Ints, offered: Floats) -> Latency:
    """Sensors send periodically. Queues are first in, first out, and tries succeed independently.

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
        departures = _departures(times, cells, slotframe.slots, *tries)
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


def _departures(arrivals: Floats, cells: Ints, slots: int, to_arrive: Ints, tries: Ints) -> Floats:
    """When each packet has crossed a link, by Lindley's recursion over the numbers of its cells."""
    order = np.argsort(arrivals, axis=1, kind="stable")
    slotframes, within = np.divmod(np.take_along_axis(arrivals, order, axis=1), slots)
    first_cell = slotframes * len(cells) + np.searchsorted(cells, within)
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
    tries = np.minimum(flows.routing_matrix @ offered / np.maximum(flows.delivery, 1e-300), counts)
    sending_ms = np.bincount(topology.sender, tries * SENDING_MS, nodes)
    receiving_ms = np.bincount(
        topology.receiver, tries * RECEIVING_MS + (counts - tries) * IDLE_LISTENING_MS, nodes
    )
    is_parent = receiving_ms > 0
    beacons = min(1.0, slotframe.seconds / beacon_period_s(slotframe, parents=int(is_parent.sum())))
    first_slot_ms = IDLE_LISTENING_MS + is_parent * beacons * (BEACON_MS - IDLE_LISTENING_MS)
    return np.asarray(
        np.minimum((sending_ms + receiving_ms + first_slot_ms) / (1000 * slotframe.seconds), 1.0)
    )
