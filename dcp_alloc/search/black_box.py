"""The sweep for an objective or constraints that can only be evaluated: sequential linearisation.

For one channel, each link's reward is a finite difference: what the objective gains, less a penalty on
violated constraints, if the link alone joins the channel. Branch and bound finds the best set at those
rewards, and the true functions decide whether it stays. A link that gains nothing from one more channel can
move instead: it joins this channel, and leaves another.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import BATCH_ENTRIES, Scaled, least_powers_near
from dcp_alloc.model.formulation import BlackBox
from dcp_alloc.search.branch_and_bound import best_sets
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from dcp_alloc.search.sweep import (
    FULL_EFFORT_LINKS,
    NODE_LIMIT,
    PlanState,
    SweepObjective,
    build_set_problem,
    update_totals,
)
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# In fairness at a mean weight of 1. A violation outranks admission, which outranks any gain of the objective.
VIOLATION_PRICE = 1e9
MAX_GAIN = 1e3
# A move with no noise must gain this, which is more than rounding does, and less than a kept pair's
# tie-break.
MIN_GAIN = 1e-9
# A sweep evaluates the black box for every pair, and an evaluation reads every pair. So above this many
# pairs, sweeps are fewer by the square.
FULL_EFFORT_PAIRS = 106
CLIMB_SWEEPS = 6


class Merit(NamedTuple):
    """Of some plans: (plans,) each."""

    violation: Floats
    value: Floats

    def gain_over(self, other: "Merit") -> Floats:
        gain = np.clip(self.value - other.value, -MAX_GAIN, MAX_GAIN)
        return gain + VIOLATION_PRICE * (other.violation - self.violation)


class BlackBoxSweeper:
    def __init__(
        self,
        scaled: Scaled,
        black_box: BlackBox,
        arrays: NetworkArrays,
        clock: Clock,
        rng: np.random.Generator,
    ) -> None:
        links = len(arrays.weight)
        self.effort = min(1.0, FULL_EFFORT_LINKS / links, (FULL_EFFORT_PAIRS / scaled.noise.size) ** 2)
        self._scaled = scaled
        self._black_box = black_box
        self._arrays = arrays._replace(weight=np.zeros(links))  # the black box has fairness too
        self._mean_weight = float(scaled.network.weight.mean())
        self._batch_size = max(1, BATCH_ENTRIES // scaled.noise.size)
        self._clock = clock
        self._rng = rng
        self._ignores_constraints = False
        self._problem = SetProblem.blank(arrays)
        self._stack = Stack.blank(links)

    def climb_sweeps(self, wanted: int) -> int:
        return min(wanted, math.ceil(CLIMB_SWEEPS * self.effort))

    def has_large_sets(self, state: PlanState) -> bool:
        return False

    def sweep(self, state: PlanState, objective: SweepObjective, channels: Ints, sigma: float) -> int:
        """With noise, it also takes sets that make the objective worse."""
        noisy = sigma > 0
        if objective.is_priced.any() and self.is_violated(state):
            # A lower limit may need resources that other links hold, so those must give way.
            price = max(objective.kept_price, 1.0) * VIOLATION_PRICE ** self._rng.random()
            objective = objective._replace(resource_price=np.full(len(state.counts), price))
            noisy = True
        near = self._black_box.near(state.power.T)
        changed = 0
        for s in channels:
            if self._clock.stop_if_expired():
                break
            update_totals(self._arrays, state, s, -1)
            build_set_problem(self._arrays, state, objective, s, self._problem)
            update_totals(self._arrays, state, s, 1)
            leaves = self._add_finite_differences(near, state, objective, s)
            members = self._best_set(state.power[s], s)
            if (members != (state.power[s] > 0)).any() or (leaves[members] >= 0).any():
                changed += self._try_set(near, state, objective, s, members, leaves, noisy=noisy)
        return changed

    @contextmanager
    def ignoring_constraints(self) -> Iterator[None]:
        self._ignores_constraints = True
        try:
            yield
        finally:
            self._ignores_constraints = False

    def is_violated(self, state: PlanState) -> bool:
        return bool(self._merit(self._black_box.near(state.power.T), state.power[None]).violation[0] > 0)

    def _merit(self, near: BlackBox, powers: Floats) -> Merit:
        """Of (plans, channels, links)."""
        violation, value = near.guide(powers.transpose(0, 2, 1))
        return Merit(0 * violation if self._ignores_constraints else violation, value / self._mean_weight)

    def _add_finite_differences(
        self, near: BlackBox, state: PlanState, objective: SweepObjective, s: int
    ) -> Ints:
        """Complete the problem of channel `s`. Returns the channel that each link would leave, or -1."""
        problem = self._problem
        leaves = np.full(len(state.counts), -1)
        candidates = np.flatnonzero(self._scaled.power_alone[:, s] <= problem.max_power)
        for first in range(0, len(candidates), self._batch_size):
            links = candidates[first : first + self._batch_size]
            gain, price, leaves[links] = self._finite_differences(near, state, objective.kept_price, s, links)
            problem.power_price[links] += price
            problem.reward[links] += price * self._scaled.power_alone[links, s]
            problem.reward[links] += gain * objective.perturbation[s, links]
        ranked = candidates[problem.priority[candidates] < np.inf]
        problem.priority[ranked] = problem.reward[ranked] / self._arrays.crowding[s, ranked]
        return leaves

    def _finite_differences(
        self, near: BlackBox, state: PlanState, kept_price: float, s: int, links: Ints
    ) -> tuple[Floats, Floats, Ints]:
        """For each link alone on the channel: its gain, the price of its power, and the channel it leaves."""
        each = np.arange(len(links))
        alone = self._scaled.power_alone[links, s]
        plans = np.repeat(state.power[None], len(links) + 1, axis=0)  # the last leaves the channel empty
        plans[:, s] = 0.0
        plans[each, s, links] = alone
        violation, value = self._merit(near, plans)
        without = Merit(violation[-1:], value[-1:])
        joined = Merit(violation[:-1], value[:-1])
        gain = joined.gain_over(without)

        leaves = np.full(len(links), -1)
        movers = np.flatnonzero((gain <= 0) & (state.power[s, links] == 0) & (state.counts[links] > 0))
        if len(movers):
            has_channel = state.power[:, links[movers]] > 0
            others = (has_channel * self._rng.random(has_channel.shape)).argmax(axis=0)  # one at random
            after_move = plans[movers]
            after_move[np.arange(len(movers)), others, links[movers]] = 0.0
            moved = self._merit(near, after_move)
            gain_by_moving = moved.gain_over(without) - kept_price * self._arrays.held[others, links[movers]]
            is_better = gain_by_moving > gain[movers]
            movers = movers[is_better]
            plans[movers] = after_move[is_better]
            joined.violation[movers] = moved.violation[is_better]
            joined.value[movers] = moved.value[is_better]
            gain[movers] = gain_by_moving[is_better]
            leaves[movers] = others[is_better]

        price = np.zeros(len(links))
        may_join = (self._problem.reward[links] + np.maximum(gain, 0) > 0) | (state.power[s, links] > 0)
        if self._black_box.depends_on_power and may_join.any():
            plans[each, s, links] = 2 * alone
            doubled = self._merit(near, plans[:-1][may_join])
            loss = Merit(joined.violation[may_join], joined.value[may_join]).gain_over(doubled)
            price[may_join] = np.maximum(loss, 0.0) / alone[may_join]
        return gain, price, leaves

    def _best_set(self, present: Floats, s: int) -> Mask:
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
            NODE_LIMIT + len(present) // 4,
            enumerate_all=False,
        )
        return np.asarray((found[0] if rows or present_value < 0 else present) > 0)

    def _try_set(
        self,
        near: BlackBox,
        state: PlanState,
        objective: SweepObjective,
        s: int,
        members: Mask,
        leaves: Ints,
        *,
        noisy: bool,
    ) -> bool:
        """Links that each stay within a constraint can break it together. Then the least rewarded go."""
        before = self._merit(near, state.power[None])
        members = members.copy()
        while True:
            use = state.power > 0
            use[s] = members
            moving = np.flatnonzero(members & (leaves >= 0))
            use[leaves[moving], moving] = False
            power = least_powers_near(self._scaled, state.power.T, use.T).T
            after = self._merit(near, power[None])
            if after.violation[0] <= before.violation[0]:
                break
            if not members.any():
                return False
            members[np.where(members, self._problem.reward, np.inf).argmin()] = False

        kept = int(use[self._arrays.held].sum())
        admitted = use.any(axis=0).astype(np.int64) - (state.counts > 0)
        gain = (
            after.gain_over(before)[0]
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
