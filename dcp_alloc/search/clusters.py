"""Overlapping clusters of the links that interfere most, grown greedily in a channel's interference graph."""

import math

import numpy as np

from dcp_alloc.model.radio.power_control import PowerControl
from dcp_alloc.search.kernel_data import interference_graph
from dcp_alloc.support.arrays import Ints

# The clusters that a link is in, on average.
OVERLAP = 3
# A cluster covers a link by the share of its edges that are inside, to this power: so only if nearly all are.
COVERAGE_EXPONENT = 4


def overlapping_clusters(power_control: PowerControl, channel: int, size: int) -> Ints:
    """(clusters, size): links, from each cluster's centre outward.

    A cluster starts at the link that earlier ones cover least. It grows by the link that has the greatest
    share of its edge weight to the members.
    """
    links = len(power_control.noise)
    if links <= size:
        return np.arange(links)[None]
    edges = interference_graph(power_control, channel) + 1e-12
    np.fill_diagonal(edges, 0.0)
    edge_share = edges / edges.sum(axis=0)

    clusters = np.zeros((math.ceil(OVERLAP * links / size), size), dtype=np.int64)
    coverage = np.zeros(links)
    for cluster in clusters:
        link = coverage.argmin()
        to_members = np.zeros(links)
        for at in range(size):
            cluster[at] = link
            to_members[link] = -math.inf
            to_members += edge_share[link]
            link = to_members.argmax()
        coverage[cluster] += edge_share[np.ix_(cluster, cluster)].sum(axis=0) ** COVERAGE_EXPONENT
    return clusters
