"""The AM-GM bound (10) to (12), in NumPy. For weights α that sum to 1,

    ln Σ x  >=  Σ α (ln x - ln α),    with equality at α = x / Σ x.

The right side is affine in β = ln x: a monomial in x. All vectors run over the pairs of a relaxation.
"""

from typing import NamedTuple

import numpy as np

from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.support.arrays import Floats


class Tangent(NamedTuple):
    """The affine function Σ w α β + offset, which lies below an objective everywhere."""

    alpha: Floats
    offset: float


class Fairness:
    """f1*, (8): Σ w ln Σ x. `unit` is its size, which relative tolerances refer to."""

    def __init__(self, pairs: Pairs) -> None:
        self._link = pairs.link
        self.weight: Floats = pairs.scaled.network.weight[pairs.link]
        self.unit = float(pairs.scaled.network.weight.sum())

    def value(self, x: Floats) -> float:
        return float(self.weight * self.alpha(x) @ np.log(self._sums(x)))

    def alpha(self, x: Floats) -> Floats:
        """(11): each channel's share of its link's sum, which makes (10) an equality at x."""
        return x / self._sums(x)

    def tangent(self, x: Floats) -> Tangent:
        """(12). It is a bound everywhere, and touches the objective at x."""
        alpha = self.alpha(x)
        return Tangent(alpha, -float(self.weight * alpha @ np.log(alpha)))

    def _sums(self, x: Floats) -> Floats:
        return np.asarray(np.bincount(self._link, x)[self._link], dtype=np.float64)


class Kept:
    """f2, (3): Σ L x. The paper minimises (13) in its place, which splits a channel among its holders."""

    def __init__(self, pairs: Pairs) -> None:
        self.weight: Floats = pairs.scaled.network.held[pairs.link, pairs.channel].astype(np.float64)
        self.unit = max(1.0, float(self.weight.sum()))

    def value(self, x: Floats) -> float:
        return float(self.weight @ x)

    def tangent(self, x: Floats) -> Tangent:
        """(10) bounds ln f2 by some m, and e^m >= t (1 + m - ln t) turns that back into kept pairs."""
        total = self.value(x)
        if not total:
            return Tangent(np.zeros(len(x)), 0.0)
        return Tangent(self.weight * x, total - float(self.weight * x @ np.log(x)))


Objective = Fairness | Kept
