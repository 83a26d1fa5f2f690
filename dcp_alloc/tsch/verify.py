"""Check any schedule against the three rules, and find the links whose cells do not carry their load."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from dcp_alloc.model.arrays import Floats, to_db
from dcp_alloc.model.cells import Cell, Cells
from dcp_alloc.model.checks import MAX_DB
from dcp_alloc.model.network import Network, relinked
from dcp_alloc.model.plan import Link
from dcp_alloc.model.reception import TOLERANCE_DB
from dcp_alloc.model.verify import Overload, Verdict, Violation
from dcp_alloc.tsch.flows import Flows
from dcp_alloc.tsch.frame import Frame
from dcp_alloc.tsch.medium import Medium, powers_dbm

# A link is overloaded below this share of its load. Queues absorb a little, and a survey has its noise.
CARRIES = 0.9
# Where the rates are not known, a link that delivers less than this is taken to fall short of them.
USUAL_DELIVERY = 0.8


def verify_schedule(network: Network, frame: Frame, schedule: Cells) -> Verdict:
    """Under `sink`, a schedule may use any links. Otherwise it must keep to the network's."""
    broken, cells = [], []
    for cell in schedule:
        if cause := _misfit(network, frame, cell):
            broken.append(_on_cell("row", cell, cause))
        else:
            cells.append(cell)
    if not cells:
        return Verdict(tuple(broken), subject="schedule")
    if network.tsch.sink is not None:
        network = relinked(network, dict.fromkeys(Link(*cell[:2]) for cell in cells))
    power_dbm = np.array(powers_dbm(network))
    broken += [*_radios(cells), *_powers(network, cells, power_dbm)]
    for cell in cells:
        power_dbm[network.nodes.index(cell.tx)] = cell.power_dbm
    broken += _spoilt(network, Medium(network, frame, power_dbm), cells)
    broken.sort(key=lambda violation: violation.slot or 0)
    overloaded = _overloaded(Flows.of(network, frame), frame, cells, schedule)
    return Verdict(tuple(broken), overloaded=tuple(overloaded), subject="schedule")


def _on_cell(
    rule: str, cell: Cell, cause: str, channel: int | None = None, db: float | None = None
) -> Violation:
    return Violation(
        rule, cell.tx, cell.rx, channel, db, f"slot {cell.slot}, {Link(*cell[:2])}: {cause}", cell.slot
    )


def _misfit(network: Network, frame: Frame, cell: Cell) -> str | None:
    if cell.tx == cell.rx or not {cell.tx, cell.rx} <= set(network.nodes):
        return "the network has no such link"
    if network.tsch.sink is None and cell[:2] not in network.links:
        return "the network has no such link"
    if cell.slot == 0:
        return "slot 0 is shared, for beacons, and holds no cell"
    if cell.slot >= frame.slots:
        return f"the slotframe has {frame.slots} slots, from 0; if it was made for another, set slots"
    if cell.offset >= frame.offsets:
        return f"the offset {cell.offset} is out of range: hopping allows 0 to {frame.offsets - 1}"
    return None if abs(cell.power_dbm) <= MAX_DB else f"{cell.power_dbm} dBm is not a power"


def _radios(cells: Sequence[Cell]) -> Iterator[Violation]:
    """Rule 1."""
    for (slot, node), count in Counter((cell.slot, node) for cell in cells for node in cell[:2]).items():
        if count > 1:
            yield Violation(
                "one_radio", node, None, None, None, f"slot {slot}: {node} is in {count} cells", slot
            )


def _powers(network: Network, cells: Sequence[Cell], power_dbm: Floats) -> Iterator[Violation]:
    """Rule 2. Each wrong power is told once, with the first slot that has it."""
    right = dict(zip(network.nodes, power_dbm, strict=True))
    for cell in {(cell.tx, cell.power_dbm): cell for cell in reversed(cells)}.values():
        if abs(off := cell.power_dbm - right[cell.tx]) > TOLERANCE_DB:
            cause = f"{cell.tx} sends at {cell.power_dbm:g} dBm, but its highest level within its budget is "
            yield _on_cell(
                "power", cell, cause + f"{right[cell.tx]:g}", db=float(off) if np.isfinite(off) else None
            )


def _spoilt(network: Network, medium: Medium, cells: Sequence[Cell]) -> Iterator[Violation]:
    """Rule 3, on each cell's worst channel."""
    frame, index, by_slot = medium.frame, {link: i for i, link in enumerate(network.links)}, defaultdict(list)
    for cell in cells:
        by_slot[cell.slot].append(cell)
    for slot, together in by_slot.items():
        link, offset = np.array([(index[Link(*cell[:2])], cell.offset) for cell in together]).T
        position = frame.position[offset]
        room, noise = (table[:, position, link[:, None]] for table in (medium.room, medium.noise_mw))
        excess_db = to_db(medium.interference(slot, link, offset) + noise) - to_db(room + noise)
        for way, i in np.argwhere(excess_db.max(axis=2) > TOLERANCE_DB):
            channel, short = (
                frame.hopping[position[i, excess_db[way, i].argmax()]],
                float(excess_db[way, i].max()),
            )
            what = ("frame", "acknowledgement")[way]
            cause = f"on channel {channel}, the slot's other cells leave its {what} {short:.3g} dB short"
            yield _on_cell("sinr", together[i], cause, channel, short)


def _overloaded(flows: Flows, frame: Frame, cells: Sequence[Cell], schedule: Cells) -> Iterator[Overload]:
    """The load is that of the schedule's own rates. A table has none, so there it is the most that is sure:
    what the cells would carry at a usual delivery, or what the children's cells bring, less one cell each."""
    links, counted = flows.network.links, Counter(Link(*cell[:2]) for cell in cells)
    counts = np.array([counted[link] for link in links])
    if schedule.rates is not None:
        load = flows.carries @ np.array([schedule.rates.get(str(link), 0.0) for link in links])
    else:
        ideal = Flows(flows.network, flows.onward, np.full(len(links), USUAL_DELIVERY / CARRIES), flows.most)
        load = flows.carries @ ideal.rates(counts)
        brought = np.where(counts > 0, np.maximum((counts - 1) * flows.delivery, 1e-3), 0.0)
        forwarded = flows.onward >= 0
        if frame.period_s is None:
            load = np.maximum(load, np.bincount(flows.onward[forwarded], brought[forwarded], len(links)))
    for i in np.flatnonzero(counts * flows.delivery < CARRIES * load * (1 - 1e-9)):
        yield Overload(*links[i], int(counts[i]), float(flows.delivery[i]), float(load[i]))
