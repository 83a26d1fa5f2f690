"""The physical (SINR) interference model between the cells of one slot, with adjacent-channel leakage."""

import numpy as np

from dcp_alloc.model.network import Network, interference_channel
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.support.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.tsch.slotframe import Slotframe

# A transmission that is below its target even alone, or barely above, may lose this much SINR to the others.
MIN_TOLERATED_DB = 1.0
# The two transmissions of a cell: the first axis of the arrays below.
DIRECTIONS = ("frame", "acknowledgement")


class Interference:
    """How the links of a network disturb each other. Under `reliability`, gains have their fade margins.

    Args:
        power_dbm: (nodes,).

    Attributes:
        received_mw: (directions, hopping, links, links): what the link in the column sends to the listening
            end of the link in the row.
        tolerated_mw: (directions, hopping, links): the most interference at which a link meets its target.
        noise_mw: (directions, hopping, links).
        share_node: (links, links): primary conflicts. The two have a node, and so a radio, in common.
    """

    def __init__(self, network: Network, slotframe: Slotframe, power_dbm: Floats) -> None:
        self.slotframe = slotframe
        links = np.arange(len(network.links))
        shape = len(DIRECTIONS), slotframe.offsets, len(links)
        self.received_mw = np.empty((*shape, len(links)))
        self.tolerated_mw = np.empty(shape)
        self.noise_mw = np.empty(shape)
        for position, s in enumerate(map(network.channels.index, slotframe.hopping)):
            forward = interference_channel(network, s, links)
            for direction, channel in enumerate((forward, forward.reversed())):
                direct_db, cross_db = channel.gains_db(fade_margin=True)
                # A link for which no margin would do is judged by its mean gain.
                direct_db = np.where(np.isfinite(direct_db), direct_db, channel.direct_db)
                limit_with_noise_mw = from_db(direct_db + power_dbm[channel.tx] - network.min_sinr_db)
                tolerated_mw = (
                    np.maximum(limit_with_noise_mw, from_db(MIN_TOLERATED_DB) * channel.noise_mw)
                    - channel.noise_mw
                )
                is_heard = limit_with_noise_mw > 0
                self.tolerated_mw[direction, position] = np.where(is_heard, tolerated_mw, np.inf)
                self.noise_mw[direction, position] = channel.noise_mw
                self.received_mw[direction, position] = from_db(cross_db + power_dbm[channel.tx])
        ends = np.column_stack([network.sender, network.receiver])
        self.share_node: Mask = np.asarray(
            (ends[:, None, :, None] == ends[None, :, None, :]).any(axis=(2, 3))
        )

    def in_slot(self, slot: int, link: Ints, offset: Ints) -> Floats:
        """(directions, cells, phases): the interference in mW at each of the cells of one slot."""
        position = self.slotframe.position[offset]
        received_mw = self.received_mw[:, position[:, None, :], link[:, None, None], link[None, :, None]]
        leak = self.slotframe.leak[offset[:, None], offset] * ~self.share_node[link[:, None], link, None]
        return np.asarray((received_mw * leak).sum(axis=2) * self.slotframe.phases[slot])

    def conflict_graph(self) -> Mask:
        """(links, links): the two can never have the same slot and offset."""
        limit_mw = self.tolerated_mw * from_db(TOLERANCE_DB) + self.noise_mw * 1e-4
        too_strong = (self.received_mw > limit_mw[..., None]).any(axis=0)
        too_strong = too_strong | np.swapaxes(too_strong, 1, 2)
        # If a cell visits only some channels, two links can avoid those on which they conflict.
        visits_all = self.slotframe.phases.all()
        return np.asarray(
            self.share_node | (too_strong.any(axis=0) if visits_all else too_strong.all(axis=0))
        )
