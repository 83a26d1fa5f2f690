"""Collection trees: the links that carry every node's data to one sink."""

import graphlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from dcp_alloc.model.parts import Topology
from dcp_alloc.model.plan import Link
from dcp_alloc.support.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.support.clock import Clock

KINDS = ("cheapest", "short")
# A parent needs a channel for each child, so a short tree gives it no more than this many.
MAX_CHILDREN = 4
# A short tree takes a link that is this much weaker to save a hop. Without it, it winds into long chains.
HOP_DB = 1.0
# For each child beyond that number. It outweighs any link, so a full parent is the last resort.
FULL_PARENT_DB = 1e4
# What shortest paths get through between two looks at the clock: about a tenth of a second.
EDGES_PER_BATCH = 20_000_000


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


def of_topology(topology: Topology) -> Tree | None:
    """The tree that the links form, if each sender has one, and all lead to the same node."""
    sinks = np.setdiff1d(topology.receiver, topology.sender)
    parent = np.full(len(topology.nodes), -1)
    parent[topology.sender] = topology.receiver
    if len(sinks) != 1:
        return None
    tree = Tree(int(sinks[0]), parent)
    return tree if len(tree.outward()) == len(topology.links) + 1 else None


def collection_tree(margin_db: Floats, sink: int | None, kind: str) -> Tree:
    """A tree of good links toward `sink`, or toward the node that most others can reach.

    A link is good if it is in range on at least half of the channels.

    Args:
        margin_db: (nodes, nodes, channels): how far each pair is above its target at full power.
    """
    channels = margin_db.shape[2]
    share = (margin_db >= 0).mean(axis=2)
    good = share >= 0.5
    np.fill_diagonal(good, False)
    median_db = np.full(share.shape, -np.inf)
    median_db[good] = np.sort(margin_db[good])[:, channels // 2]

    # One hop, divided by the share of channels in range, plus the share of the budget that it needs.
    cost = np.zeros(share.shape)
    cost[good] = 1 / share[good] + from_db(-median_db[good])
    tree = cheapest_paths(cost, sink)
    if kind == "short":  # a parent needs a channel for each child, and one for itself
        return _short_hops(median_db, tree.sink, int(np.clip(channels - 1, 1, MAX_CHILDREN)))
    return tree


def cheapest_paths(cost: Floats, sink: int | None) -> Tree:
    """Dijkstra's shortest-path tree. `cost` is (senders, receivers), and 0 where there is no link."""
    sink = int(ranked_sinks(cost)[0][0]) if sink is None else sink
    _, predecessor = _paths(_graph(cost), np.array([sink]))
    return Tree(sink, np.maximum(predecessor[0], -1).astype(np.int64))


def ranked_sinks(
    cost: Floats, candidates: Ints | None = None, clock: Clock | None = None
) -> tuple[Ints, Ints]:
    """The nodes, from the one that most others reach, and most cheaply; and (nodes,), how many reach each.

    Args:
        candidates: The order in which to try them. Those that the `clock` leaves no time for rank last.
    """
    graph = _graph(cost)
    candidates = np.arange(len(cost)) if candidates is None else candidates
    total = np.zeros(len(cost))
    reach = np.zeros(len(cost), dtype=np.int64)
    for batch in np.array_split(candidates, min(len(cost), 1 + graph.nnz * len(cost) // EDGES_PER_BATCH)):
        distance, _ = _paths(graph, batch)
        total[batch] = distance.sum(axis=1, where=np.isfinite(distance))
        reach[batch] = np.isfinite(distance).sum(axis=1)
        if not reach.all() and clock and clock.stop_if_expired():
            break
    return np.lexsort((total, -reach)), reach


def unreached(links: Sequence[Link], sink: str | None, dead: Collection[Link] = ()) -> tuple[str, ...]:
    """The senders whose links do not lead to `sink`, and the nodes at which their packets end.

    For "auto" the sink is the node that most others reach, of those that do not send.
    No path leads over a `dead` link.
    """
    if sink is None:
        return ()
    senders_to = defaultdict(set)
    for tx, rx in links:
        senders_to[rx].add(tx)

    def reaching(root: str) -> set[str]:
        found = {root}
        newest = {root}
        while newest := {tx for node in newest for tx in senders_to.get(node, ())} - found:
            found |= newest
        return found

    senders = {link.tx for link in links}
    sinks = [node for node in senders_to if node not in senders] if sink == "auto" else [sink]
    root = max(sinks, key=lambda node: len(reaching(node)), default=None)
    for tx, rx in dead:
        senders_to[rx].discard(tx)
    reached = set() if root is None else reaching(root)
    return tuple(sorted({node for link in links if link.tx not in reached for node in link} - reached))


def cycle(topology: Topology) -> list[str]:
    """The nodes of a directed cycle among the links, with the first again at the end; or none."""
    sorter = graphlib.TopologicalSorter[str]()
    for tx, rx in topology.links:
        sorter.add(rx, tx)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        return list(error.args[1])
    return []


def _graph(cost: Floats) -> Any:
    """Dijkstra runs from a sink outward, and `cost` from sender to receiver."""
    from scipy import sparse  # slow to import, and seldom needed

    return sparse.csr_array(cost.T)


def _paths(graph: Any, sinks: Ints) -> Any:
    from scipy.sparse.csgraph import dijkstra

    return dijkstra(graph, indices=sinks, return_predecessors=True)


def _short_hops(strength_db: Floats, sink: int, most_children: int) -> Tree:
    """Prim's algorithm: grow from the sink, always by the strongest link to a parent that has room."""
    nodes = len(strength_db)
    parent = np.full(nodes, -1)
    hops = np.zeros(nodes)
    children = np.zeros(nodes)
    in_tree = np.arange(nodes) == sink
    best_parent = np.full(nodes, sink)
    best_db = strength_db[:, sink].copy()
    while (outside_db := np.where(in_tree, -np.inf, best_db)).max() > -np.inf:
        node = int(outside_db.argmax())
        parent[node] = best_parent[node]
        hops[node] = hops[parent[node]] + 1
        children[parent[node]] += 1
        in_tree[node] = True

        penalty_db = HOP_DB * hops + FULL_PARENT_DB * np.maximum(children - most_children + 1, 0)
        prefers_node = strength_db[:, node] - penalty_db[node] > best_db
        stale = ~in_tree & (prefers_node | (best_parent == parent[node]))
        choices_db = np.where(in_tree, strength_db[stale] - penalty_db, -np.inf)
        best_db[stale] = choices_db.max(axis=1)
        best_parent[stale] = choices_db.argmax(axis=1)
    return Tree(sink, parent)
