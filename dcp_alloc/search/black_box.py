"""The sweep for an objective or constraints that can only be evaluated: sequential linearisation.

For one channel, each link's reward is a finite difference: what the objective gains, less a penalty on
violated constraints, if the link alone joins the channel. Branch and bound finds the best set at those
rewards, and the true functions decide whether it stays. A link that gains nothing from one more channel can
move instead: it joins this channel, and leaves another.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.search.branch_and_bound import best_sets
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from dcp_alloc.search.sweep import PlanState, SweepObjective, build_set_problem, update_totals
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# In fairness at a mean weight of 1. A violation outranks admission, which outranks any gain of the objective.
VIOLATION_PRICE = 1e9
MAX_GAIN = 1e3
# A move with no noise must gain this, which is more than rounding does, and less than a kept pair's
# tie-break.
MIN_GAIN = 1e-9


class Merit(NamedTuple):
    violation: float
    value: float

    def gain_over(self, other: "Merit") -> float:
        gain = min(max(self.value - other.value, -MAX_GAIN), MAX_GAIN)
        return gain + VIOLATION_PRICE * (other.violation - self.violation)


class BlackBoxSweep:
    def __init__(self, scaled: Scaled, arrays: NetworkArrays, clock: Clock, rng: np.random.Generator) -> None:
        assert scaled.black_box is not None
        self._scaled = scaled
        self._black_box = scaled.black_box
        self._arrays = arrays._replace(weight=np.zeros(len(arrays.weight)))  # the black box has fairness too
        self._mean_weight = float(scaled.network.weight.mean())
        self._clock = clock
        self._rng = rng
        self._ignores_constraints = False
        self._problem = SetProblem.blank(arrays)
        self._stack = Stack.blank(len(arrays.weight))

    def sweep(
        self, state: PlanState, objective: SweepObjective, channels: Ints, node_limit: int, *, noisy: bool
    ) -> int:
        """As `sweep.sweep`. A `noisy` one also takes sets that make the objective worse."""
        changed = 0
        for s in channels:
            if self._clock.expired():
                break
            update_totals(self._arrays, state, s, -1)
            build_set_problem(self._arrays, state, objective, s, self._problem)
            update_totals(self._arrays, state, s, 1)
            leaves = self._add_finite_differences(state, objective, s)
            members = self._best_set(state.power[s], s, node_limit)
            if (members != (state.power[s] > 0)).any() or (leaves[members] >= 0).any():
                changed += self._try_set(state, objective, s, members, leaves, noisy=noisy)
        return changed

    @contextmanager
    def ignoring_constraints(self) -> Iterator[None]:
        self._ignores_constraints = True
        try:
            yield
        finally:
            self._ignores_constraints = False

    def is_violated(self, state: PlanState) -> bool:
        return self._merit(state.power).violation > 0

    def _merit(self, power: Floats) -> Merit:
        violation, value = self._black_box.guide(power.T)
        return Merit(0.0 if self._ignores_constraints else violation, value / self._mean_weight)

    def _add_finite_differences(self, state: PlanState, objective: SweepObjective, s: int) -> Ints:
        """Complete the problem of channel `s`. Returns the channel that each link would leave, or -1."""
        problem = self._problem
        power = state.power.copy()
        power[s] = 0.0
        without = self._merit(power)
        leaves = np.full(len(state.counts), -1)
        for link in np.flatnonzero(self._scaled.power_alone[:, s] <= problem.max_power):
            alone = self._scaled.power_alone[link, s]
            power[s, link] = alone
            at_alone = self._merit(power)
            gain = at_alone.gain_over(without)
            if gain <= 0 and not state.power[s, link] and len(others := np.flatnonzero(state.power[:, link])):
                other = self._rng.choice(others)
                power[other, link] = 0.0
                moved = self._merit(power)
                gain_by_moving = (
                    moved.gain_over(without) - objective.kept_price * self._arrays.held[other, link]
                )
                if gain_by_moving > gain:
                    at_alone = moved
                    gain = gain_by_moving
                    leaves[link] = other
                else:
                    power[other, link] = state.power[other, link]
            if self._black_box.depends_on_power:
                power[s, link] = 2 * alone
                price = max(at_alone.gain_over(self._merit(power)), 0.0) / alone
                problem.power_price[link] += price
                problem.reward[link] += price * alone
            problem.reward[link] += gain * objective.perturbation[s, link]
            if problem.priority[link] < np.inf:
                problem.priority[link] = problem.reward[link] / self._arrays.crowding[s, link]
            power[:, link] = state.power[:, link]
            power[s, link] = 0.0
        return leaves

    def _best_set(self, present: Floats, s: int, node_limit: int) -> Mask:
        problem = self._problem
        present_value = (problem.reward - problem.power_price * present)[present > 0].sum()
        found = np.zeros((1, len(present)))
        cutoff = max(present_value + MIN_GAIN, 0.0)
        rows, _ = best_sets(
            self._arrays,
            s,
            problem,
            cutoff,
            found,
            self._stack,
            self._clock.stop_flag,
            node_limit,
            enumerate_all=False,
        )
        return np.asarray((found[0] if rows or present_value < 0 else present) > 0)

    def _try_set(
        self, state: PlanState, objective: SweepObjective, s: int, members: Mask, leaves: Ints, *, noisy: bool
    ) -> bool:
        """Links that each stay within a constraint can break it together. Then the least rewarded go."""
        before = self._merit(state.power)
        members = members.copy()
        while True:
            use = state.power > 0
            use[s] = members
            moving = np.flatnonzero(members & (leaves >= 0))
            use[leaves[moving], moving] = False
            power = self._least_powers(state.power, use)
            after = self._merit(power)
            if after.violation <= before.violation:
                break
            if not members.any():
                return False
            members[np.where(members, self._problem.reward, np.inf).argmin()] = False

        kept = int(use[self._arrays.held].sum())
        admitted = use.any(axis=0).astype(np.int64) - (state.counts > 0)
        gain = (
            after.gain_over(before)
            + objective.admission_price @ admitted
            + objective.kept_price * (kept - state.kept[0])
        )
        if kept < min(objective.min_kept, state.kept[0]) or (gain < MIN_GAIN and not noisy):
            return False
        for channel in np.flatnonzero((power != state.power).any(axis=1)).tolist():
            update_totals(self._arrays, state, channel, -1)
            state.power[channel] = power[channel]
            update_totals(self._arrays, state, channel, 1)
        return True

    def _least_powers(self, present: Floats, use: Mask) -> Floats:
        """(channels, links). Only the channels that differ from `present` are worked out."""
        power = present.copy()
        for channel in np.flatnonzero((use != (present > 0)).any(axis=1)):
            power[channel] = 0.0
            if len(members := np.flatnonzero(use[channel])):
                power[channel, members] = self._scaled.set_powers(np.array([channel]), members[None])[0]
        return power
