"""Whether a choice of channels is feasible, and its least powers.

`use` is a (links, channels) mask: the paper's x. A power is a share of its sender's budget. Each channel is
a problem of power control. Budgets, `max_channels` and user-defined constraints tie the channels together.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.model.network import Network, has_target, interference_channel, require_levels
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.radio.power_control import BUDGET, PowerControl
from dcp_alloc.support.arrays import Floats, Ints, Mask, from_db, frozen, to_db

# Entries of the linear systems that are solved at once: 32 MB.
BATCH_ENTRIES = 2**22
# Powers are normalized by the targets, so this stands in for none. It carries 1e-15 bit/s/Hz.
NO_TARGET_DB = -150.0


@dataclass(frozen=True, eq=False)
class Scaled(PowerControl):
    """A network in the normalized form that every method computes with.

    Attributes:
        resources: Further budgets, as upper limits on sums of use and power. A plan within them stays so as
            it shrinks.
    """

    network: Network
    resources: LinearConstraints | None = None

    @classmethod
    def of(cls, network: Network, *, fade_margin: bool = True) -> Scaled:
        """With `fade_margin`, the gains are the worst case for the network's `reliability`."""
        require_levels(network)
        tx, rx = network.sender, network.receiver
        links, channels = network.shape
        budget_dbm = network.max_power_dbm[tx]
        exclusive = (tx[:, None] == tx) | (tx[:, None] == rx) | (rx[:, None] == tx)
        coupling = np.empty((channels, links, links))
        noise = np.empty((links, channels))
        for s in range(channels):
            channel = interference_channel(network, s, np.arange(links))
            direct_db, cross_db = channel.gains_db(fade_margin=fade_margin)
            # The share of its budget that a link needs for each mW of interference and noise.
            power_per_mw = from_db(_target_db(network) - budget_dbm - direct_db)
            finite_per_mw = np.where(np.isfinite(power_per_mw), power_per_mw, 0.0)
            interference_mw = from_db(cross_db + budget_dbm)
            coupling[s] = np.where(exclusive, 0.0, interference_mw * finite_per_mw[:, None])
            noise[:, s] = np.where(network.avoided[:, s], np.inf, power_per_mw * channel.noise_mw)
        np.fill_diagonal(exclusive, False)
        return cls(
            coupling=frozen(coupling),
            noise=frozen(noise),
            exclusive=frozen(exclusive),
            budget_mw=from_db(budget_dbm),
            levels_mw=from_db(network.power_levels_dbm or ()),
            network=network,
        )

    @cached_property
    def usable(self) -> Mask:
        """(links, channels): the link could use the channel if it were alone."""
        usage = self.resources.peak_usage(self.power_alone) if self.resources else 0.0
        return frozen(np.maximum(self.power_alone, usage) <= BUDGET)

    @cached_property
    def to_serve(self) -> Mask:
        """(links,): it has a target, and is in range on some channel."""
        return frozen(has_target(self.network) & self.usable.any(axis=1))

    @cached_property
    def target(self) -> Floats:
        """(links,): each SINR target, as a ratio."""
        return from_db(_target_db(self.network))

    def serves_all(self, use: Mask) -> bool:
        """Whether each link of `to_serve` has a channel."""
        return bool(use[self.to_serve].any(axis=1).all())

    def needed_power(self, power: Floats) -> Floats:
        """F p + u: what meets each pair's target, among the others' `power`, (channels, links, plans)."""
        return np.asarray(self.coupling @ power + self._finite_noise)

    def sinr(self, power: Floats) -> Floats:
        """As ratios, with any fade margin, for `power` of (channels, links, plans)."""
        return np.asarray(self.target[:, None] * power / self.needed_power(power))

    @cached_property
    def _finite_noise(self) -> Floats:
        return np.minimum(self.noise.T, 1e100)[..., None]

    def empty(self) -> Mask:
        """The plan that serves nobody."""
        return np.zeros(self.network.shape, dtype=np.bool_)

    def budget_used(self, power: Floats) -> Floats:
        """(nodes,): the share of each budget that `power`, (links, channels), takes."""
        total = np.bincount(self.network.sender, power.sum(axis=1), len(self.network.nodes))
        return total.astype(np.float64)

    def allows(self, power: Floats) -> bool:
        """The constraints that span channels: budgets, `max_channels`, and `resources`."""
        counts = np.count_nonzero(power, axis=1)
        if not (self.budget_used(power) <= BUDGET).all() or (counts > self.network.max_channels).any():
            return False
        return self.resources is None or bool((self.resources.usage(power) <= BUDGET).all())


def _target_db(network: Network) -> Floats:
    return np.where(has_target(network), network.min_sinr_db, NO_TARGET_DB)


def least_powers(scaled: Scaled, use: Mask) -> Floats | None:
    """(links, channels): the least powers that make `use` valid, or None if there are none."""
    power = np.zeros(use.shape)
    for channels, members in _by_size(use):
        power[members, channels[:, None]] = scaled.set_powers(channels, members)
    return power if scaled.allows(power) else None


def least_powers_near(scaled: Scaled, known: Floats, use: Mask) -> Floats:
    """From the least powers of a plan that differs on a few channels. They are inf where there are none."""
    power = known * use
    changed = (use != (known > 0)).any(axis=0)
    for channels, members in _by_size(use & changed):
        power[members, channels[:, None]] = scaled.set_powers(channels, members)
    return power


def powers_of_valid(scaled: Scaled, use: Mask) -> Floats:
    """`least_powers` of a plan that is known to be valid."""
    power = least_powers(scaled, use)
    assert power is not None, "a method holds valid plans alone"
    return power


def with_set(scaled: Scaled, power: Floats, channel: int, members: Ints) -> Floats | None:
    """The least powers after one channel goes to `members`, or None if that is infeasible."""
    shares = scaled.set_powers(np.array([channel]), members[None])[0]
    if np.isinf(shares).any():
        return None
    changed = power.copy()
    changed[:, channel] = 0.0
    changed[members, channel] = shares
    return changed if scaled.allows(changed) else None


def with_pair(scaled: Scaled, power: Floats, link: int, channel: int) -> Floats | None:
    """The least powers after `link` also takes `channel`, or None if that is infeasible."""
    members = power[:, channel] > 0
    if scaled.conflict[channel, link, members].any():
        return None
    members[link] = True
    return with_set(scaled, power, channel, np.flatnonzero(members))


def shareable(scaled: Scaled, use: Mask, pairs: Mask) -> Mask:
    """Those of `pairs` that could each share its channel with the links that `use` has there."""
    in_conflict = (scaled.conflict & use.T[:, None, :]).any(axis=2).T
    fits: Mask = pairs & ~use & ~in_conflict
    for channels, members in _by_size(use):
        link, which = np.nonzero(fits[:, channels])
        batches = 1 + len(link) * members.shape[1] ** 2 // BATCH_ENTRIES
        for batch in np.array_split(np.arange(len(link)), batches):
            sets = np.column_stack([members[which[batch]], link[batch]])
            channel = channels[which[batch]]
            fits[link[batch], channel] = scaled.set_powers(channel, sets)[:, 0] < np.inf
    return fits


def addable_pairs(scaled: Scaled, fixed: Mask) -> Mask:
    """The pairs that could each be added to `fixed`."""
    power = powers_of_valid(scaled, fixed)
    free = shareable(scaled, fixed, scaled.usable)
    for link, channel in np.argwhere(free):
        free[link, channel] = with_pair(scaled, power, link, channel) is not None
    return free


def within_resources(scaled: Scaled, power: Floats, worth: Floats) -> Floats:
    """Without the pairs of least `worth` for which a resource has no room, even with no interference."""
    power = power.copy()
    if (resources := scaled.resources) is None:
        return power
    pair = resources.link, resources.channel
    order = np.lexsort((-worth[pair], resources.row))
    usage = resources.terms(np.where(power > 0, scaled.power_alone, 0.0))[order]
    in_earlier_rows = np.append(0.0, np.cumsum(np.bincount(resources.row[order], usage)))
    is_over = (np.cumsum(usage) - in_earlier_rows[resources.row[order]] > BUDGET) & (usage > 0)
    power[resources.link[order[is_over]], resources.channel[order[is_over]]] = 0.0
    return power


def assignments(scaled: Scaled, power: Floats) -> list[Assignment]:
    """The rows of the plan with these powers, by link and then by channel."""
    network = scaled.network
    power_mw = power * scaled.budget_mw[:, None]
    sinr_db = np.zeros(power.shape)
    for s, links in active_sets(power):
        sinr_db[links, s] = interference_channel(network, s, links).sinr_db(power_mw[links, s])
    link, channel = np.nonzero(power)
    power_dbm = network.max_power_dbm[network.sender[link]] + to_db(power[link, channel])
    if network.power_levels_dbm:  # the level itself, with no rounding error
        levels = np.array(network.power_levels_dbm)
        power_dbm = levels[np.abs(levels - power_dbm[:, None]).argmin(axis=1)]
    return [
        Assignment(*network.links[i], network.channels[s], float(dbm), float(sinr_db[i, s]))
        for i, s, dbm in zip(link, channel, power_dbm, strict=True)
    ]


def active_sets(power: Floats) -> Iterator[tuple[int, Ints]]:
    """The index of each channel on which `power`, (links, channels), sends, and the links that do."""
    for s in np.flatnonzero(power.any(axis=0)).tolist():
        yield s, np.flatnonzero(power[:, s])


def _by_size(use: Mask) -> Iterator[tuple[Ints, Ints]]:
    """The channels whose sets have one size, with their members, so that they can be solved together."""
    sizes = use.sum(axis=0)
    for size in np.unique(sizes[sizes > 0]):
        channels = np.flatnonzero(sizes == size)
        yield channels, np.nonzero(use.T[channels])[1].reshape(-1, size)
