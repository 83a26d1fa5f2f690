"""The notes of a report on a valid plan: that outages are likely, or that its tree limits it."""

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.support.arrays import Mask

# Below this share of assignments that are expected to hold, a report advises a fade margin.
MIN_RELIABILITY = 0.9


def connected(network: Network, use: Mask) -> int | None:
    """Where the links are a tree, how many senders have every hop to the sink served."""
    if (tree := trees.of_topology(parts_of(network).topology)) is None:
        return None
    working = np.isin(np.arange(len(network.nodes)), network.sender[use.any(axis=1)])
    return int((tree.pruned(working).parent >= 0).sum())


def on_outage(network: Network, holds: float | None) -> list[str]:
    if holds is None or holds >= MIN_RELIABILITY:
        return []
    remedy = "set" if network.reliability is None else "raise"
    return [
        f"only {holds:.0%} of the assignments are expected to meet their target at a later time; "
        f"{remedy} reliability (--reliability 0.95) for a margin"
    ]


def on_the_tree(scaled: Scaled, use: Mask) -> list[str]:
    """Links that meet at a node each need a channel of their own, so a node with many is a bottleneck."""
    network = scaled.network
    served = use.any(axis=1)
    if (reached := connected(network, use)) is None:
        return []
    notes = []
    if stranded := int(served.sum()) - reached:
        notes.append(f"{stranded} of the served links deliver nothing: a hop on their way is not served")
    in_range = scaled.usable.any(axis=1)
    children = np.bincount(network.receiver[in_range], minlength=len(network.nodes))
    crowded = network.receiver[in_range & ~served]
    hub = max(crowded, key=lambda node: children[node], default=None)
    if hub is not None and children[hub] > trees.MAX_CHILDREN:
        remedy = '. With sink, set tree = "short" (--tree short), whose short hops can share channels'
        notes.append(
            f"the tree limits this plan: {children[hub]} nodes send to {network.nodes[hub]}, and each "
            f"needs a channel of its own{'' if network.tsch.is_tree_short else remedy}"
        )
    return notes
