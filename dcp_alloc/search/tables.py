"""The arrays that the compiled kernels read and write."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.powers import Scaled, clashes

Bits = NDArray[np.uint64]
Flag = NDArray[np.uint8]


class Tables(NamedTuple):
    """A scaled network, channel first. Weights are scaled to a mean of 1."""

    coupling: Floats  # (channels, links, links)
    need: Floats  # (channels, links)
    clash: Bits  # (channels, links, words): bit j of row i says that i and j cannot share the channel
    crowding: Floats  # (channels, links): grows with the links that a link keeps off the channel
    held: Mask  # (channels, links)
    levels: Floats  # (links, levels): shares of the budget, from the lowest up; none if power is continuous
    max_channels: Floats  # (links,)
    sender: Ints  # (links,)
    weight: Floats  # (links,)

    @classmethod
    def of(cls, scaled: Scaled) -> Tables:
        network = scaled.network
        links, channels = network.shape
        clash = np.zeros((channels, links, 8 * _words(links)), dtype=np.uint8)
        crowding = np.zeros((channels, links))
        for s in range(channels):
            crowding[s] = (1 + affinity(scaled, s).sum(axis=1)) ** 2
            packed = np.packbits(clashes(scaled, s), axis=1, bitorder="little")
            clash[s, :, : packed.shape[1]] = packed
        return cls(
            coupling=scaled.coupling,
            need=scaled.need.T.copy(),
            clash=clash.view("<u8"),
            crowding=crowding,
            held=network.held.T.copy(),
            levels=scaled.levels_mw / scaled.budget_mw[:, None],
            max_channels=network.max_channels.copy(),
            sender=network.sender,
            weight=network.weight / network.weight.mean(),
        )


class Offer(NamedTuple):
    """What each link is worth on one channel: `price - cost × power`, with power at most `cap`."""

    price: Floats
    cost: Floats
    cap: Floats
    rank: Floats  # links are tried in falling order of this

    @classmethod
    def blank(cls, links: int) -> Offer:
        return cls(*(np.zeros(links) for _ in cls._fields))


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


class Aim(NamedTuple):
    """What one sweep of the local search values."""

    serving: Floats  # (links,): a link's first channel
    keeping: float  # a kept pair, in units of fairness
    min_kept: int  # no move may lower kept to less than this
    cost: Floats  # (links,): a whole budget
    noise: Floats  # (channels, links): a factor on everything but `serving`
    sticky: Mask  # (channels, links): try these links first, so that the search changes only the rest


def affinity(scaled: Scaled, channel: int) -> Floats:
    """(links, links): 1 for links that clash at any power, and near 0 for links that hardly touch."""
    coupling = scaled.coupling[channel]
    return np.where(scaled.exclusive, 1.0, np.minimum(np.sqrt(coupling * coupling.T), 1.0))


def _words(links: int) -> int:
    return (links + 63) // 64
