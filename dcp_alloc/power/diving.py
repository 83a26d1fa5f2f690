"""From the master's shares to a plan: hold channel after channel near one column, and generate columns again.

Powers stay free within a range, so that the channels that are held can still make up for the others.
"""

import copy
import math

import numpy as np

from dcp_alloc.power.column_generation import ColumnGeneration, Relaxed
from dcp_alloc.power.goal import MasterProblem
from dcp_alloc.power.pricing import Columns, Limits
from dcp_alloc.support.arrays import Floats, Ints, Mask

# A step holds each channel on which like columns have this share, and this part of the others.
SETTLED_SHARE = 0.95
PART_HELD = 0.25
ROUNDS_PER_STEP = 4
# A link that is held on stays within this factor of its power.
RANGE = 4.0
# A link with under this share of its column's rate is quiet, and any other is loud.
QUIET_SHARE = 0.02


def dive(
    generation: ColumnGeneration,
    problem: MasterProblem,
    relaxed: Relaxed,
    limits: Limits,
    tolerance: float,
    *,
    at_random: bool,
) -> Floats:
    """(links, channels): powers that meet each channel's targets, and nearly meet the other constraints."""
    is_held = np.zeros(len(limits.high), dtype=np.bool_)
    limits = copy.deepcopy(limits)
    while not is_held.all():
        columns = relaxed.columns
        rates = generation.pricer.rates(columns)
        is_loud = rates > QUIET_SHARE * rates.sum(axis=1, keepdims=True)
        share = _share_of_like(columns, relaxed.solution.share, is_loud)
        preference = share * generation.rng.random(len(share)) if at_random else share
        chosen = _greatest(columns, preference + 1e-3 * relaxed.solution.share)
        is_settled = share[chosen] >= SETTLED_SHARE
        undecided = np.flatnonzero(~is_held & ~is_settled)
        order = np.argsort(-preference[chosen[undecided]], kind="stable")
        for s in (
            *np.flatnonzero(~is_held & is_settled),
            *undecided[order][: math.ceil(PART_HELD * len(order))],
        ):
            _hold(limits, s, columns.power[chosen[s]], is_loud[chosen[s]])
            is_held[s] = True
        again = generation.run(
            problem, limits, columns, tolerance, earlier=relaxed, quick_rounds=ROUNDS_PER_STEP
        )
        if again is None:
            break
        relaxed = again
    return mean_powers(relaxed)


def mean_powers(relaxed: Relaxed) -> Floats:
    """(links, channels): on each channel, the mean of the columns with the commonest set of links."""
    columns, share = relaxed.columns, relaxed.solution.share
    is_on = columns.power > 0
    chosen = _greatest(columns, _share_of_like(columns, share, is_on))
    weight = (share + 1e-12) * (is_on == is_on[chosen][columns.channel]).all(axis=1)
    total = np.zeros((len(chosen), is_on.shape[1]))
    np.add.at(total, columns.channel, weight[:, None] * columns.power)
    return np.asarray(total.T / np.bincount(columns.channel, weight))


def _share_of_like(columns: Columns, share: Floats, members: Mask) -> Floats:
    """For each column: the total share of those of its channel with the same members."""
    _, kind = np.unique(np.column_stack([columns.channel, members]), axis=0, return_inverse=True)
    return np.asarray(np.bincount(kind.ravel(), share)[kind.ravel()])


def _greatest(columns: Columns, values: Floats) -> Ints:
    """(channels,): the index of each one's column of the greatest value."""
    order = np.lexsort((-values, columns.channel))
    return order[np.unique(columns.channel[order], return_index=True)[1]]


def _hold(limits: Limits, s: int, power: Floats, is_loud: Mask) -> None:
    """Quiet links may still go on or off, below a share of the weakest loud one's power."""
    whisper = QUIET_SHARE * power[is_loud].min(initial=1.0)
    limits.is_required[s] |= is_loud
    limits.low[s] = is_loud * power / RANGE
    limits.high[s] = np.minimum(limits.high[s], np.maximum(RANGE * power, whisper * ~is_loud))
