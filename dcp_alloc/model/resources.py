"""Linear resource constraints, such as an interference limit at a protected receiver, or a quota."""

from typing import NamedTuple

import numpy as np

from dcp_alloc.support.arrays import Floats, Ints


class ResourceConstraints(NamedTuple):
    """`rows` constraints Σ (per_use × x + per_power × x p) <= 1, as a list of terms.

    No coefficient is negative. p is a share of the sender's budget. All arrays run over the terms.
    """

    rows: int
    row: Ints
    link: Ints
    channel: Ints
    per_use: Floats
    per_power: Floats

    def usage(self, power: Floats) -> Floats:
        """(rows,): the left side of each constraint, for the plan `power`, (links, channels)."""
        sent = power[self.link, self.channel]
        terms = (sent > 0) * self.per_use + sent * self.per_power
        return np.asarray(np.bincount(self.row, terms, self.rows), dtype=np.float64)

    def peak_usage(self, power: Floats) -> Floats:
        """(links, channels): the most that each pair would take of any one resource, alone at its `power`."""
        pair = np.ravel_multi_index((self.link, self.channel), power.shape)
        keys, which = np.unique(self.row * power.size + pair, return_inverse=True)
        finite_power = np.minimum(power.ravel()[pair], 2.0)
        usage = np.bincount(which, self.per_use + finite_power * self.per_power)
        peak = np.zeros(power.size)
        np.maximum.at(peak, keys % power.size, usage)
        return peak.reshape(power.shape)
