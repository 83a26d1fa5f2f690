"""Powers above the least: making a solver's valid, and choosing among a radio's levels.

Powers are (links, channels), as shares of the budget.
"""

import numpy as np

from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled, least_levels
from dcp_alloc.model.reception import expected_holds, receptions

# A solver's power that is this near below a level may mean that level.
NEARLY = 1.02
# A change of level must save this share of one row's time: power that buys less is wasted.
WORTH_IT = 1e-3


def holds(scaled: Scaled, power: Floats) -> float:
    """The number of rows that are expected to hold."""
    return float(expected_holds(scaled.network, power * scaled.budget_mw[:, None]).sum())


def made_valid(scaled: Scaled, least: Floats, wanted: Floats) -> Floats:
    """Valid powers near `wanted`, which may break the rules. `least` are the least powers of its channels."""
    if len(scaled.levels_mw):
        tries = (_on_levels(scaled, least, factor * wanted) for factor in (NEARLY, 1.0))
        return max(tries, key=lambda power: holds(scaled, power))
    # Whatever is added to the right side of p = F p + u, the solution meets the targets.
    extra = np.zeros(least.shape)
    for s in np.flatnonzero(least.any(axis=0)):
        on = np.flatnonzero(least[:, s])
        unit, coupling = least[on, s], scaled.coupling[s][np.ix_(on, on)]
        spare = np.maximum(wanted[on, s] - coupling @ wanted[on, s] - scaled.need[on, s], 0.0)
        extra[on, s] = unit * np.linalg.solve(np.eye(len(on)) - coupling * unit / unit[:, None], spare / unit)
    # Each channel then gets the part of its extra that the poorest of its senders can pay for.
    affordable = np.clip((1 - scaled.spent(least)) / np.maximum(scaled.spent(extra), 1e-300), 0.0, 1.0)
    part = np.where(least > 0, affordable[scaled.network.sender, None], 1.0).min(axis=0)
    if rations := scaled.rations:
        base = rations.load(least)
        affordable = np.clip((1 - base) / np.maximum(rations.load(least + extra) - base, 1e-300), 0.0, 1.0)
        np.minimum.at(part, rations.channel, np.where(rations.power > 0, affordable[rations.row], 1.0))
    return np.asarray(least + part * np.maximum(extra, 0.0))


def _on_levels(scaled: Scaled, least: Floats, wanted: Floats) -> Floats:
    """Each channel is rounded down, then raised until it is valid. One that overspends keeps its least."""
    power = least.copy()
    for s in np.flatnonzero(least.any(axis=0)):
        on = np.flatnonzero(least[:, s])
        below = np.searchsorted(scaled.levels_mw, wanted[on, s] * scaled.budget_mw[on]) - 1
        start = np.maximum(scaled.levels_mw[np.maximum(below, 0)] / scaled.budget_mw[on], least[on, s])
        if (levels := least_levels(scaled, int(s), on, start)) is not None:
            power[on, s] = levels
            if not scaled.allows(power):
                power[on, s] = least[on, s]
    return power


def tuned_levels(scaled: Scaled, power: Floats, clock: Clock) -> Floats:
    """Move one row at a time up or down a level, and the others up as they must, while that pays."""
    power, levels_mw, improved = power.copy(), scaled.levels_mw, True
    channels = receptions(scaled.network, power) if len(levels_mw) else []
    while improved:
        improved = False
        for heard in channels:
            on, s, budget_mw = heard.links, heard.s, scaled.budget_mw[heard.links]
            best = heard.holds(power[on, s] * budget_mw).sum()
            for row, step in ((row, step) for row in range(len(on)) for step in (1, -1)):
                if clock.expired():
                    return power
                before = power[on, s]
                level = np.abs(np.log(levels_mw / (before[row] * budget_mw[row]))).argmin() + step
                if not 0 <= level < len(levels_mw):
                    continue
                start = np.where(np.arange(len(on)) == row, levels_mw[level] / budget_mw, before)
                moved = least_levels(scaled, s, on, start)
                if moved is None or (value := heard.holds(moved * budget_mw).sum()) <= best + WORTH_IT:
                    continue
                power[on, s] = moved
                if scaled.allows(power):
                    best, improved = value, True
                else:
                    power[on, s] = before
    return power
