"""Upper limits on sums of use and power, such as a protected receiver, an energy cap or a quota."""

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints


class Rations(NamedTuple):
    """`rows` limits of 1. Each term adds `use + power × p` to its row, if its pair sends with the power p.

    Powers are shares of the sender's budget. All arrays run over the terms.
    """

    rows: int
    row: Ints
    link: Ints
    channel: Ints
    use: Floats
    power: Floats

    def load(self, power: Floats) -> Floats:
        """(rows,): how much of each ration the plan `power`, (links, channels), takes."""
        sent = power[self.link, self.channel]
        return np.asarray(
            np.bincount(self.row, (sent > 0) * self.use + sent * self.power, self.rows), dtype=np.float64
        )

    def heaviest(self, power: Floats) -> Floats:
        """(links, channels): the greatest load that each pair would make, alone at its `power`."""
        cell = np.ravel_multi_index((self.link, self.channel), power.shape)
        keys, which = np.unique(self.row * power.size + cell, return_inverse=True)
        loads = np.bincount(which, self.use + np.minimum(power.ravel()[cell], 2.0) * self.power)
        most = np.zeros(power.size)
        np.maximum.at(most, keys % power.size, loads)
        return most.reshape(power.shape)
