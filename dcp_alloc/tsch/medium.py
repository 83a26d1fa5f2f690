"""What one radio can deliver to another, and how far the cells of a slot disturb each other."""

import numpy as np

from dcp_alloc.model import fading
from dcp_alloc.model.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.model.network import Network
from dcp_alloc.model.reception import TOLERANCE_DB, Reception
from dcp_alloc.tsch.frame import Frame

# A transmission that is below its target even alone, or barely above, may lose this much to the others.
LITTLE_DB = 1.0
# A link that delivers less is taken to deliver nothing: after the usual eight tries it still loses 43%.
LEAST_DELIVERY = 0.1
FRAME, ACKNOWLEDGEMENT = range(2)


def powers_dbm(network: Network) -> Floats:
    """(nodes,): each node's highest level within its budget, or -inf if it has none."""
    if network.power_levels_dbm is None:
        return network.max_power_dbm
    levels = np.array((-np.inf, *network.power_levels_dbm))
    return np.asarray(levels[np.searchsorted(levels, network.max_power_dbm + 1e-9) - 1])


def delivery(
    network: Network, frame: Frame, tx: Ints, rx: Ints, target_db: Floats, doubt: float = 0.0
) -> Floats:
    """The share of tries from `tx` to `rx` that are acknowledged, over the hopping sequence.

    Args:
        doubt: How many times more than measured to count a pair's absences, and its risk of fading out.
    """
    power_dbm, total = powers_dbm(network), np.zeros(np.broadcast(tx, rx).shape)

    def one_way(tx: Ints, rx: Ints, s: int) -> Floats:
        spare_db = (
            power_dbm[tx] + network.gain_db[tx, rx, s] - network.noise_dbm[rx, s] - target_db + TOLERANCE_DB
        )
        spread_db = 0.0 if network.fading_db is None else network.fading_db[tx, rx, s]
        there = network.heard[tx, rx, s] * fading.chance_within(spare_db / np.maximum(spread_db, 1e-12))
        # A survey's pdr says nothing of a lower power or a higher target than its own.
        share = there if network.pdr is None else np.fmin(network.pdr[tx, rx, s], there)
        return np.asarray(share * there**doubt)

    for s in map(network.channels.index, frame.hopping):
        total += one_way(tx, rx, s) * one_way(rx, tx, s) / frame.offsets
    return np.where(total >= LEAST_DELIVERY, np.round(total, 9), 0.0)


class Medium:
    """The links of a network on the air. Under `reliability`, gains are wary.

    Attributes:
        arriving: (2, hopping, links, links): for frames and for acknowledgements, the mW that the link in the
            column sends to the listening end of the link in the row.
        room: (2, hopping, links): the interference in mW that the link can bear.
        meet: (links, links): the two have a node in common.
    """

    def __init__(self, network: Network, frame: Frame, power_dbm: Floats | None = None) -> None:
        self.frame, links = frame, np.arange(len(network.links))
        power_dbm = powers_dbm(network) if power_dbm is None else power_dbm
        self.arriving = np.empty((2, frame.offsets, len(links), len(links)))
        self.room, self.noise_mw = np.empty((2, 2, frame.offsets, len(links)))
        for way, senders in enumerate((network.sender, network.receiver)):
            for i, s in enumerate(map(network.channels.index, frame.hopping)):
                heard = Reception(network, s, links, backward=way == ACKNOWLEDGEMENT)
                own_db, cross_db = heard.gains_db(wary=True)
                own_db = np.where(np.isfinite(own_db), own_db, heard.own_db)  # no margin would do
                bearable = from_db(own_db + power_dbm[senders] - network.min_sinr_db)
                room = np.maximum(bearable, from_db(LITTLE_DB) * heard.noise_mw) - heard.noise_mw
                self.room[way, i], self.noise_mw[way, i] = (
                    np.where(bearable > 0, room, np.inf),
                    heard.noise_mw,
                )
                self.arriving[way, i] = from_db(cross_db + power_dbm[senders])
        ends = np.column_stack([network.sender, network.receiver])
        self.meet: Mask = np.asarray((ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3)))

    def interference(self, slot: int, link: Ints, offset: Ints) -> Floats:
        """(2, cells, phases): the mW that disturb each of the cells of one slot."""
        position = self.frame.position[offset]
        arriving = self.arriving[:, position[:, None, :], link[:, None, None], link[None, :, None]]
        leak = self.frame.leak[offset[:, None], offset] * ~self.meet[link[:, None], link, None]
        return np.asarray((arriving * leak).sum(axis=2) * self.frame.phases[slot])

    def rivals(self) -> Mask:
        """(links, links): the two can never have the same slot and offset."""
        over = (
            self.arriving > self.room[..., None] * from_db(TOLERANCE_DB) + self.noise_mw[..., None] * 1e-4
        ).any(axis=0)
        over = over | np.swapaxes(over, 1, 2)
        return np.asarray(self.meet | (over.any(axis=0) if self.frame.phases.all() else over.all(axis=0)))
