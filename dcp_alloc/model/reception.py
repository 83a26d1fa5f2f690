"""What the receivers on one channel hear: on average, in a fade, and how often it is enough."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.model import fading
from dcp_alloc.model.arrays import Floats, Ints, from_db, to_db
from dcp_alloc.model.network import Network

# What a plan's file loses in rounding.
TOLERANCE_DB = 1e-4


@dataclass(frozen=True, eq=False)
class Reception:
    """Some `links` on the channel with the index `s`. Matrices have a row for each receiver, and a column for
    each sender. Powers are (links,), in mW. If `backward`, the receivers send, as they do to acknowledge."""

    network: Network
    s: int
    links: Ints
    backward: bool = False

    @cached_property
    def ends(self) -> tuple[Ints, Ints]:
        """The nodes that send, and those that listen."""
        tx, rx = self.network.sender[self.links], self.network.receiver[self.links]
        return (rx, tx) if self.backward else (tx, rx)

    @cached_property
    def own_db(self) -> Floats:
        """Each link's mean gain."""
        return self._own(self.network.gain_db)

    @cached_property
    def cross_db(self) -> Floats:
        """The mean gains of interferers, assumed where they were not heard. A node does not disturb its own
        sending or receiving: another rule forbids it to do two things on one channel."""
        tx, rx = self.ends
        gain_db = self._cross(self.network.gain_db)
        gain_db[gain_db == -np.inf] = self.network.unheard_gain_db
        gain_db[(tx[:, None] == tx) | (rx[:, None] == tx)] = -np.inf
        return gain_db

    @cached_property
    def noise_mw(self) -> Floats:
        return from_db(self.network.noise_dbm[self.ends[1], self.s])

    def gains_db(self, *, wary: bool) -> tuple[Floats, Floats]:
        """`own_db` and `cross_db`; if `wary`, made worse by the margins of the network's `reliability`."""
        network = self.network
        if not wary or network.reliability is None or network.fading_db is None:
            return self.own_db, self.cross_db
        spreads = fading.depth(network.reliability, self._own(network.heard))
        own, cross = self._own(network.fading_db), self._cross(network.fading_db)
        return (
            self.own_db - fading.own_margin_db(spreads, own),
            self.cross_db + fading.cross_margin_db(spreads[:, None], own[:, None], cross),
        )

    def sinr_db(self, power_mw: Floats, *, wary: bool = False) -> Floats:
        own_db, cross_db = self.gains_db(wary=wary)
        return to_db(power_mw) + own_db - to_db(from_db(cross_db) @ power_mw + self.noise_mw)

    def wander_db(self, power_mw: Floats) -> tuple[Floats, Floats]:
        """How far each SINR lies below `sinr_db` on average, and its spread. Fading must be known.

        An interferer counts by its share of what disturbs the receiver.
        """
        assert self.network.fading_db is not None
        arriving = from_db(self.cross_db) * power_mw
        share = arriving / (arriving.sum(axis=1) + self.noise_mw)[:, None]
        variance = share * self._cross(self.network.fading_db) ** 2
        joint = (share * variance).sum(axis=1)
        loss_db = fading.MEAN_OVER_MEDIAN * (variance.sum(axis=1) - joint)
        return loss_db, np.sqrt(self._own(self.network.fading_db) ** 2 + joint)

    def holds(self, power_mw: Floats) -> Floats:
        """The chance that each link meets its plain target at a later time."""
        loss_db, spread_db = self.wander_db(power_mw)
        spare_db = self.sinr_db(power_mw) - loss_db - self.network.min_sinr_db[self.links] + TOLERANCE_DB
        return self._own(self.network.heard) * fading.chance_within(spare_db / np.maximum(spread_db, 1e-12))

    def _own(self, table: Floats) -> Floats:
        return np.asarray(table[*self.ends, self.s])

    def _cross(self, table: Floats) -> Floats:
        tx, rx = self.ends
        return np.asarray(table[tx, rx[:, None], self.s])


def receptions(network: Network, power_mw: Floats) -> list[Reception]:
    """One for each channel on which the plan `power_mw`, (links, channels), sends."""
    return [Reception(network, s, np.flatnonzero(on)) for s, on in enumerate(power_mw.T) if on.any()]


def expected_holds(network: Network, power_mw: Floats) -> Floats:
    """(links, channels): the chance that each row of a plan holds, and 0 where it has no row."""
    chance = np.zeros(network.shape)
    for heard in receptions(network, power_mw):
        chance[heard.links, heard.s] = heard.holds(power_mw[heard.links, heard.s])
    return chance
