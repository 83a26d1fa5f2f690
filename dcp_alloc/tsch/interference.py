"""The physical (SINR) interference model between the cells of one slot, with adjacent-channel leakage."""

import numpy as np

from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.radio.sinr import TOLERANCE_DB, InterferenceChannel
from dcp_alloc.support.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.tsch.slotframe import Slotframe

# A transmission that is below its target even alone, or barely above, may lose this much SINR to the others.
MIN_TOLERATED_DB = 1.0
# With no levels, all links are taken to arrive everywhere with one power, and to need this ratio over it. So
# they never share a channel, and seldom mind the next.
UNKNOWN_MW = 1.0
UNKNOWN_REJECTION_DB = 10.0
# The two transmissions of a cell: the first axis of the arrays below.
DIRECTIONS = ("frame", "acknowledgement")


class Interference:
    """How the links of a network disturb each other. Under `reliability`, gains have their fade margins.

    Args:
        power_dbm: (nodes,).

    Attributes:
        tolerated_mw: (directions, links, hopping): the most interference at which a link meets its target.
        noise_mw: (directions, links, hopping).
        share_node: (links, links): primary conflicts. The two have a node, and so a radio, in common.
    """

    def __init__(self, network: Network, slotframe: Slotframe, power_dbm: Floats) -> None:
        self.slotframe = slotframe
        self._power_dbm = power_dbm
        self._levels_known = network.tsch.levels_known
        parts = parts_of(network)
        channels = np.array([network.channels.index(channel) for channel in slotframe.hopping])
        tx, rx = network.sender[:, None], network.receiver[:, None]
        forward = InterferenceChannel(parts.propagation, parts.fading, channels, tx, rx)
        self._directions = forward, forward.reversed()
        self.noise_mw = np.array([each.noise_mw for each in self._directions])
        self.tolerated_mw = np.array(
            [self._tolerated_mw(each, network.min_sinr_db) for each in self._directions]
        )
        self.share_node: Mask = (tx == tx.T) | (tx == rx.T) | (rx == tx.T) | (rx == rx.T)
        self._conflicts: dict[int, Mask] = {}

    def received_mw(self, victim: Ints | int, source: Ints | int) -> Floats:
        """(directions, ..., hopping): what each `source` link sends to the listening end of each `victim`.

        It is worked out on demand, since all pairs of 2,000 links would take a gigabyte.
        """
        victim, source = np.asarray(victim), np.asarray(source)
        if not self._levels_known:
            shape = len(DIRECTIONS), *np.broadcast(victim, source).shape, self.slotframe.offsets
            return np.full(shape, UNKNOWN_MW)
        return from_db(
            [
                each.cross_gain_db(victim, source, fade_margin=True) + self._power_dbm[each.tx[source]]
                for each in self._directions
            ]
        )

    def in_slot(self, slot: int, link: Ints, offset: Ints) -> Floats:
        """(directions, cells, phases): the interference in mW at each of the cells of one slot."""
        position = self.slotframe.position[offset]
        by_channel = self.received_mw(link[:, None], link)
        received_mw = np.take_along_axis(by_channel, position[None, :, None, :], axis=3)
        leak = self.slotframe.leak[offset[:, None], offset] * ~self.share_node[link[:, None], link, None]
        return np.asarray((received_mw * leak).sum(axis=2) * self.slotframe.phases[slot])

    def conflicts(self, link: int) -> Mask:
        """(links,): a row of the conflict graph. These links can never have the slot and offset of `link`."""
        if link not in self._conflicts:
            others = np.arange(len(self.share_node))
            limit_mw = self.tolerated_mw * from_db(TOLERANCE_DB) + self.noise_mw * 1e-4
            disturbs = self.received_mw(others, link) > limit_mw
            is_disturbed = self.received_mw(link, others) > limit_mw[:, link, None]
            too_strong = np.asarray((disturbs | is_disturbed).any(axis=0))
            # If a cell visits only some channels, two links can avoid those on which they conflict.
            visits_all = self.slotframe.phases.all()
            always = too_strong.any(axis=1) if visits_all else too_strong.all(axis=1)
            self._conflicts[link] = self.share_node[link] | always
        return self._conflicts[link]

    def _tolerated_mw(self, channel: InterferenceChannel, min_sinr_db: Floats) -> Floats:
        if not self._levels_known:
            return np.full(channel.noise_mw.shape, UNKNOWN_MW / from_db(UNKNOWN_REJECTION_DB))
        # A link for which no margin would do is judged by its mean gain.
        direct_db = np.where(np.isfinite(channel.worst_direct_db), channel.worst_direct_db, channel.direct_db)
        limit_with_noise_mw = from_db(direct_db + self._power_dbm[channel.tx] - min_sinr_db[:, None])
        least_mw = from_db(MIN_TOLERATED_DB) * channel.noise_mw
        tolerated_mw = np.maximum(limit_with_noise_mw, least_mw) - channel.noise_mw
        return np.where(limit_with_noise_mw > 0, tolerated_mw, np.inf)
