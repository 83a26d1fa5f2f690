"""Step 1 of Algorithm 1. Condensation is local, and a pair whose α collapses never returns, so it matters."""

import numpy as np

from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.powers import Scaled

# A link that clashes with d others can expect 1 / (1 + d) of the channels. It starts with this many times
# that, and with no fewer than FEWEST.
AMPLE = 6.0
FEWEST = 8


def sociable(scaled: Scaled, uniform: Floats) -> tuple[Floats, Mask]:
    """An α that leans to the channels on which a link has most company, and the pairs worth starting with."""
    start, rivals = uniform * scaled.usable, np.zeros(len(scaled.need))
    channels = start.shape[1]
    for s, usable in enumerate(scaled.usable.T):
        clash = scaled.clash[s] & usable
        friends = (~clash & usable).astype(np.float64)
        np.fill_diagonal(friends, 1.0)
        triples = ((friends @ friends) * friends).sum(axis=1)  # with no clash in them, that hold the link
        start[:, s] *= triples**2
        rivals += clash.sum(axis=1) / channels
    place = np.argsort(np.argsort(-start, axis=1, kind="stable"), axis=1)
    return start, scaled.usable & (place < np.maximum(AMPLE * channels / (1 + rivals), FEWEST)[:, None])
