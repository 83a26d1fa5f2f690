"""Power allocation above the minimum: making a solver's powers valid, and choosing among a radio's levels.

Powers are (links, channels), as shares of the budget.
"""

import itertools

import numpy as np

from dcp_alloc.model.feasibility import Scaled, active_sets
from dcp_alloc.model.network import interference_channel
from dcp_alloc.model.radio.power_control import fixed_point
from dcp_alloc.model.verify import success_probabilities
from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.support.clock import Clock

# A solver's power that is within this factor below a level may mean that level.
LEVEL_TOLERANCE = 1.02
# A change of level must lower the outage probabilities by this much in all. Power that buys less is wasted.
MIN_IMPROVEMENT = 1e-3


def expected_successes(scaled: Scaled, power: Floats) -> float:
    """The number of rows that are expected to meet their target at a later time."""
    return float(success_probabilities(scaled.network, power * scaled.budget_mw[:, None]).sum())


def made_valid(scaled: Scaled, least: Floats, wanted: Floats) -> Floats:
    """Valid powers near `wanted`, which may be infeasible. `least` are the least powers of its channels."""
    if len(scaled.levels_mw):
        roundings = (on_levels(scaled, least, factor * wanted) for factor in (LEVEL_TOLERANCE, 1.0))
        return max(roundings, key=lambda power: expected_successes(scaled, power))
    # For any slack >= 0, the solution of p = F p + u + slack meets the targets.
    extra = np.zeros(least.shape)
    for s, links in active_sets(least):
        unit = least[links, s]
        coupling = scaled.coupling[s][np.ix_(links, links)]
        slack = np.maximum(wanted[links, s] - coupling @ wanted[links, s] - scaled.noise[links, s], 0.0)
        extra[links, s] = unit * fixed_point(coupling * unit / unit[:, None], slack / unit)
    # Each channel then gets the share of its extra power that all its senders and resources can afford.
    affordable = _affordable(scaled.budget_used(least), scaled.budget_used(extra))
    share = np.where(least > 0, affordable[scaled.network.sender, None], 1.0).min(axis=0)
    if resources := scaled.resources:
        usage = resources.usage(least)
        affordable = _affordable(usage, resources.usage(least + extra) - usage)
        by_term = np.where(resources.per_power > 0, affordable[resources.row], 1.0)
        np.minimum.at(share, resources.channel, by_term)
    return np.asarray(least + share * np.maximum(extra, 0.0))


def _affordable(used: Floats, extra: Floats) -> Floats:
    """The share of `extra` that fits beside `used`, under a limit of 1."""
    return np.asarray(np.clip((1 - used) / np.maximum(extra, 1e-300), 0.0, 1.0))


def on_levels(scaled: Scaled, least: Floats, wanted: Floats) -> Floats:
    """Each channel is rounded down, then raised until it is valid. One that is over budget keeps `least`."""
    power = least.copy()
    for s, links in active_sets(least):
        budget_mw = scaled.budget_mw[links]
        level_below = np.maximum(np.searchsorted(scaled.levels_mw, wanted[links, s] * budget_mw) - 1, 0)
        start = np.maximum(scaled.levels_mw[level_below] / budget_mw, least[links, s])
        if (levels := scaled.least_levels(s, links, start)) is not None:
            power[links, s] = levels
            if not scaled.allows(power):
                power[links, s] = least[links, s]
    return power


def improved_levels(scaled: Scaled, power: Floats, clock: Clock) -> Floats:
    """Coordinate search over the radio's levels, for the least outage. Continuous powers stay as they are."""
    power = power.copy()
    improved = len(scaled.levels_mw) > 0
    while improved:
        improved = False
        for s, links in active_sets(power):
            improved |= _improve_channel(scaled, power, s, links, clock)
    return power


def _improve_channel(scaled: Scaled, power: Floats, s: int, links: Ints, clock: Clock) -> bool:
    """Move each link up or down a level, and the others up as they must. Says whether `power` changed."""
    channel = interference_channel(scaled.network, s, links)
    budget_mw = scaled.budget_mw[links]

    def successes(shares: Floats) -> float:
        return float(channel.success_probability(shares * budget_mw, scaled.network.min_sinr_db[links]).sum())

    best = successes(power[links, s])
    improved = False
    for i, step in itertools.product(range(len(links)), (1, -1)):
        if clock.stop_if_expired():
            return False
        before = power[links, s]
        level = np.abs(np.log(scaled.levels_mw / (before[i] * budget_mw[i]))).argmin() + step
        if not 0 <= level < len(scaled.levels_mw):
            continue
        start = before.copy()
        start[i] = scaled.levels_mw[level] / budget_mw[i]
        moved = scaled.least_levels(s, links, start)
        if moved is None or (value := successes(moved)) <= best + MIN_IMPROVEMENT:
            continue
        power[links, s] = moved
        if scaled.allows(power):
            best = value
            improved = True
        else:
            power[links, s] = before
    return improved
