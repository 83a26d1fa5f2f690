"""What every metaheuristic of the local search is made of: one sweep at given prices, and hill climbing.

A sweep gives each channel in turn its best set. It maximises a weighted sum of served weight, fairness and
kept pairs (those that the previous plan also had). Prices are in fairness, at a mean weight of 1.
"""

import math
from typing import Protocol

import numpy as np

from dcp_alloc.model.feasibility import powers_of_valid
from dcp_alloc.model.ranking import ADMISSION_PRICE, TIE_BREAK_PRICE, Archive, Candidate, admission_weights
from dcp_alloc.search.kernel_data import NetworkArrays
from dcp_alloc.search.sweep import PlanState, SweepObjective
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# For all of a resource, in fairness. With no price, the first channels would use it up for little gain.
RESOURCE_PRICE = 1.0

# The usual standard deviation of the log rewards, in a sweep with noise.
NOISE = 0.2
# A climb takes about five.
MAX_CLIMB_SWEEPS = 30
# A search that is cut short never gets back to the first members of a large set. So each sweep branches last
# on a random few of them: this many, or this share if that is more.
FREE_MEMBERS = 8
FREE_SHARE = 0.1


class Sweeper(Protocol):
    """A way to find each channel's best set.

    Attributes:
        effort: The share of the usual number of sweeps that it can afford.
    """

    effort: float

    def sweep(self, state: PlanState, objective: SweepObjective, channels: Ints, sigma: float) -> int:
        """Returns how many channels changed. `sigma` is that of the noise in `objective`."""

    def climb_sweeps(self, wanted: int) -> int:
        """How many sweeps a climb may take."""

    def has_large_sets(self, state: PlanState) -> bool:
        """Whether a sweep changes each set many times, a cluster of links at a time."""


class Climber:
    """Sweeps plans, and adds those that it is told of to `archive`."""

    def __init__(
        self,
        archive: Archive,
        arrays: NetworkArrays,
        sweeper: Sweeper,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        self.scaled = scaled = archive.scaled
        self.archive = archive
        self.arrays = arrays
        self.sweeper = sweeper
        self.clock = clock
        self.rng = rng
        self._admission_weight = admission_weights(scaled.network)
        # A resource that only one channel uses needs no price, since that channel's search keeps its limit.
        rows = scaled.resources.rows if scaled.resources else 0
        channels_using = np.bincount(arrays.resource_row.ravel(), minlength=rows + 1)[:rows]
        self._is_shared = np.append(channels_using > 1, False)
        self.shares_resources = bool(self._is_shared.any())

    def climb(
        self, state: PlanState, kept_price: float, *, min_kept: int = 0, sweeps: int = MAX_CLIMB_SWEEPS
    ) -> Candidate:
        """Hill climbing: sweeps with no noise, until none changes anything."""
        for _ in range(self.sweeper.climb_sweeps(sweeps)):
            if self.clock.stop_if_expired() or not self.sweep(
                state, kept_price, min_kept=min_kept, resource_price=0
            ):
                break
        return self.record(state)

    def sweep(
        self,
        state: PlanState,
        kept_price: float,
        *,
        min_kept: int = 0,
        sigma: float = 0.0,
        budget_penalty: float = 0.0,
        admission_price: Floats | float = ADMISSION_PRICE,
        resource_price: Floats | float = RESOURCE_PRICE,
        channels: Ints | None = None,
    ) -> int:
        """One sweep over `channels`, or all, in random order. Returns how many changed."""
        arrays = self.arrays
        rng = self.rng
        shape = state.power.shape
        members = state.power > 0
        size = members.sum(axis=1, keepdims=True)
        expected_free = np.maximum(FREE_MEMBERS, FREE_SHARE * size)
        branch_first = members & (rng.random(shape) * size > expected_free)
        scale = max(kept_price, 1.0)  # admission and resources stay above a high price for kept pairs
        penalty = budget_penalty * state.budget_used[arrays.sender] ** 4
        objective = SweepObjective(
            admission_price=admission_price * scale * self._admission_weight,
            kept_price=float(kept_price),
            min_kept=int(min_kept),
            power_price=arrays.weight * (TIE_BREAK_PRICE**2 + penalty),  # the last tie goes to less power
            is_priced=self._is_shared,
            resource_price=scale * resource_price * np.ones(shape[1]),
            perturbation=np.exp(sigma * rng.standard_normal(shape)) if sigma else np.ones(shape),
            branch_first=branch_first,
        )
        order = rng.permutation(shape[0] if channels is None else channels)
        return self.sweeper.sweep(state, objective, order, sigma)

    def affordable(self, sweeps: float) -> int:
        return math.ceil(sweeps * self.sweeper.effort)

    def state(self, use: Mask) -> PlanState:
        scaled = self.scaled
        power = powers_of_valid(scaled, use)
        usage = scaled.resources.usage(power) if scaled.resources else np.zeros(0)
        return PlanState(
            power=power.T.copy(),
            counts=use.sum(axis=1, dtype=np.int64),
            budget_used=scaled.budget_used(power),
            kept=np.array([use[scaled.network.held].sum()], dtype=np.int64),
            resource_usage=np.append(usage, 0.0),
        )

    def record(self, state: PlanState) -> Candidate:
        return self.archive.add(state.power.T > 0)
