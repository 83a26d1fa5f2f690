"""A diving heuristic: from the master's fractional solution to a valid plan.

Fix the sets whose variables are greatest, solve again for the channels that are left, and repeat.
"""

import math

import numpy as np

from dcp_alloc.exact.column_generation import ColumnGeneration
from dcp_alloc.model.feasibility import with_set
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Mask

# A variable this near to 0 or 1 counts as whole.
INTEGRALITY_TOLERANCE = 1e-6


def dive(columns: ColumnGeneration, *, steps: int) -> Mask:
    """A valid plan, in about `steps` rounds of fixing."""
    master = columns.master
    scaled = columns.scaled
    power = np.zeros(scaled.network.shape)
    max_rounded = math.ceil(power.shape[1] / steps)  # fractional variables that one round fixes
    while not columns.clock.expired():
        is_open = power.sum(axis=0) == 0
        budget_left = BUDGET - scaled.budget_used(power)[scaled.network.sender]
        over_budget = is_open[master.sets.channel] & (master.sets.power > budget_left).any(axis=1)
        master.change_column_bounds(np.flatnonzero(over_budget), lower=0.0, upper=0.0)
        solution = master.solve_relaxation(primal=False)
        if solution is None:
            break
        share = np.where(is_open[master.sets.channel], solution.share, 0.0)
        candidates = np.flatnonzero(share > INTEGRALITY_TOLERANCE)
        if not len(candidates):
            break
        rounded = 0
        for column in candidates[np.argsort(-share[candidates], kind="stable")]:
            channel = int(master.sets.channel[column])
            is_fractional = share[column] < 1 - INTEGRALITY_TOLERANCE
            if power[:, channel].any() or (is_fractional and rounded == max_rounded):
                continue
            rounded += is_fractional
            extended = with_set(scaled, power, channel, np.flatnonzero(master.sets.power[column]))
            if extended is None:
                master.change_column_bounds(np.array([column]), lower=0.0, upper=0.0)
            else:
                master.change_column_bounds(np.array([column]), lower=1.0, upper=1.0)
                power = extended
    master.change_column_bounds(np.arange(len(master.sets.channel)), lower=0.0, upper=np.inf)
    return power > 0
