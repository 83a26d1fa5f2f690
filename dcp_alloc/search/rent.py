"""The price of a ration. With none, the first channels of a sweep would use it up for little gain."""

import numpy as np

from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.rations import Rations
from dcp_alloc.search.tables import Tables

# In units of fairness at a mean weight of 1, for a whole ration.
CHEAPEST, DEAREST = 1e-2, 1e4
SHAKE = 2.0  # times the noise on other prices


class Rent:
    """A ration that only one channel draws on needs no price, since that channel's best set is exact."""

    def __init__(self, tables: Tables, rations: Rations | None) -> None:
        rows = rations.rows if rations else 0
        self._shared = np.append(np.bincount(tables.ration.ravel(), minlength=rows + 1)[:rows] > 1, False)
        self._links = len(tables.weight)
        self.charged = bool(self._shared.any())
        self.prices: Floats = self._shared.astype(np.float64)

    def start(self, prices: Floats) -> None:
        if len(prices):
            self._set(np.append(prices, 0.0))

    def adjust(self, load: Floats, cooling: float) -> None:
        """Steer each load to a little under its limit, which leaves a sweep room to move."""
        if self.charged:
            step = 1.05 + 0.6 * cooling**2
            self._set(self.prices * np.where(load > 0.98 - 0.2 * cooling, step, 1 / step))

    def easing(self) -> tuple[float, ...]:
        """The shares of the rent at which a descent runs in turn, so that what is left is used best."""
        return (1.0, 0.5, 0.2, 0.0) if self.charged else (0.0,)

    def shaken(self, rng: np.random.Generator, heat: float) -> Floats:
        """(links,): factors on the rent. At one price for all, a link that needs much would never get it."""
        return rng.lognormal(0, SHAKE * heat, self._links) if self.charged else np.ones(self._links)

    def squeeze(self, rng: np.random.Generator, waiting: Mask) -> Floats | float:
        """(links,): factors that are now and then so high that links give way to one that is `waiting`."""
        if not self.charged:
            return 0.0
        return np.where(waiting & (rng.random(self._links) < 0.5), 1.0, 10 ** rng.uniform(0, 6))

    def _set(self, prices: Floats) -> None:
        self.prices = self._shared * np.clip(prices, CHEAPEST, DEAREST)
