"""Power control: the least powers at which some links all meet their SINR targets on one channel.

The targets read p >= F p + u, with F the normalized gain matrix and u the normalized noise. With continuous
power, the least powers solve (I - F) p = u, and exist if that solution is positive. With discrete levels,
they are the fixed point of the Foschini–Miljanic iteration p ← F p + u, rounded up to a level at each step.

Every power here is a share of its sender's budget. Raw watts span twenty orders of magnitude, and solvers
call wrong answers optimal on them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.support.arrays import Floats, Ints, Mask, frozen

# A whole budget. A link that needs exactly its budget must not be lost to floating-point rounding.
BUDGET = 1.0 + 1e-9
# Where no row of F sums to more than this, so many terms of its Neumann series leave only a rounding error.
WEAK_COUPLING = 1e-4
NEUMANN_TERMS = 4


@dataclass(frozen=True, eq=False)
class PowerControl:
    """The power control problem of every channel.

    Attributes:
        coupling: (channels, links, links). F: target × cross gain / direct gain, from the link in the column
            to the link in the row. Zero for links that are `exclusive`.
        noise: (links, channels). u: target × noise / direct gain, which is the power that a link needs with
            no interference. It is inf if the link is unheard, or avoids the channel.
        exclusive: (links, links). The two share a sender, or one's sender is the other's receiver.
        budget_mw: (links,): the budget of each link's sender.
        levels_mw: The radio's levels from the lowest up; none if power is continuous.
    """

    coupling: Floats
    noise: Floats
    exclusive: Mask
    budget_mw: Floats
    levels_mw: Floats

    @cached_property
    def power_alone(self) -> Floats:
        """(links, channels): the least power of a link that has the channel to itself."""
        return self.round_up(self.noise, np.arange(len(self.noise))[:, None])

    @cached_property
    def conflict(self) -> Mask:
        """(channels, links, links): the conflict graph. The two cannot share the channel, even alone."""
        return frozen(np.array([self._conflicts(channel) for channel in range(len(self.coupling))]))

    def round_up(self, power: Floats, links: Ints) -> Floats:
        """The lowest level of each of `links` that reaches its `power`; inf if there is none."""
        if not len(self.levels_mw):
            return power
        budget_mw = self.budget_mw[links]
        level = np.searchsorted(self.levels_mw, power * budget_mw / BUDGET)
        return np.asarray(np.append(self.levels_mw, np.inf)[level] / budget_mw)

    def set_powers(self, channels: Ints, members: Ints) -> Floats:
        """The least powers of each row of `members`, (sets, size), on its channel; inf if there are none."""
        noise = self.noise[members, channels[:, None]]
        block = members[:, :, None], members[:, None, :]
        infeasible = (noise > BUDGET).any(axis=1) | self.exclusive[block].any(axis=(1, 2))
        power = np.full(members.shape, np.inf)
        if len(self.levels_mw):
            for i in np.flatnonzero(~infeasible):
                levels = self.least_levels(channels[i], members[i], np.zeros(members.shape[1]))
                power[i] = np.inf if levels is None else levels
            return power
        # Solve for p / u, so that a tiny power is as accurate as a large one.
        noise[infeasible] = 1.0
        coupling = self.coupling[channels[:, None, None], *block] * noise[:, None, :] / noise[:, :, None]
        try:
            factor = fixed_point(coupling, np.ones(members.shape))
        except np.linalg.LinAlgError:  # some F has a spectral radius of exactly 1
            return power
        # Where a positive solution exists every factor is at least 1, so one half is a safe test of sign.
        feasible = np.asarray(((factor > 0.5) & (factor * noise <= BUDGET)).all(axis=1) & ~infeasible)
        return np.where(feasible[:, None], factor * noise, power)

    def least_levels(self, channel: int, members: Ints, power: Floats) -> Floats | None:
        """The Foschini–Miljanic iteration on the radio's levels, from `power` up.

        Rounding the continuous solution up would break the other links' targets. The iteration is monotone,
        so it reaches the least valid levels above its start, or shows that there are none.
        """
        coupling = self.coupling[channel][members[:, None], members]
        noise = self.noise[members, channel]
        while True:
            required = self.round_up(coupling @ power + noise, members)
            if not (required > power).any():
                return power
            if (required > BUDGET).any():
                return None
            power = np.maximum(required, power)

    def _conflicts(self, channel: int) -> Mask:
        coupling = self.coupling[channel]
        noise = np.minimum(self.noise[:, channel], 2 * BUDGET)
        # Cramer's rule for two links: p_i = (u_i + F_ij u_j) / (1 - F_ij F_ji).
        over_budget = noise[:, None] + coupling * noise > BUDGET * (1 - coupling * coupling.T)
        conflict: Mask = over_budget | over_budget.T | self.exclusive
        if len(self.levels_mw):  # `least_levels`, for all pairs of links at once
            i, j = np.nonzero(np.triu(~conflict, 1))
            power_i = np.zeros(len(i))
            while len(i):
                power_j = np.minimum(self.round_up(coupling[j, i] * power_i + noise[j], j), 2.0)
                required_i = self.round_up(coupling[i, j] * power_j + noise[i], i)
                failed = np.maximum(required_i, power_j) > BUDGET
                conflict[i[failed], j[failed]] = True
                conflict[j[failed], i[failed]] = True
                rising = ~failed & (required_i > power_i)
                i, j, power_i = i[rising], j[rising], required_i[rising]
        return conflict


def fixed_point(coupling: Floats, offset: Floats) -> Floats:
    """The solution of p = F p + offset, for one F or for a stack of them.

    Links with no target are so weakly coupled that a few terms of the Neumann series are exact. That costs
    links², where a factorisation costs links³.
    """
    if coupling.sum(axis=-1).max(initial=0.0) > WEAK_COUPLING:
        return np.asarray(np.linalg.solve(np.eye(offset.shape[-1]) - coupling, offset[..., None])[..., 0])
    power = offset
    for _ in range(NEUMANN_TERMS):
        power = offset + (coupling @ power[..., None])[..., 0]
    return power
