"""Groups of links that disturb one another most. They overlap, and each channel has its own."""

import math

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints
from dcp_alloc.model.powers import Scaled
from dcp_alloc.search.tables import affinity

# The groups that a link is in, on average.
OVERLAP = 3


def neighbourhoods(scaled: Scaled, channel: int, size: int, activity: Floats | None = None) -> Ints:
    """(groups, size), each from its centre outward.

    A group starts at the link that lies least deep in the others. It grows by the link that has the greatest
    share of its ties to the members.

    Args:
        activity: (links,), the chance of each to be on the channel. Idle links then count for less.
    """
    links = len(scaled.need)
    if links <= size:
        return np.arange(links)[None]
    matters = np.ones(links) if activity is None else activity + 0.3
    ties = (affinity(scaled, channel) + 1e-12) * matters[:, None]
    np.fill_diagonal(ties, 0.0)
    shares = ties / ties.sum(axis=0)
    pulls = shares * np.sqrt(matters)
    groups, depth = np.zeros((math.ceil(OVERLAP * links / size), size), dtype=np.int64), np.zeros(links)
    for group in groups:
        link, pull = depth.argmin(), np.zeros(links)
        for at in range(size):
            group[at], pull[link] = link, -math.inf
            pull += pulls[link]
            link = pull.argmax()
        depth[group] += shares[np.ix_(group, group)].sum(axis=0) ** 4
    return groups
