"""The arrays that the compiled kernels read and write. Every power is a share of its sender's budget."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.model.radio.power_control import PowerControl
from dcp_alloc.support.arrays import Floats, Ints, Mask, frozen

Bits = NDArray[np.uint64]
StopFlag = NDArray[np.uint8]


class NetworkArrays(NamedTuple):
    """A scaled network, channel first. On each channel the SINR targets read p >= F p + u."""

    coupling: Floats  # (channels, links, links): F
    noise: Floats  # (channels, links): u
    conflict: Bits  # (channels, links, words): bit j of row i says that i and j cannot share the channel
    crowding: Floats  # (channels, links): (1 + the link's weighted degree in the interference graph)²
    held: Mask  # (channels, links): the previous plan had the pair
    levels: Floats  # (channels, links, levels): the radio's, rising; none if power is continuous
    max_channels: Floats  # (links,)
    sender: Ints  # (links,)
    weight: Floats  # (links,): scaled to a mean of 1
    # The linear resource constraints that each channel appears in. A channel with fewer than the most is
    # padded with the row after the last.
    resource_row: Ints  # (channels, entries)
    resource_per_use: Floats  # (channels, entries, links)
    resource_per_power: Floats  # (channels, entries, links)

    @classmethod
    def of(cls, scaled: Scaled) -> NetworkArrays:
        network = scaled.network
        links, channels = network.shape
        degree = np.array([interference_graph(scaled, s).sum(axis=1) for s in range(channels)])
        row, per_use, per_power = _by_channel(scaled.resources, links, channels)
        return cls(
            coupling=scaled.coupling,
            noise=scaled.noise.T.copy(),
            conflict=_bits(scaled.conflict),
            crowding=(1 + degree) ** 2,
            held=network.held.T.copy(),
            levels=np.tile(scaled.levels_mw / scaled.budget_mw[:, None], (channels, 1, 1)),
            max_channels=network.max_channels.copy(),
            sender=network.sender,
            weight=network.weight / network.weight.mean(),
            resource_row=row,
            resource_per_use=per_use,
            resource_per_power=per_power,
        )

    @classmethod
    def of_subnetworks(cls, coupling: Floats, noise: Floats, conflict: Mask) -> NetworkArrays:
        """Small networks side by side, each in the place of a channel. Only `best_sets` can work on it."""
        channels, links = noise.shape
        row, per_use, per_power = _by_channel(None, links, channels)
        return cls(
            coupling=frozen(np.ascontiguousarray(coupling)),
            noise=noise.copy(),
            conflict=_bits(conflict),
            crowding=np.ones(noise.shape),
            held=np.zeros(noise.shape, dtype=np.bool_),
            levels=np.zeros((channels, links, 0)),
            max_channels=np.ones(links),
            sender=frozen(np.arange(links)),
            weight=np.ones(links),
            resource_row=row,
            resource_per_use=per_use,
            resource_per_power=per_power,
        )


class SetProblem(NamedTuple):
    """Maximise Σ (reward - power_price × p) over the members of a feasible set, at its least powers p."""

    reward: Floats  # (links,)
    power_price: Floats  # (links,)
    max_power: Floats  # (links,)
    priority: Floats  # (links,): the search branches on the highest first
    resource_left: Floats  # (entries,): the limit on each of the channel's linear resource constraints

    @classmethod
    def blank(cls, arrays: NetworkArrays) -> SetProblem:
        reward, power_price, max_power, priority = np.zeros((4, len(arrays.weight)))
        return cls(reward, power_price, max_power, priority, np.zeros(arrays.resource_row.shape[1]))


class Stack(NamedTuple):
    """The state of the depth-first search. Row d describes the set of the first d `members`."""

    members: Ints  # (depth,)
    value: Floats  # (depth,)
    power: Floats  # (depth, depth): the members' least powers
    candidates: Ints  # (depth, links): links that may still join
    size: Ints  # (depth,): how many they are
    cursor: Ints  # (depth,): the next one to try
    tail_bound: Floats  # (depth, links + 1): the most that the candidates from here on can add
    # The LU factors of I - F grow with the set. A candidate's power on joining is right_side / pivot.
    pivot: Floats  # (depth, links): the Schur complement
    right_side: Floats  # (depth, links): u, after elimination
    lower: Floats  # (links, depth)
    upper: Floats  # (links, depth)
    # The clique cover that is being built.
    clique_neighbours: Bits  # (links, words): the links that conflict with every member of a clique
    clique_weight: Floats  # (links,)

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
            tail_bound=np.zeros((n, n)),
            pivot=np.zeros((n, n)),
            right_side=np.zeros((n, n)),
            lower=np.zeros((n, n)),
            upper=np.zeros((n, n)),
            clique_neighbours=np.zeros((n, _words(links)), dtype=np.uint64),
            clique_weight=np.zeros(n),
        )


def interference_graph(power_control: PowerControl, channel: int) -> Floats:
    """(links, links): the spectral radius of each two links' F, capped at 1; and 1 if they share a node."""
    coupling = power_control.coupling[channel]
    return np.where(power_control.exclusive, 1.0, np.minimum(np.sqrt(coupling * coupling.T), 1.0))


def _by_channel(
    resources: LinearConstraints | None, links: int, channels: int
) -> tuple[Ints, Floats, Floats]:
    if resources is None:
        no_terms = np.zeros((channels, 0, links))
        return np.zeros((channels, 0), dtype=np.int64), no_terms, no_terms
    keys, key_of_term = np.unique(resources.channel * resources.rows + resources.row, return_inverse=True)
    channel, row = np.divmod(keys, resources.rows)
    entry = np.arange(len(keys)) - np.searchsorted(channel, channel)
    rows = np.full((channels, entry.max() + 1), resources.rows)
    rows[channel, entry] = row
    per_use, per_power = np.zeros((2, *rows.shape, links))
    place = resources.channel, entry[key_of_term], resources.link
    np.add.at(per_use, place, resources.per_use)
    np.add.at(per_power, place, resources.per_power)
    return rows, per_use, per_power


def _bits(conflict: Mask) -> Bits:
    packed = np.packbits(conflict, axis=2, bitorder="little")
    padded = np.zeros((*conflict.shape[:2], 8 * _words(conflict.shape[2])), dtype=np.uint8)
    padded[:, :, : packed.shape[2]] = packed
    return padded.view("<u8")


def _words(links: int) -> int:
    return (links + 63) // 64
