"""A collection tree: the links that carry every node's data to one sink."""

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, from_db


class Tree(NamedTuple):
    """`parent` and `carried` are (nodes,). The sink, and nodes that cannot reach it, have the parent -1."""

    sink: int
    parent: Ints
    carried: Ints  # the node itself and all that send through it


def collection_tree(margin_db: Floats, sink: int | None) -> Tree:
    """The cheapest paths of good links to `sink`, or to the node that most others can reach.

    A link is good if it is in range on at least half of the channels. It costs one hop, divided by that
    share, plus the share of the budget that it needs on its median channel.

    Args:
        margin_db: (nodes, nodes, channels): how far each pair is above its target at full power.
    """
    from scipy.sparse.csgraph import dijkstra  # slow to import, and seldom needed

    share = (margin_db >= 0).mean(axis=2)
    good = share >= 0.5
    np.fill_diagonal(good, False)
    cost = np.zeros(share.shape)  # 0 is no edge
    cost[good] = 1 / share[good] + from_db(-np.sort(margin_db[good])[:, margin_db.shape[2] // 2])

    # From a sink outward, so each edge is reversed.
    distance, parents = dijkstra(cost.T, indices=None if sink is None else [sink], return_predecessors=True)
    reach = np.isfinite(distance)
    best = int(np.lexsort((distance.sum(axis=1, where=reach), -reach.sum(axis=1)))[0])
    parent = np.maximum(parents[best], -1).astype(np.int64)

    carried = np.ones(len(cost), dtype=np.int64)
    for node in np.argsort(-distance[best]):
        if parent[node] >= 0:
            carried[parent[node]] += carried[node]
    return Tree(best if sink is None else sink, parent, carried)
