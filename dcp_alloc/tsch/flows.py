"""Whose packets each link carries, and the fairest rates that given cells allow."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.network import Network
from dcp_alloc.tsch.frame import Frame
from dcp_alloc.tsch.medium import delivery


@dataclass(frozen=True, eq=False)
class Flows:
    """Each link has a rate of its own: in a tree, that of the sensor that sends on it. Vectors are (links,).

    Attributes:
        onward: The link that forwards its packets, or -1.
        most: The packets in a slotframe that a sensor can use.
    """

    network: Network
    onward: Ints
    delivery: Floats
    most: float

    @classmethod
    def of(cls, network: Network, frame: Frame) -> Flows:
        uplink = np.full(len(network.nodes), -1)
        if trees.of_network(network):
            uplink[network.sender] = np.arange(len(network.links))
        share = delivery(network, frame, network.sender, network.receiver, network.min_sinr_db)
        return cls(network, uplink[network.receiver], share, frame.most_packets)

    @cached_property
    def carries(self) -> Mask:
        """(links, rates): the link is on the path."""
        rate = link = np.arange(len(self.onward))
        carries = np.zeros((len(link), len(link)), dtype=np.bool_)
        while len(link):
            carries[link, rate] = True
            rate, link = rate[self.onward[link] >= 0], self.onward[link][self.onward[link] >= 0]
        return carries

    @cached_property
    def hops(self) -> Ints:
        return np.asarray(self.carries.sum(axis=0))

    @cached_property
    def at_nodes(self) -> Mask:
        """(nodes, links): the link takes the node's radio."""
        node = np.arange(len(self.network.nodes))[:, None]
        return np.asarray((node == self.network.sender) | (node == self.network.receiver))

    def through(self, working: Mask) -> Mask:
        """The rates whose whole path is `working`."""
        return np.asarray(~self.carries[~working].any(axis=0))

    def rates(self, cells: Ints | Floats) -> Floats:
        """The packets in a slotframe that maximise Σ weight × ln(rate), given each link's number of cells.

        Paths nest, so it is enough to cut the greatest rates per weight, link by link toward the sink.
        """
        weight, capacity = self.network.weight, cells * self.delivery
        rate = np.where(self.through(capacity > 0), np.minimum(self.most, capacity), 0.0)
        for link, behind in self._relays:
            if rate[behind].sum() > capacity[link]:
                order = behind[np.argsort(rate[behind] / weight[behind], kind="stable")]
                below = np.cumsum(rate[order]) - rate[order]
                level = ((capacity[link] - below) / np.cumsum(weight[order][::-1])[::-1]).max()
                rate[behind] = np.minimum(rate[behind], level * weight[behind])
        return rate

    def needed(self, rate: Floats) -> Ints:
        """The cells that carry `rate`."""
        cells = np.ceil((self.carries @ rate) / np.maximum(self.delivery, 1e-300) * (1 - 1e-9))
        return np.asarray(cells, dtype=np.int64)

    def worth(self, rate: Floats) -> tuple[float, float]:
        """The served weight, and the fairness."""
        weight = self.network.weight[rate > 0]
        return math.fsum(weight), math.fsum(weight * np.log(rate[rate > 0]))

    @cached_property
    def _relays(self) -> list[tuple[int, Ints]]:
        links = np.argsort(-self.hops, kind="stable")
        return [
            (int(link), np.flatnonzero(self.carries[link])) for link in links if self.carries[link].sum() > 1
        ]
