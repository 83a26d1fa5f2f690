"""A diving heuristic: from the master's fractional solution to a valid plan.

Fix the sets whose variables are greatest, generate columns for the channels that are left, and repeat.
"""

import math

import numpy as np

from dcp_alloc.exact.column_generation import HEURISTIC_NODES, ColumnGeneration
from dcp_alloc.exact.master import MasterSolution
from dcp_alloc.model.feasibility import with_set
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats, Mask

# A variable this near to 0 or 1 counts as whole.
INTEGRALITY_TOLERANCE = 1e-6
# A randomised dive orders the variables with this standard deviation on their logarithms.
ORDER_NOISE = 0.2
# After each fixing, pricing gets this many rounds, for columns with this much reduced profit. It proves
# nothing.
PRICING_ROUNDS = 2
MIN_REDUCED_PROFIT = 1e-4


def dive(columns: ColumnGeneration, *, steps: int, rng: np.random.Generator | None) -> Mask:
    """A valid plan, in about `steps` rounds of fixing. With `rng`, each dive takes another path."""
    master = columns.master
    scaled = columns.scaled
    power = np.zeros(scaled.network.shape)
    max_rounded = math.ceil(power.shape[1] / steps)  # fractional variables that one round fixes
    while not columns.clock.stop_if_expired():
        is_open = power.sum(axis=0) == 0
        solution = _solve_the_rest(columns, is_open, scaled.budget_used(power)[scaled.network.sender])
        if solution is None:
            break
        share = np.where(is_open[master.sets.channel], solution.share, 0.0)
        candidates = np.flatnonzero(share > INTEGRALITY_TOLERANCE)
        if not len(candidates):
            break
        priority = share[candidates] * (rng.lognormal(0, ORDER_NOISE, len(candidates)) if rng else 1.0)
        rounded = 0
        for column in candidates[np.argsort(-priority, kind="stable")]:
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


def _solve_the_rest(columns: ColumnGeneration, is_open: Mask, budget_used: Floats) -> MasterSolution | None:
    """The linear program for the channels that are still open, with the budgets that are left."""
    master = columns.master
    over_budget = is_open[master.sets.channel] & (master.sets.power > BUDGET - budget_used).any(axis=1)
    master.change_column_bounds(np.flatnonzero(over_budget), lower=0.0, upper=0.0)
    solution = master.solve_relaxation(primal=False)
    for _round in range(PRICING_ROUNDS):
        if solution is None:
            break
        cutoff = np.where(is_open, solution.channel_price + MIN_REDUCED_PROFIT, np.inf)
        added, _ = columns.price(solution, cutoff, HEURISTIC_NODES, budget_used=budget_used)
        if not added:
            break
        solution = master.solve_relaxation(primal=True)
    return solution
