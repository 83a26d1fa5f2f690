"""Moves that a user's formulation needs between sweeps. Each says for itself when it is due."""

from collections.abc import Callable
from copy import deepcopy

import numpy as np

from dcp_alloc.model.ranking import TIE_BREAK_PRICE
from dcp_alloc.search.black_box import BlackBoxSweeper
from dcp_alloc.search.climbing import NOISE, Climber
from dcp_alloc.search.sweep import PlanState
from dcp_alloc.support.arrays import Mask

# Every this many sweeps, this share of the links with one channel lose it.
RUIN_PERIOD = 3
RUIN_SHARE = 0.3
# Every this many sweeps, one ignores the user's constraints.
OSCILLATION_PERIOD = 6
# `repair` gives up after this many sweeps.
REPAIR_SWEEPS = 10

# Takes the plan, the sweeps that are done, the temperature from 1 to 0, and the price of a kept pair.
Move = Callable[[Climber, PlanState, int, float, float], PlanState]


def ruin(climber: Climber, state: PlanState, done: int, temperature: float, kept_price: float) -> PlanState:
    """Ruin and recreate: a link's only channel is pinned by admission, so take some of those away."""
    if done % RUIN_PERIOD:
        return state
    ruined = (state.counts == 1) & (climber.rng.random(len(state.counts)) < RUIN_SHARE)
    return climber.state((state.power.T > 0) & ~ruined[:, None])


def oscillate(
    sweeper: BlackBoxSweeper,
    climber: Climber,
    state: PlanState,
    done: int,
    temperature: float,
    kept_price: float,
) -> PlanState:
    """Strategic oscillation: improve a share of the channels with no constraints, and then repair.

    Under a constraint that couples links, such as an equality, no change of one channel may be feasible.
    """
    if done % OSCILLATION_PERIOD != (OSCILLATION_PERIOD - 1 if state.counts.all() else 0):
        return state
    channels = np.flatnonzero(climber.rng.random(len(state.power)) <= temperature)
    outside = deepcopy(state)
    with sweeper.ignoring_constraints():
        climber.sweep(outside, kept_price, sigma=NOISE, channels=channels)
    repaired = climber.state(repair(climber, outside.power.T > 0))
    climber.record(repaired)
    return state if sweeper.is_violated(repaired) else repaired


def repair(climber: Climber, use: Mask) -> Mask:
    """Change one channel after another, only until the plan meets the user's constraints. It may fail."""
    state = climber.state(use)
    for tries in range(REPAIR_SWEEPS):
        for channel in climber.rng.permutation(use.shape[1]):
            if climber.archive.judge(state.power.T > 0).is_met:
                return state.power.T > 0
            sigma = NOISE if tries else 0.0
            climber.sweep(state, TIE_BREAK_PRICE, sigma=sigma, channels=np.array([channel]))
    return state.power.T > 0
