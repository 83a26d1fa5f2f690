"""Check any schedule against the three rules, and find the links whose cells do not carry their load."""

import math
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.network import Network, parts_of, relinked
from dcp_alloc.model.plan import Link
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.model.schedule import Cell, Cells
from dcp_alloc.model.validation.checks import MAX_DB
from dcp_alloc.model.verify import Overload, Verdict, Violation, no_such_link
from dcp_alloc.support.arrays import Floats, Ints, to_db
from dcp_alloc.support.errors import InputWarning, some
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.interference import DIRECTIONS, Interference
from dcp_alloc.tsch.slotframe import Slotframe

# A link is overloaded below this share of its load. Queues absorb a little, and a survey has its noise.
MIN_CARRIED_SHARE = 0.9
# Where the rates are not known, a link that delivers less than this is taken to fall short of them.
USUAL_DELIVERY = 0.8


def verify_schedule(network: Network, slotframe: Slotframe, schedule: Cells) -> Verdict:
    """If the scenario has a `sink`, a schedule may use any links. Otherwise it must keep to the network's."""
    if not schedule.rows:
        return Verdict((Violation("empty", "", None, None, None, "it has no cell"),), subject="schedule")
    power_dbm = np.array(parts_of(network).power_limits.full_power_dbm())
    highest_dbm = dict(zip(network.nodes, power_dbm.tolist(), strict=True))
    broken = []
    cells = []
    for cell in schedule:
        if math.isnan(cell.power_dbm):
            cell = cell._replace(power_dbm=highest_dbm.get(cell.tx, 0.0))
        if cause := _why_not_a_cell(network, slotframe, cell):
            broken.append(_on_cell("row", cell, cause))
        else:
            cells.append(cell)
    if not cells:
        return Verdict(tuple(broken), subject="schedule")
    if network.tsch.sink is not None:
        network = relinked(network, dict.fromkeys(Link(*cell[:2]) for cell in cells))
    broken += [*_radios(cells), *_powers(network, cells, power_dbm)]
    for cell in cells:
        power_dbm[network.nodes.index(cell.tx)] = cell.power_dbm
    broken += _sinr(network, Interference(network, slotframe, power_dbm), cells)
    broken.sort(key=lambda violation: violation.slot or 0)
    unreached = trees.unreached(network.links, network.tsch.sink)
    sink = "one sink" if network.tsch.sink == "auto" else f"the sink {network.tsch.sink}"
    broken += [
        Violation("unreached", node, None, None, None, f"{node} does not reach {sink}") for node in unreached
    ]
    flows = Flows.of(network, slotframe)
    counted = Counter(Link(cell.tx, cell.rx) for cell in cells)
    counts = np.array([counted[link] for link in network.links])
    dead = {link for link, delivery in zip(network.links, flows.delivery, strict=True) if not delivery}
    starved = trees.unreached(list(counted), _sink_of(network), dead)
    if not unreached and all(link in dead or link.tx in starved for link in counted):
        broken.append(Violation("empty", "", None, None, None, "its cells deliver nothing"))
    _warn_of_unmet_period(flows, slotframe, counts)
    overloaded = _overloaded(flows, slotframe, counts, schedule)
    return Verdict(tuple(broken), overloaded=tuple(overloaded), subject="schedule", unreached=starved)


def _sink_of(network: Network) -> str | None:
    if network.tsch.sink is None and (tree := trees.of_topology(parts_of(network).topology)):
        return network.nodes[tree.sink]
    return network.tsch.sink


def _on_cell(
    rule: str, cell: Cell, cause: str, channel: int | None = None, db: float | None = None
) -> Violation:
    return Violation(
        rule, cell.tx, cell.rx, channel, db, f"slot {cell.slot}, {Link(*cell[:2])}: {cause}", cell.slot
    )


def _why_not_a_cell(network: Network, slotframe: Slotframe, cell: Cell) -> str | None:
    if cell.tx == cell.rx or not {cell.tx, cell.rx} <= set(network.nodes):
        return no_such_link(network, Link(cell.tx, cell.rx))
    if network.tsch.sink is None and cell[:2] not in network.links:
        return no_such_link(network, Link(cell.tx, cell.rx))
    if cell.slot == 0:
        return "slot 0 is shared, for beacons, and holds no cell"
    if cell.slot >= slotframe.slots:
        return f"the slotframe has {slotframe.slots} slots, from 0; if it was made for another, set slots"
    if cell.offset >= slotframe.offsets:
        return f"the offset {cell.offset} is out of range: hopping allows 0 to {slotframe.offsets - 1}"
    return None if abs(cell.power_dbm) <= MAX_DB else f"{cell.power_dbm} dBm is not a power"


def _radios(cells: Sequence[Cell]) -> Iterator[Violation]:
    """Rule 1: a node has one radio, so it is in one cell of a slot at most."""
    for (slot, node), count in Counter((cell.slot, node) for cell in cells for node in cell[:2]).items():
        if count > 1:
            yield Violation(
                "one_radio", node, None, None, None, f"slot {slot}: {node} is in {count} cells", slot
            )


def _powers(network: Network, cells: Sequence[Cell], power_dbm: Floats) -> Iterator[Violation]:
    """Rule 2: a node sends at full power. Each wrong power is told once, with the first slot that has it."""
    right = dict(zip(network.nodes, power_dbm, strict=True))
    first_cell_by_power = {(cell.tx, cell.power_dbm): cell for cell in reversed(cells)}
    for cell in first_cell_by_power.values():
        if abs(off := cell.power_dbm - right[cell.tx]) > TOLERANCE_DB:
            cause = f"{cell.tx} sends at {cell.power_dbm:g} dBm, but its highest level within its budget is "
            off_db = float(off) if np.isfinite(off) else None
            yield _on_cell("power", cell, f"{cause}{right[cell.tx]:g}", db=off_db)


def _sinr(network: Network, interference: Interference, cells: Sequence[Cell]) -> Iterator[Violation]:
    """Rule 3: on each cell's worst channel, its frame and its acknowledgement tolerate the interference."""
    slotframe = interference.slotframe
    index = {link: i for i, link in enumerate(network.links)}
    by_slot = defaultdict(list)
    for cell in cells:
        by_slot[cell.slot].append(cell)
    for slot, together in by_slot.items():
        link = np.array([index[Link(cell.tx, cell.rx)] for cell in together])
        offset = np.array([cell.offset for cell in together])
        position = slotframe.position[offset]
        tolerated_mw = interference.tolerated_mw[:, link[:, None], position]
        noise_mw = interference.noise_mw[:, link[:, None], position]
        excess_db = to_db(interference.in_slot(slot, link, offset) + noise_mw) - to_db(
            tolerated_mw + noise_mw
        )
        for direction, i in np.argwhere(excess_db.max(axis=2) > TOLERANCE_DB):
            worst_phase = excess_db[direction, i].argmax()
            channel = slotframe.hopping[position[i, worst_phase]]
            short_db = float(excess_db[direction, i, worst_phase])
            what = DIRECTIONS[direction]
            cause = f"on channel {channel}, the slot's other cells leave its {what} {short_db:.3g} dB short"
            yield _on_cell("sinr", together[i], cause, channel, short_db)


def _warn_of_unmet_period(flows: Flows, slotframe: Slotframe, counts: Ints) -> None:
    """`period_s` is only an upper limit on a rate, but whoever sets it expects that rate."""
    if slotframe.period_s is None:
        return
    rate = flows.rates(counts)
    slower = np.flatnonzero((rate > 0) & (rate < MIN_CARRIED_SHARE * flows.max_rate))
    if len(slower):
        senders = some([flows.topology.links[i].tx for i in slower])
        warnings.warn(
            f"the cells do not carry a packet every {slotframe.period_s:g} s (period_s) from {senders}; "
            f"the slowest gets one every {slotframe.seconds / rate[slower].min():.3g} s",
            InputWarning,
            stacklevel=4,
        )


def _overloaded(flows: Flows, slotframe: Slotframe, counts: Ints, schedule: Cells) -> Iterator[Overload]:
    """The load is that of the schedule's own rates, if it has them."""
    links = flows.topology.links
    if schedule.rates is None:
        load = _implied_load(flows, slotframe, counts)
    else:
        load = flows.routing_matrix @ np.array([schedule.rates.get(str(link), 0.0) for link in links])
    for i in np.flatnonzero(counts * flows.delivery < MIN_CARRIED_SHARE * load * (1 - 1e-9)):
        yield Overload(*links[i], int(counts[i]), float(flows.delivery[i]), float(load[i]))


def _implied_load(flows: Flows, slotframe: Slotframe, counts: Ints) -> Floats:
    """A guess at each link's load, for a table with no rates. It is the greater of two:

    - what the link would carry at the fair rates, if every link had the usual delivery ratio;
    - Σ (cells - 1) × delivery over the links that it forwards for, unless `period_s` limits their traffic.
    """
    usual = replace(flows, delivery=np.full(len(counts), USUAL_DELIVERY / MIN_CARRIED_SHARE))
    load: Floats = flows.routing_matrix @ usual.rates(counts)
    if slotframe.period_s is not None:
        return load
    brought = np.where(counts > 0, np.maximum((counts - 1) * flows.delivery, 1e-3), 0.0)
    forwarded = flows.next_hop >= 0
    return np.maximum(load, np.bincount(flows.next_hop[forwarded], brought[forwarded], len(counts)))
