"""Lagrange multipliers of the linear resource constraints, adapted during the local search.

A sweep never exceeds a limit. But with no price on a resource, its first channels would use it up for little
gain. So each multiplier is raised while its resource is nearly used up, and lowered otherwise.
"""

import numpy as np

from dcp_alloc.model.resources import ResourceConstraints
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.support.arrays import Floats, Mask

# In fairness at a mean weight of 1, for the whole of a resource.
MIN_PRICE = 1e-2
MAX_PRICE = 1e4
# An update multiplies a price by 1 + its step, or divides by that. Steps shrink as the temperature falls.
FINAL_STEP = 0.05
EXTRA_STEP_WHEN_HOT = 0.6
# Usage is steered to this share of its limit, and lower while it is hot, which leaves a sweep room to move.
FINAL_TARGET_USAGE = 0.98
SLACK_WHEN_HOT = 0.2
# The noise on what a link pays, as a multiple of the noise on its reward.
SIGMA_FACTOR = 2.0


class ResourceMultipliers:
    """A resource that only one channel uses needs no price, since that channel's search enforces its limit.

    Attributes:
        prices: (resources + 1,). The last is that of the padding in `NetworkArrays.resource_row`, and is 0.
        needed: Some resource is shared among channels.
    """

    def __init__(self, arrays: NetworkArrays, resources: ResourceConstraints | None) -> None:
        rows = resources.rows if resources else 0
        channels_using = np.bincount(arrays.resource_row.ravel(), minlength=rows + 1)[:rows]
        self._shared = np.append(channels_using > 1, False)
        self._links = len(arrays.weight)
        self.needed = bool(self._shared.any())
        self.prices: Floats = self._shared.astype(np.float64)

    def start(self, prices: Floats) -> None:
        if len(prices):
            self._set(np.append(prices, 0.0))

    def update(self, usage: Floats, temperature: float) -> None:
        """`temperature` falls from 1 to 0."""
        if self.needed:
            factor = 1 + FINAL_STEP + EXTRA_STEP_WHEN_HOT * temperature**2
            target = FINAL_TARGET_USAGE - SLACK_WHEN_HOT * temperature
            self._set(self.prices * np.where(usage > target, factor, 1 / factor))

    def easing(self) -> tuple[float, ...]:
        return (1.0, 0.5, 0.2, 0.0) if self.needed else (0.0,)

    def random_factors(self, rng: np.random.Generator, sigma: float) -> Floats:
        """(links,): factors on the prices. At one price for all, a link that needs much would never get it."""
        return rng.lognormal(0, SIGMA_FACTOR * sigma, self._links) if self.needed else np.ones(self._links)

    def eviction_factors(self, rng: np.random.Generator, waiting: Mask) -> Floats | float:
        """(links,): factors on the prices, at times so high that links give way to one that is `waiting`."""
        if not self.needed:
            return 0.0
        return np.where(waiting & (rng.random(self._links) < 0.5), 1.0, 10 ** rng.uniform(0, 6))

    def _set(self, prices: Floats) -> None:
        self.prices = self._shared * np.clip(prices, MIN_PRICE, MAX_PRICE)
