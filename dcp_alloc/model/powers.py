"""The network in scaled form, and the least powers that satisfy a choice of channels.

Here a power is a share of its sender's budget, and `use` is a (links, channels) mask: the paper's x.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, Mask, from_db, frozen, to_db
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.rations import Rations
from dcp_alloc.model.reception import Reception, receptions

# A link that needs exactly its budget must not be lost to floating-point rounding.
BUDGET = 1.0 + 1e-9
# Entries of the linear systems that are solved at once.
BATCH = 2**22


@dataclass(frozen=True, eq=False)
class Scaled:
    """What the methods compute with. On channel s, the targets read `p >= coupling[s] @ p + need[:, s]`.

    Raw watts span twenty orders of magnitude, and solvers call wrong answers optimal on them.

    Attributes:
        coupling: (channels, links, links). F: target × cross gain / own gain, from the link in the column
            to the link in the row. Zero for links that are `exclusive`.
        need: (links, channels). u: the power that a link needs against noise alone; inf if it is unheard
            or avoids the channel.
        exclusive: (links, links). The two share a sender, or one's sender is the other's receiver.
        rations, admits: A user's own constraints: the upper limits, and a check of powers for any others.
    """

    network: Network
    coupling: Floats
    need: Floats
    exclusive: Mask
    rations: Rations | None = None
    admits: Callable[[Floats], bool] | None = None

    @classmethod
    def of(cls, network: Network, *, wary: bool = True) -> Scaled:
        """With the margins of the network's `reliability`, unless it is not to be `wary`."""
        tx, rx = network.sender, network.receiver
        links, channels = network.shape
        budget_dbm = network.max_power_dbm[tx]
        exclusive = (tx[:, None] == tx) | (tx[:, None] == rx) | (rx[:, None] == tx)
        coupling, need = np.empty((channels, links, links)), np.empty((links, channels))
        for s in range(channels):
            heard = Reception(network, s, np.arange(links))
            own_db, cross_db = heard.gains_db(wary=wary)
            # What a link's sender must add, as a share of its budget, for each mW that disturbs its receiver.
            cost = from_db(network.min_sinr_db - budget_dbm - own_db)
            arriving = from_db(cross_db + budget_dbm)
            coupling[s] = np.where(exclusive, 0.0, arriving * np.where(np.isfinite(cost), cost, 0.0)[:, None])
            need[:, s] = np.where(network.avoided[:, s], np.inf, cost * heard.noise_mw)
        np.fill_diagonal(exclusive, False)
        return cls(network, frozen(coupling), frozen(need), frozen(exclusive))

    @cached_property
    def budget_mw(self) -> Floats:
        """(links,): the budget of each link's sender."""
        return from_db(self.network.max_power_dbm[self.network.sender])

    @cached_property
    def levels_mw(self) -> Floats:
        """The radio's levels from the lowest up; none if power is continuous."""
        return from_db(self.network.power_levels_dbm or ())

    def level_up(self, power: Floats, links: Ints) -> Floats:
        """The lowest level of each of `links` that reaches its `power`; inf if there is none."""
        if not len(self.levels_mw):
            return power
        budget = self.budget_mw[links]
        level = np.searchsorted(self.levels_mw, power * budget / BUDGET)
        return np.asarray(np.append(self.levels_mw, np.inf)[level] / budget)

    @cached_property
    def alone(self) -> Floats:
        """(links, channels): the least power of a link that has the channel to itself."""
        return self.level_up(self.need, np.arange(len(self.need))[:, None])

    @cached_property
    def usable(self) -> Mask:
        """(links, channels): the link could use the channel if it were alone."""
        load = self.rations.heaviest(self.alone) if self.rations else 0.0
        return frozen(np.maximum(self.alone, load) <= BUDGET)

    @cached_property
    def clash(self) -> Mask:
        """(channels, links, links): the two cannot share the channel, even with nobody else on it."""
        return frozen(np.array([_clashes(self, s) for s in range(len(self.coupling))]))

    def empty(self) -> Mask:
        """The plan that serves nobody."""
        return np.zeros(self.network.shape, dtype=np.bool_)

    def spent(self, power: Floats) -> Floats:
        """(nodes,): the share of each budget that `power`, (links, channels), takes."""
        total = np.bincount(self.network.sender, power.sum(axis=1), len(self.network.nodes))
        return total.astype(np.float64)

    def allows(self, power: Floats) -> bool:
        """The rules that span channels: budgets, `max_channels`, and the user's own."""
        counts = np.count_nonzero(power, axis=1)
        return (
            bool((self.spent(power) <= BUDGET).all() and (counts <= self.network.max_channels).all())
            and (self.rations is None or bool((self.rations.load(power) <= BUDGET).all()))
            and (self.admits is None or not counts.any() or self.admits(power))
        )


def _clashes(scaled: Scaled, channel: int) -> Mask:
    coupling = scaled.coupling[channel]
    need = np.minimum(scaled.need[:, channel], 2 * BUDGET)
    over = need[:, None] + coupling * need > BUDGET * (1 - coupling * coupling.T)
    clash: Mask = over | over.T | scaled.exclusive
    if len(scaled.levels_mw):  # the climb of `least_levels`, for all pairs at once
        i, j = np.nonzero(np.triu(~clash, 1))
        first = np.zeros(len(i))
        while len(i):
            second = np.minimum(scaled.level_up(coupling[j, i] * first + need[j], j), 2.0)
            raised = scaled.level_up(coupling[i, j] * second + need[i], i)
            failed = np.maximum(raised, second) > BUDGET
            clash[i[failed], j[failed]] = clash[j[failed], i[failed]] = True
            climbing = ~failed & (raised > first)
            i, j, first = i[climbing], j[climbing], raised[climbing]
    return clash


def channel_powers(scaled: Scaled, channels: Ints, members: Ints) -> Floats:
    """The solution of p = F p + u on each of `channels` for its row of `members`; inf if there is none."""
    need = scaled.need[members, channels[:, None]]
    block = members[:, :, None], members[:, None, :]
    hopeless = (need > BUDGET).any(axis=1) | scaled.exclusive[block].any(axis=(1, 2))
    power = np.full(members.shape, np.inf)
    if len(scaled.levels_mw):
        for i in np.flatnonzero(~hopeless):
            levels = least_levels(scaled, channels[i], members[i], np.zeros(members.shape[1]))
            power[i] = np.inf if levels is None else levels
        return power
    # In units of each link's own need, so that a tiny power is as accurate as a large one.
    need[hopeless] = 1.0
    coupling = scaled.coupling[channels[:, None, None], *block] * need[:, None, :] / need[:, :, None]
    try:
        factor = np.linalg.solve(np.eye(members.shape[1]) - coupling, np.ones((*members.shape, 1)))[..., 0]
    except np.linalg.LinAlgError:  # some set is on the very edge
        return power
    # Where a positive solution exists every factor is at least 1, so one half is a safe test of sign.
    fits = np.asarray(((factor > 0.5) & (factor * need <= BUDGET)).all(axis=1) & ~hopeless)
    return np.where(fits[:, None], factor * need, power)


def shareable(scaled: Scaled, use: Mask, pairs: Mask) -> Mask:
    """Those of `pairs` that could each share its channel with the links that `use` has there."""
    fits: Mask = pairs & ~use & ~(scaled.clash & use.T[:, None, :]).any(axis=2).T
    for channels, members in _by_size(use):
        link, which = np.nonzero(fits[:, channels])
        for part in np.array_split(np.arange(len(link)), 1 + len(link) * members.shape[1] ** 2 // BATCH):
            sets = np.column_stack([members[which[part]], link[part]])
            on = channels[which[part]]
            fits[link[part], on] = channel_powers(scaled, on, sets)[:, 0] < np.inf
    return fits


def _by_size(use: Mask) -> Iterator[tuple[Ints, Ints]]:
    """The channels whose sets have one size, with their members, so that they can be solved together."""
    sizes = use.sum(axis=0)
    for size in np.unique(sizes[sizes > 0]):
        channels = np.flatnonzero(sizes == size)
        yield channels, np.nonzero(use.T[channels])[1].reshape(-1, size)


def least_levels(scaled: Scaled, channel: int, members: Ints, power: Floats) -> Floats | None:
    """Rounding the least powers up would break the neighbours' targets. This climb from `power` is
    monotone, so it reaches the least valid levels from there up, or shows that there are none."""
    coupling, need = scaled.coupling[channel][members[:, None], members], scaled.need[members, channel]
    while ((raised := scaled.level_up(coupling @ power + need, members)) > power).any():
        if (raised > BUDGET).any():
            return None
        power = np.maximum(raised, power)
    return power


def least_powers(scaled: Scaled, use: Mask) -> Floats | None:
    """(links, channels): the least powers that make `use` valid, or None if there are none."""
    power = np.zeros(use.shape)
    for channels, members in _by_size(use):
        power[members, channels[:, None]] = channel_powers(scaled, channels, members)
    return power if scaled.allows(power) else None


def powers_of_valid(scaled: Scaled, use: Mask) -> Floats:
    """`least_powers` of a plan that is known to be valid."""
    power = least_powers(scaled, use)
    assert power is not None, "a method holds valid plans alone"
    return power


def reassigned(scaled: Scaled, power: Floats, channel: int, members: Ints) -> Floats | None:
    """The least powers after one channel goes to `members`, or None if that breaks a rule."""
    shares = channel_powers(scaled, np.array([channel]), members[None])[0]
    if np.isinf(shares).any():
        return None
    changed = power.copy()
    changed[:, channel] = 0.0
    changed[members, channel] = shares
    return changed if scaled.allows(changed) else None


def joined(scaled: Scaled, power: Floats, link: int, channel: int) -> Floats | None:
    """The least powers after `link` also takes `channel`, or None if it does not fit."""
    members = power[:, channel] > 0
    if scaled.clash[channel, link, members].any():
        return None
    members[link] = True
    return reassigned(scaled, power, channel, np.flatnonzero(members))


def assignments(scaled: Scaled, power: Floats) -> list[Assignment]:
    """The rows of the plan with these powers, by link and then by channel."""
    network = scaled.network
    power_mw, sinr_db = power * scaled.budget_mw[:, None], np.zeros(power.shape)
    for heard in receptions(network, power_mw):
        sinr_db[heard.links, heard.s] = heard.sinr_db(power_mw[heard.links, heard.s])
    link, channel = np.nonzero(power)
    power_dbm = network.max_power_dbm[network.sender[link]] + to_db(power[link, channel])
    if network.power_levels_dbm:  # the level itself, with no rounding error
        levels = np.array(network.power_levels_dbm)
        power_dbm = levels[np.abs(levels - power_dbm[:, None]).argmin(axis=1)]
    return [
        Assignment(*network.links[i], network.channels[s], float(dbm), float(sinr_db[i, s]))
        for i, s, dbm in zip(link, channel, power_dbm, strict=True)
    ]
