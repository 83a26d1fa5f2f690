"""The arrays that the compiled kernels read and write."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcp_alloc.model.arrays import Floats, Ints, Mask, frozen
from dcp_alloc.model.powers import Scaled
from dcp_alloc.model.rations import Rations

Bits = NDArray[np.uint64]
Flag = NDArray[np.uint8]


class Tables(NamedTuple):
    """A scaled network, channel first. Weights are scaled to a mean of 1."""

    coupling: Floats  # (channels, links, links)
    need: Floats  # (channels, links)
    clash: Bits  # (channels, links, words): bit j of row i says that i and j cannot share the channel
    crowding: Floats  # (channels, links): grows with the links that a link keeps off the channel
    held: Mask  # (channels, links)
    levels: Floats  # (channels, links, levels): shares of the budget, rising; none if power is continuous
    max_channels: Floats  # (links,)
    sender: Ints  # (links,)
    weight: Floats  # (links,)
    # The rations that each channel draws on. An empty slot points to the row after the last.
    ration: Ints  # (channels, slots)
    ration_use: Floats  # (channels, slots, links)
    ration_power: Floats  # (channels, slots, links)

    @classmethod
    def of(cls, scaled: Scaled) -> Tables:
        network = scaled.network
        links, channels = network.shape
        crowding = np.zeros((channels, links))
        for s in range(channels):
            crowding[s] = (1 + affinity(scaled, s).sum(axis=1)) ** 2
        ration, ration_use, ration_power = _by_channel(scaled.rations, links, channels)
        return cls(
            ration=ration,
            ration_use=ration_use,
            ration_power=ration_power,
            coupling=scaled.coupling,
            need=scaled.need.T.copy(),
            clash=_bits(scaled.clash),
            crowding=crowding,
            held=network.held.T.copy(),
            levels=np.tile(scaled.levels_mw / scaled.budget_mw[:, None], (channels, 1, 1)),
            max_channels=network.max_channels.copy(),
            sender=network.sender,
            weight=network.weight / network.weight.mean(),
        )

    @classmethod
    def bare(cls, coupling: Floats, need: Floats, clash: Mask) -> Tables:
        """No more than `search_sets` reads, for small networks that stand as channels side by side."""
        channels, links = need.shape
        ration, ration_use, ration_power = _by_channel(None, links, channels)
        return cls(
            ration=ration,
            ration_use=ration_use,
            ration_power=ration_power,
            coupling=frozen(np.ascontiguousarray(coupling)),
            need=need.copy(),
            clash=_bits(clash),
            crowding=np.ones(need.shape),
            held=np.zeros(need.shape, dtype=np.bool_),
            levels=np.zeros((channels, links, 0)),
            max_channels=np.ones(links),
            sender=frozen(np.arange(links)),
            weight=np.ones(links),
        )


class Offer(NamedTuple):
    """What each link is worth on one channel: `price - cost × power`, with power at most `cap`."""

    price: Floats
    cost: Floats
    cap: Floats
    rank: Floats  # links are tried in falling order of this
    room: Floats  # (slots,): what is left of the channel's rations

    @classmethod
    def blank(cls, tables: Tables) -> Offer:
        price, cost, cap, rank = np.zeros((4, len(tables.weight)))
        return cls(price, cost, cap, rank, np.zeros(tables.ration.shape[1]))


class Stack(NamedTuple):
    """The state of the depth-first search. Row d describes the set of the first d `members`."""

    members: Ints  # (depth,)
    value: Floats  # (depth,)
    power: Floats  # (depth, depth): the members' least powers
    candidates: Ints  # (depth, links): links that may still join
    size: Ints  # (depth,): how many they are
    cursor: Ints  # (depth,): the next one to try
    ceiling: Floats  # (depth, links + 1): the most that the candidates from here on can add
    # I - F is factorised as the set grows. A candidate's power on joining is demand / pivot.
    pivot: Floats  # (depth, links): the Schur complement
    demand: Floats  # (depth, links)
    lower: Floats  # (links, depth)
    upper: Floats  # (links, depth)
    clique_open: Bits  # (links, words): links that clash with every member of the clique
    clique_price: Floats  # (links,)

    @classmethod
    def blank(cls, links: int) -> Stack:
        n = links + 1
        return cls(
            members=np.zeros(n, dtype=np.int64),
            value=np.zeros(n),
            power=np.zeros((n, n)),
            candidates=np.zeros((n, n), dtype=np.int64),
            size=np.zeros(n, dtype=np.int64),
            cursor=np.zeros(n, dtype=np.int64),
            ceiling=np.zeros((n, n)),
            pivot=np.zeros((n, n)),
            demand=np.zeros((n, n)),
            lower=np.zeros((n, n)),
            upper=np.zeros((n, n)),
            clique_open=np.zeros((n, _words(links)), dtype=np.uint64),
            clique_price=np.zeros(n),
        )


class Tally(NamedTuple):
    """A plan as the local search holds it."""

    power: Floats  # (channels, links); 0 where the link is not on the channel
    counts: Ints  # (links,): channels
    spent: Floats  # (nodes,): share of the budget
    kept: Ints  # (1,)
    load: Floats  # (rations + 1,)


class Aim(NamedTuple):
    """What one sweep of the local search values."""

    serving: Floats  # (links,): a link's first channel
    keeping: float  # a kept pair, in units of fairness
    min_kept: int  # no move may lower kept to less than this
    cost: Floats  # (links,): a whole budget
    rent: Floats  # (rations + 1,): a whole ration
    rent_share: Floats  # (links,): a factor on the rent that a link pays
    noise: Floats  # (channels, links): a factor on everything but `serving`
    sticky: Mask  # (channels, links): try these links first, so that the search changes only the rest


def affinity(scaled: Scaled, channel: int) -> Floats:
    """(links, links): 1 for links that clash at any power, and near 0 for links that hardly touch."""
    coupling = scaled.coupling[channel]
    return np.where(scaled.exclusive, 1.0, np.minimum(np.sqrt(coupling * coupling.T), 1.0))


def _by_channel(rations: Rations | None, links: int, channels: int) -> tuple[Ints, Floats, Floats]:
    if rations is None:
        none = np.zeros((channels, 0, links))
        return np.zeros((channels, 0), dtype=np.int64), none, none
    keys, which = np.unique(rations.channel * rations.rows + rations.row, return_inverse=True)
    channel, row = np.divmod(keys, rations.rows)
    slot = np.arange(len(keys)) - np.searchsorted(channel, channel)
    table = np.full((channels, slot.max() + 1), rations.rows)
    table[channel, slot] = row
    use, power = np.zeros((2, *table.shape, links))
    for dense, terms in ((use, rations.use), (power, rations.power)):
        np.add.at(dense, (rations.channel, slot[which], rations.link), terms)
    return table, use, power


def _bits(clash: Mask) -> Bits:
    packed = np.packbits(clash, axis=2, bitorder="little")
    padded = np.zeros((*clash.shape[:2], 8 * _words(clash.shape[2])), dtype=np.uint8)
    padded[:, :, : packed.shape[2]] = packed
    return padded.view("<u8")


def _words(links: int) -> int:
    return (links + 63) // 64
