"""The limits on each step of `solver`, by level of effort. A goal that is not solved gets the next level.

They count rounds and nodes, never seconds, so that a run repeats unless its time runs out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from dcp_alloc.support.arrays import Mask

# Each level takes at least twice the work of the last, so this cap is days away.
LEVELS = 20


@dataclass(frozen=True)
class Effort:
    level: int

    # Column generation.

    def rounds(self, links: int, channels: int) -> int:
        """A round adds a set for each channel, and each link needs a few."""
        return max(40, 8 * links // channels) << self.level

    @property
    def pricing_nodes(self) -> int:
        return int(50_000 * 3**self.level)

    def trial_nodes(self, use: Mask) -> int:
        """Pricing counts as tractable if it finishes within these, on a channel like those of the plan."""
        return self._channel_nodes(use, nodes=200_000, members=24)

    def single_pricing_nodes(self, use: Mask) -> int:
        """For sets that are too large to price in every round, but may still be priced once."""
        return self._channel_nodes(use, nodes=2_000_000, members=32)

    # Heuristics.

    @property
    def dives(self) -> int:
        return 1 + self.level

    @property
    def dive_steps(self) -> int:
        return 16 << min(self.level, 3)

    # The integer program.

    @property
    def pool_sets(self) -> int:
        return int(1000 * 4**self.level)

    @property
    def mip_nodes(self) -> int:
        return int(200 * 8**self.level)

    # Where budgets bind.

    @property
    def knapsack_pool_sets(self) -> int:
        """The subgradient method takes far more sets than an integer program does."""
        return 40 * self.pool_sets

    @property
    def pool_sets_with_budgets(self) -> int:
        """Budgets make the integer program slow, and at the first level other goals are waiting."""
        return self.pool_sets if self.level else 250

    @property
    def knapsack_grids(self) -> list[int]:
        """The cells into which a budget is divided, from coarse to fine."""
        count = (2 + self.level) if self.level else 1
        return [128 << finer for finer in range(count)]

    @property
    def knapsack_steps(self) -> int:
        return 100 << max(self.level, 1)

    @property
    def beam_width(self) -> int:
        return 500 << self.level

    # Where sets are large.

    @property
    def cluster_size(self) -> int:
        return 30 + 10 * self.level

    @property
    def cluster_nodes(self) -> int:
        return int(30_000 * 3**self.level)

    @property
    def cluster_steps(self) -> int:
        return 100 if self.level else 30

    def _channel_nodes(self, use: Mask, *, nodes: int, members: int) -> int:
        """Above 100 links a node costs more. Sets beyond `members` are easy or hopeless, and get a tenth."""
        limit = nodes * 3**self.level * min(1.0, 100 / len(use))
        is_large = use.sum(axis=0).mean() > members + 2 * self.level
        return int(limit / 10 if is_large else limit)


FIRST_EFFORT = Effort(0)


def rising_efforts() -> Iterator[Effort]:
    return map(Effort, range(LEVELS))
