"""What a report should point out about a valid plan: that it will not hold, or that its tree limits it."""

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.arrays import Mask
from dcp_alloc.model.network import Network
from dcp_alloc.model.powers import Scaled

SHAKY = 0.9


def connected(network: Network, use: Mask) -> int | None:
    """Where the links are a tree, how many senders have every hop to the sink served."""
    if (tree := trees.of_network(network)) is None:
        return None
    working = np.isin(np.arange(len(network.nodes)), network.sender[use.any(axis=1)])
    return int((tree.pruned(working).parent >= 0).sum())


def on_holding(network: Network, holds: float | None) -> list[str]:
    if holds is None or holds >= SHAKY:
        return []
    remedy = "set" if network.reliability is None else "raise"
    return [
        f"only {holds:.0%} of the rows are expected to meet their target at a later time; "
        f"{remedy} reliability (--reliability 0.95) for a margin"
    ]


def on_the_tree(scaled: Scaled, use: Mask) -> list[str]:
    """Links that meet at a node each need a channel of their own, so a node with many is a bottleneck."""
    network, served = scaled.network, use.any(axis=1)
    if (reached := connected(network, use)) is None:
        return []
    notes = []
    if stranded := int(served.sum()) - reached:
        notes.append(f"{stranded} of the served links deliver nothing: a hop on their way is not served")
    in_range = scaled.usable.any(axis=1)
    children = np.bincount(network.receiver[in_range], minlength=len(network.nodes))
    crowded = network.receiver[in_range & ~served]
    if len(crowded) and children[hub := crowded[children[crowded].argmax()]] > trees.MAX_CHILDREN:
        notes.append(
            f"the tree limits this plan: {children[hub]} nodes send to {network.nodes[hub]}, and each "
            'needs a channel of its own. With sink, set tree = "short" (--tree short), whose short hops can '
            "share channels"
        )
    return notes
