"""Collection trees: the links that carry every node's data to one sink."""

import graphlib
from typing import Any, NamedTuple

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.model.network import Network

KINDS = ("cheapest", "short")
MAX_CHILDREN = 4
# A short tree takes a link that is this much weaker to save a hop. Without it, it winds into long chains.
HOP_DB = 1.0


class Tree(NamedTuple):
    """`parent` is (nodes,). The sink, and nodes that cannot reach it, have the parent -1."""

    sink: int
    parent: Ints

    def outward(self) -> Ints:
        """The nodes that reach the sink, each after its parent. The sink is the first."""
        levels = [np.array([self.sink])]
        while len(levels[-1]):
            levels.append(np.flatnonzero(np.isin(self.parent, levels[-1])))
        return np.concatenate(levels)

    def carried(self, load: Floats | float = 1.0) -> Floats:
        """(nodes,): the `load` of each node, and of all that send through it."""
        total = np.zeros(len(self.parent)) + load
        for node in self.outward()[:0:-1]:
            total[self.parent[node]] += total[node]
        return total

    def pruned(self, working: Mask) -> "Tree":
        """The part that still reaches the sink if only the `working` nodes, (nodes,), can send."""
        reach = Tree(self.sink, np.where(working, self.parent, -1)).outward()
        return Tree(self.sink, np.where(np.isin(np.arange(len(working)), reach), self.parent, -1))


def of_network(network: Network) -> Tree | None:
    """The tree that the links form, if each sender has one, and all lead to the same node."""
    sinks = np.setdiff1d(network.receiver, network.sender)
    parent = np.full(len(network.nodes), -1)
    parent[network.sender] = network.receiver
    if len(sinks) != 1:
        return None
    tree = Tree(int(sinks[0]), parent)
    return tree if len(tree.outward()) == len(network.links) + 1 else None


def collection_tree(spare_db: Floats, sink: int | None, kind: str) -> Tree:
    """A tree of good links toward `sink`, or toward the node that most others can reach.

    A link is good if it is in range on at least half of the channels.

    Args:
        spare_db: (nodes, nodes, channels): how far each pair is above its target at full power.
    """
    channels = spare_db.shape[2]
    share = (spare_db >= 0).mean(axis=2)
    good = share >= 0.5
    np.fill_diagonal(good, False)
    median_db = np.full(share.shape, -np.inf)
    median_db[good] = np.sort(spare_db[good])[:, channels // 2]

    # One hop, divided by the share of channels in range, plus the share of the budget that it needs.
    cost = np.zeros(share.shape)
    cost[good] = 1 / share[good] + from_db(-median_db[good])
    tree = cheapest_paths(cost, sink)
    if kind == "short":  # a parent needs a channel for each child, and one for itself
        return _short_hops(median_db, tree.sink, int(np.clip(channels - 1, 1, MAX_CHILDREN)))
    return tree


def cheapest_paths(cost: Floats, sink: int | None) -> Tree:
    """`cost` is (nodes, nodes), from sender to receiver, and 0 where there is no link."""
    sink = int(ranked_sinks(cost)[0][0]) if sink is None else sink
    return Tree(sink, np.maximum(_paths(cost, [sink])[1][0], -1).astype(np.int64))


def ranked_sinks(cost: Floats) -> tuple[Ints, Ints]:
    """The nodes, from the one that most others reach, and most cheaply; and (nodes,), how many reach each."""
    distance = _paths(cost, None)[0]
    reach = np.isfinite(distance)
    return np.lexsort((distance.sum(axis=1, where=reach), -reach.sum(axis=1))), reach.sum(axis=1)


def cycle(network: Network) -> list[str]:
    """The nodes of a directed cycle among the links, with the first again at the end; or none."""
    sorter = graphlib.TopologicalSorter[str]()
    for tx, rx in network.links:
        sorter.add(rx, tx)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


def _paths(cost: Floats, sinks: list[int] | None) -> Any:
    from scipy.sparse.csgraph import dijkstra  # slow to import, and seldom needed

    return dijkstra(
        cost.T, indices=sinks, return_predecessors=True
    )  # from a sink outward, so edges are reversed


def _short_hops(strength_db: Floats, sink: int, most_children: int) -> Tree:
    """Grow from the sink, always by the strongest link to a parent with room; to a full one if need be."""
    nodes = len(strength_db)
    parent, hops, children = np.full(nodes, -1), np.zeros(nodes), np.zeros(nodes)
    inside = np.arange(nodes) == sink
    offer, by = strength_db[:, sink].copy(), np.full(nodes, sink)  # the best parent so far of each node
    while (waiting := np.where(inside, -np.inf, offer)).max() > -np.inf:
        node = int(waiting.argmax())
        parent[node], hops[node], inside[node] = by[node], hops[by[node]] + 1, True
        children[parent[node]] += 1

        handicap_db = HOP_DB * hops + 1e4 * np.maximum(children - most_children + 1, 0)
        bids = strength_db[:, node] - handicap_db[node]
        stale = ~inside & ((bids > offer) | (by == parent[node]))
        choices = np.where(inside, strength_db[stale] - handicap_db, -np.inf)
        offer[stale], by[stale] = choices.max(axis=1), choices.argmax(axis=1)
    return Tree(sink, parent)
