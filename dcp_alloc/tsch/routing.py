"""A tree for a schedule: of links that last in both directions, with no radio much busier than the sink's."""

from collections.abc import Mapping

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.network import Network
from dcp_alloc.tsch.frame import Frame
from dcp_alloc.tsch.medium import delivery

# A pair that drops out now and then in a survey mostly does so more often later.
DOUBT = 2.0
# The least delivery, with that doubt, of a link that lasts.
LASTING = 0.3
# Costs are in the measure of the gap. This is that of one more sure hop for every packet.
HOP = 0.02
# Loads are joined by this norm, which is nearly their maximum, yet sees the second busiest node.
NORM = 8
# Cells that can share a slot and an offset, as a guess.
REUSE = 1.5
SINKS, PARENTS, PASSES = 4, 40, 12


def best_tree(
    network: Network, frame: Frame, parents: Mapping[str, str], loyalty: float, clock: Clock
) -> trees.Tree:
    """
    Args:
        parents: Those of the previous schedule.
        loyalty: What it is worth to keep them all, in the measure of the gap. 1 is worth a poor link.
    """
    node, index = np.arange(len(network.nodes)), {name: i for i, name in enumerate(network.nodes)}
    target_db = np.full(len(node), network.min_sinr_db.max())
    target_db[network.sender] = network.min_sinr_db
    lasting = delivery(network, frame, node[:, None], node, target_db[:, None], DOUBT)
    before = np.full(len(node), -1)
    for child, parent in parents.items():
        if child in index and parent in index:
            before[index[child]] = index[parent]
    was = before[:, None] == node
    if loyalty >= 1:
        lasting = np.where(was, delivery(network, frame, node[:, None], node, target_db[:, None]), lasting)
    lasting[(lasting < LASTING) & ~(was & (loyalty >= 1))] = 0.0

    cost = np.divide(1, lasting**3, out=np.zeros(lasting.shape), where=lasting > 0)
    cost[was] *= 1e-3 if loyalty else 1.0
    sinks = [index[str(network.tsch.sink)]] if network.tsch.sink != "auto" else _sinks(cost, before, loyalty)
    searches = [_Search(trees.cheapest_paths(cost, sink), lasting, frame, before, loyalty) for sink in sinks]
    for search in searches:
        search.run(clock)
    best = min(searches, key=lambda search: search.cost)
    return trees.Tree(best.sink, np.array(best.parent))


def _sinks(cost: Floats, before: Floats, loyalty: float) -> list[int]:
    """The previous sink, unless it now reaches far fewer; else the best few of those that reach most."""
    ranked, reach = trees.ranked_sinks(cost)
    roots = [sink for sink in ranked if before[sink] < 0 and (before == sink).any()]
    if loyalty and roots and reach[roots[0]] >= 0.9 * reach.max():
        return [int(roots[0])]
    return [int(sink) for sink in ranked[: SINKS if len(cost) <= 100 else 1] if reach[sink] == reach.max()]


class _Search:
    """Moves one node at a time to a better parent. Loads are shares of the frame, at equal rates."""

    def __init__(
        self, tree: trees.Tree, lasting: Floats, frame: Frame, before: Floats, loyalty: float
    ) -> None:
        self.sink, self._members = tree.sink, tree.outward()[:0:-1].tolist()
        self.parent, self._before = [-1] * len(lasting), before.tolist()
        self._lasting, self._loyalty, self._offsets = lasting.tolist(), loyalty, frame.offsets
        self._sensors, self._room = max(len(self._members), 1), frame.slots - 1
        self._rate = min(self._room / self._sensors, frame.most_packets)
        self._carried, self._load = [1] * len(lasting), [0.0] * len(lasting)
        self._powers = self._cells = self._extra = 0.0
        self._choices = [
            np.flatnonzero(row > 0)[np.argsort(-row[row > 0], kind="stable")].tolist() for row in lasting
        ]
        for node in self._members[::-1]:
            self._attach(node, int(tree.parent[node]))

    @property
    def cost(self) -> float:
        air = self._cells / (REUSE * self._offsets)
        return float(
            np.log(max(self._powers, 0.0) + air**NORM + 0.5**NORM) / NORM + self._extra / self._sensors
        )

    def run(self, clock: Clock) -> None:
        for _ in range(PASSES):
            moved = False
            for node in self._members:
                if clock.expired():
                    return
                moved |= self._move(node)
            if not moved:
                return

    def _move(self, node: int) -> bool:
        now, choices = self.parent[node], self._choices[node]
        best = self.cost - 1e-6, now
        self._detach(node)
        central = (other for other in choices[PARENTS:] if self.sink in (other, self.parent[other]))
        for parent in (*choices[:PARENTS], *list(central)[:PARENTS]):
            if parent != now and self._reaches_the_sink(parent):
                self._attach(node, parent)
                best = min(best, (self.cost, parent))
                self._detach(node)
        self._attach(node, best[1])
        return best[1] != now

    def _reaches_the_sink(self, node: int) -> bool:
        while self.parent[node] >= 0:
            node = self.parent[node]
        return node == self.sink

    def _attach(self, node: int, parent: int) -> None:
        self.parent[node] = parent
        self._book(node, 1)
        self._carry(parent, self._carried[node])

    def _detach(self, node: int) -> None:
        self._carry(self.parent[node], -self._carried[node])
        self._book(node, -1)
        self.parent[node] = -1

    def _carry(self, node: int, more: int) -> None:
        while node != self.sink:
            self._book(node, -1)
            self._carried[node] += more
            self._book(node, 1)
            node = self.parent[node]

    def _book(self, node: int, sign: int) -> None:
        """Put the node's link into the totals, or take it out."""
        parent, carried = self.parent[node], self._carried[node]
        share = self._lasting[node][parent]
        cells = max(1.0, carried * self._rate / share)
        load = sign * (cells + 1 / (12 * cells)) / self._room  # with what whole numbers lose
        for end in (node, parent):
            self._powers += (self._load[end] + load) ** NORM - self._load[end] ** NORM
            self._load[end] += load
        self._cells += load
        self._extra += sign * (HOP * carried / share**3 - self._loyalty * (parent == self._before[node]))
