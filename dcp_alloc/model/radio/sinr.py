"""The SINR (1) of links that share a channel: on average, with the fade margin, and how often it suffices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dcp_alloc.model.radio import fading
from dcp_alloc.model.radio.fading import Fading
from dcp_alloc.model.radio.propagation import Propagation
from dcp_alloc.support.arrays import Floats, Ints, from_db, to_db

# What a plan's file loses in rounding.
TOLERANCE_DB = 1e-4


@dataclass(frozen=True, eq=False)
class InterferenceChannel:
    """Links that send at once on one channel.

    Matrices have a row for each receiver, and a column for each sender. Powers are (links,), in mW.

    The gains and the noise can also be had for several channels at once, as a last axis: then `channel` lists
    them, and `tx` and `rx` are (links, 1).
    """

    propagation: Propagation
    fading: Fading
    channel: int | Ints  # its index
    tx: Ints  # (links,): the nodes that send
    rx: Ints  # (links,): the nodes that listen

    def reversed(self) -> InterferenceChannel:
        """The receivers send, as they do to acknowledge."""
        return replace(self, tx=self.rx, rx=self.tx)

    @cached_property
    def direct_db(self) -> Floats:
        """Each link's mean gain."""
        return self._direct(self.propagation.gain_db)

    @cached_property
    def cross_db(self) -> Floats:
        """The mean gains of interferers."""
        return self.cross_gain_db(*self._all_pairs, fade_margin=False)

    @cached_property
    def noise_mw(self) -> Floats:
        return from_db(self.propagation.noise_dbm[self.rx, self.channel])

    def gains_db(self, *, fade_margin: bool) -> tuple[Floats, Floats]:
        """`direct_db` and `cross_db`. With `fade_margin`, the worst case that `reliability` must cover."""
        if not fade_margin or self._margin_sigmas is None:
            return self.direct_db, self.cross_db
        return self.worst_direct_db, self.cross_gain_db(*self._all_pairs, fade_margin=True)

    @cached_property
    def worst_direct_db(self) -> Floats:
        """`direct_db` less its fade margin, if there is one."""
        if self._margin_sigmas is None or self.fading.fading_db is None:
            return self.direct_db
        return self.direct_db - fading.direct_margin_db(
            self._margin_sigmas, self._direct(self.fading.fading_db)
        )

    def cross_gain_db(self, victim: Ints, source: Ints, *, fade_margin: bool) -> Floats:
        """From the sender of each `source` link to the receiver of each `victim`; assumed if not heard.

        A node does not interfere with itself: the half-duplex rule forbids it two roles on one channel.
        """
        pair = self.tx[source], self.rx[victim], self.channel
        gain_db = self.propagation.gain_db[pair]
        gain_db[gain_db == -np.inf] = self.propagation.unheard_gain_db
        is_itself = (self.tx[victim] == self.tx[source]) | (self.rx[victim] == self.tx[source])
        gain_db = np.where(is_itself, -np.inf, gain_db)
        if (
            fade_margin
            and self._margin_sigmas is not None
            and (fading_db := self.fading.fading_db) is not None
        ):
            direct_fading_db = fading_db[self.tx[victim], self.rx[victim], self.channel]
            gain_db += fading.cross_margin_db(self._margin_sigmas[victim], direct_fading_db, fading_db[pair])
        return gain_db

    def sinr_db(self, power_mw: Floats, *, fade_margin: bool = False) -> Floats:
        direct_db, cross_db = self.gains_db(fade_margin=fade_margin)
        return to_db(power_mw) + direct_db - to_db(from_db(cross_db) @ power_mw + self.noise_mw)

    def sinr_fading_db(self, power_mw: Floats) -> tuple[Floats, Floats]:
        """How far each SINR lies below `sinr_db` on average, and its standard deviation.

        An interferer counts by its share of the interference and noise. Fading must be known.
        """
        fading_db = self.fading.fading_db
        assert fading_db is not None
        interference_mw = from_db(self.cross_db) * power_mw
        share = interference_mw / (interference_mw.sum(axis=1) + self.noise_mw)[:, None]
        weighted_variance = share * self._cross(fading_db) ** 2
        variance_of_sum = (share * weighted_variance).sum(axis=1)
        mean_loss_db = fading.MEAN_OVER_MEDIAN * (weighted_variance.sum(axis=1) - variance_of_sum)
        return mean_loss_db, np.sqrt(self._direct(fading_db) ** 2 + variance_of_sum)

    def success_probability(self, power_mw: Floats, target_db: Floats) -> Floats:
        """One minus the outage probability: that each link meets `target_db` at a later time."""
        mean_loss_db, sigma_db = self.sinr_fading_db(power_mw)
        margin_db = self.sinr_db(power_mw) - mean_loss_db - target_db + TOLERANCE_DB
        return self._direct(self.fading.heard) * fading.cdf(margin_db / np.maximum(sigma_db, 1e-12))

    @cached_property
    def _margin_sigmas(self) -> Floats | None:
        reliability = self.fading.reliability
        return (
            None
            if reliability is None
            else fading.margin_sigmas(reliability, self._direct(self.fading.heard))
        )

    @property
    def _all_pairs(self) -> tuple[Ints, Ints]:
        links = np.arange(len(self.tx))
        return links[:, None], links

    def _direct(self, table: Floats) -> Floats:
        return np.asarray(table[self.tx, self.rx, self.channel])

    def _cross(self, table: Floats) -> Floats:
        return np.asarray(table[self.tx, self.rx[:, None], self.channel])
