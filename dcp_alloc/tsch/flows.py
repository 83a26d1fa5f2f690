"""The routing matrix of the links, and the proportionally fair rates that given cells allow.

A flow is the traffic that starts at a link's sender, so flows are numbered like links. A rate is in packets
a slotframe.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.parts import Topology
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.tsch.delivery import delivery_ratio
from dcp_alloc.tsch.slotframe import Slotframe


@dataclass(frozen=True, eq=False)
class Flows:
    """Where the links are no tree, none forwards, and each flow has one hop. Vectors are (links,).

    Attributes:
        next_hop: The link that forwards a link's packets, or -1.
        delivery: The packets that one of its cells delivers.
        arrival: The share of its frames that arrive. Some of those are sent again, for a lost
            acknowledgement.
        max_rate: A sensor's demand.
    """

    topology: Topology
    weight: Floats
    next_hop: Ints
    delivery: Floats
    arrival: Floats
    max_rate: float

    @classmethod
    def of(cls, network: Network, slotframe: Slotframe) -> Flows:
        parts = parts_of(network)
        uplink = np.full(len(network.nodes), -1)
        if trees.of_topology(parts.topology):
            uplink[network.sender] = np.arange(len(network.links))
        links = parts, slotframe.hopping, network.sender, network.receiver, network.min_sinr_db
        ratios = delivery_ratio(*links), delivery_ratio(*links, acknowledged=False)
        return cls(parts.topology, network.weight, uplink[network.receiver], *ratios, slotframe.most_packets)

    @cached_property
    def routing_matrix(self) -> Mask:
        """(links, flows): the link is on the flow's path."""
        routing_matrix = np.zeros((len(self.next_hop), len(self.next_hop)), dtype=np.bool_)
        flow = np.arange(len(self.next_hop))
        link = flow
        while len(link):
            routing_matrix[link, flow] = True
            forwarded = self.next_hop[link] >= 0
            flow = flow[forwarded]
            link = self.next_hop[link[forwarded]]
        return routing_matrix

    @cached_property
    def sparse_routing_matrix(self) -> Any:
        from scipy import sparse  # slow to import, and `verify` does without it

        return sparse.csr_array(self.routing_matrix)

    @cached_property
    def hops(self) -> Ints:
        return np.asarray(self.routing_matrix.sum(axis=0))

    @cached_property
    def incidence(self) -> Mask:
        """(nodes, links): the link takes the node's radio."""
        node = np.arange(len(self.topology.nodes))[:, None]
        return np.asarray((node == self.topology.sender) | (node == self.topology.receiver))

    @cached_property
    def deliverable(self) -> Mask:
        """The flows on whose path every link delivers something."""
        return self.connected(self.delivery > 0)

    def connected(self, working: Mask) -> Mask:
        """The flows whose whole path is of `working` links."""
        return np.asarray(~self.routing_matrix[~working].any(axis=0))

    def rates(self, cells: Ints | Floats) -> Floats:
        """The rates that maximise Σ weight × ln(rate), given each link's number of cells.

        Paths in a tree nest, so water-filling is exact: link by link toward the sink, the greatest rates per
        weight are cut to a common level.
        """
        capacity = cells * self.delivery
        rate = np.where(self.connected(capacity > 0), np.minimum(self.max_rate, capacity), 0.0)
        for link, flows in self._forwarding_links:
            if rate[flows].sum() > capacity[link]:
                order = flows[np.argsort(rate[flows] / self.weight[flows], kind="stable")]
                rate_below = np.cumsum(rate[order]) - rate[order]
                weight_from_here = np.cumsum(self.weight[order][::-1])[::-1]
                water_level = ((capacity[link] - rate_below) / weight_from_here).max()
                rate[flows] = np.minimum(rate[flows], water_level * self.weight[flows])
        return rate

    def cells_needed(self, rate: Floats) -> Ints:
        """The fewest cells for each link that carry `rate`."""
        cells = np.ceil((self.routing_matrix @ rate) / np.maximum(self.delivery, 1e-300) * (1 - 1e-9))
        return np.asarray(cells, dtype=np.int64)

    def utility(self, rate: Floats) -> tuple[float, float]:
        """The served weight, and the log utility Σ weight × ln(rate). They rank in that order."""
        weight = self.weight[rate > 0]
        return math.fsum(weight), math.fsum(weight * np.log(rate[rate > 0]))

    @cached_property
    def _forwarding_links(self) -> list[tuple[int, Ints]]:
        """Each link that carries several flows, with those flows, from the leaves inward."""
        links = np.argsort(-self.hops, kind="stable")
        return [
            (int(link), np.flatnonzero(self.routing_matrix[link]))
            for link in links
            if self.routing_matrix[link].sum() > 1
        ]
