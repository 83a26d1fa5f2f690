"""The objectives that have a name. Each asks the model for its links, so it works as they come and go."""

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.vocabulary import Vocabulary
from dcp_alloc.support.arrays import Ints


def sum_rate(model: Vocabulary) -> cp.Maximize:
    return cp.Maximize(model.network.weight @ model.rate)


def fair_rate(model: Vocabulary) -> cp.Maximize:
    links = _in_range(model)
    if len(links) == 1:
        return min_rate(model)
    return cp.Maximize(cp.geo_mean(model.rate[links], model.network.weight[links], approx=False))


def min_rate(model: Vocabulary) -> cp.Maximize:
    return cp.Maximize(cp.min(model.rate[_in_range(model)]))


def _in_range(model: Vocabulary) -> Ints:
    """In the network, whichever pairs this model has. If none is, all count."""
    is_in_range = model.pairs.scaled.usable.any(axis=1)
    return np.flatnonzero(is_in_range | ~is_in_range.any())


BY_NAME = {"sum-rate": sum_rate, "fair-rate": fair_rate, "min-rate": min_rate}
