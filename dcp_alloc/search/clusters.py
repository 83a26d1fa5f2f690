"""Overlapping clusters of the links that interfere most, grown greedily in a channel's interference graph."""

import math

import numpy as np

from dcp_alloc.model.radio.power_control import PowerControl
from dcp_alloc.search.kernel_data import interference_graph
from dcp_alloc.support.arrays import Floats, Ints

# The clusters that a link is in, on average.
OVERLAP = 3
# What a link that is never on the channel counts for, where one that always is counts 1 more.
IDLE_IMPORTANCE = 0.3
# A cluster covers a link by the share of its edges that are inside, to this power: so only if nearly all are.
COVERAGE_EXPONENT = 4


def overlapping_clusters(
    power_control: PowerControl, channel: int, size: int, activity: Floats | None = None
) -> Ints:
    """(clusters, size): links, from each cluster's centre outward.

    A cluster starts at the link that earlier ones cover least. It grows by the link that has the greatest
    share of its edge weight to the members.

    Args:
        activity: (links,), the probability of each to be on the channel. Idle links then count for less.
    """
    links = len(power_control.noise)
    if links <= size:
        return np.arange(links)[None]
    importance = np.ones(links) if activity is None else activity + IDLE_IMPORTANCE
    edges = (interference_graph(power_control, channel) + 1e-12) * importance[:, None]
    np.fill_diagonal(edges, 0.0)
    edge_share = edges / edges.sum(axis=0)
    attraction = edge_share * np.sqrt(importance)

    clusters = np.zeros((math.ceil(OVERLAP * links / size), size), dtype=np.int64)
    coverage = np.zeros(links)
    for cluster in clusters:
        link = coverage.argmin()
        to_members = np.zeros(links)
        for at in range(size):
            cluster[at] = link
            to_members[link] = -math.inf
            to_members += attraction[link]
            link = to_members.argmax()
        coverage[cluster] += edge_share[np.ix_(cluster, cluster)].sum(axis=0) ** COVERAGE_EXPONENT
    return clusters
