"""What the decomposition by channel is asked to solve."""

from __future__ import annotations

from typing import NamedTuple

from scipy import sparse

from dcp_alloc.model import objectives
from dcp_alloc.model.network import Network
from dcp_alloc.solvers.conic import Cones
from dcp_alloc.support.arrays import Floats, Mask


class Goal(NamedTuple):
    """The plans that have at least this served weight, and this many kept pairs."""

    min_served: float
    min_kept: int

    @classmethod
    def of(cls, network: Network, use: Mask) -> Goal:
        """Those that match a plan."""
        return cls(objectives.served_weight(network, use), int(objectives.kept(network, use)))

    def includes(self, other: Goal) -> bool:
        return self.min_served <= other.min_served and self.min_kept <= other.min_kept


class MasterProblem(NamedTuple):
    """Maximise t / (denominator @ z + constant), subject to b - on_pairs @ z - on_others @ x in the cones.

    z is (3, channels, links), flattened. t is the first entry of x. Most objectives have a denominator of 1.
    """

    on_pairs: sparse.csc_array
    on_others: sparse.csc_array
    b: Floats
    cones: Cones
    denominator: Floats
    constant: float

    @property
    def is_ratio(self) -> bool:
        return bool(self.denominator.any())
