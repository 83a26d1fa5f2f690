"""A search over a radio's levels. A link may change its level, leave a channel or join one.

Levels are coarse, and a floor on a rate often lets links move only together. So each move changes several
pairs at random. On a small network several searches run side by side, and each starts afresh when it stalls.
Plans are (channels, links, plans), and hold the number of each pair's level, with 0 for off.
"""

import numpy as np

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.formulation import BlackBox
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.model.ranking import admission_weights
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# A step compares this many plans, or as many as make up the second number of gains.
PLANS = 480
GAINS = 4_000_000
# There are as many searches as make up this number of pairs.
PAIRS_IN_ALL = 200
# Of steps. They go on for the second number while no plan meets the user's constraints.
STEPS = 60
MAX_STEPS = 600
# A search has stalled after this many steps with no gain.
PATIENCE = 5
# The most pairs that a move changes, and the most levels by which a small change goes.
MAX_CHANGES = 4
MAX_STEP = 2
# Of the Foschini–Miljanic iteration, which raises links to their targets after a move.
RAISINGS = 3
# A tie goes to less power, at this price for a whole budget.
POWER_PRICE = 1e-9


class LevelSearch:
    """
    Args:
        required, allowed: (links, channels): the pairs that a plan must use, and those that it may.
    """

    def __init__(
        self,
        scaled: Scaled,
        black_box: BlackBox,
        required: Mask,
        allowed: Mask,
        min_kept: int,
        rng: np.random.Generator,
    ) -> None:
        self._scaled = scaled
        self._black_box = black_box
        self._required = required.T[..., None]
        self._allowed = allowed.T[..., None]
        self._min_kept = min_kept
        self._rng = rng
        self._levels_mw = np.append(0.0, scaled.levels_mw)
        self._budget_mw = scaled.budget_mw[:, None]
        sender = scaled.network.sender
        self._same_sender = (sender[:, None] == sender).astype(np.float64)

    def plans(self, starts: list[Floats], clock: Clock) -> list[Floats]:
        """The best plan of each search, from the best of some valid ones. These are powers, by link."""
        searches = max(1, PAIRS_IN_ALL // max(starts[0].size, 8))
        moves = max(2, min(PLANS, GAINS // self._scaled.coupling.size) // searches)
        levels = abs(self._levels_mw - (np.array(starts) * self._budget_mw).T[..., None]).argmin(axis=-1)
        first = levels[..., np.lexsort(self._keys(levels))[0]]
        present = np.repeat(first[..., None], searches, axis=-1)
        best = present.copy()
        stalled_for = np.zeros(searches, dtype=np.int64)
        for step in range(MAX_STEPS):
            # Each search compares its best plan, its present one, and the moves.
            plans = np.concatenate([best, present, self._moved(np.tile(present, moves))], axis=-1)
            keys = self._keys(plans).reshape(-1, moves + 2, searches)
            plans = plans.reshape(*first.shape, moves + 2, searches)
            best = plans[..., np.lexsort(keys, axis=0)[0], np.arange(searches)]
            chosen = 1 + np.lexsort(keys[:, 1:], axis=0)[0]
            present = plans[..., chosen, np.arange(searches)]
            stalled_for = np.where(chosen == 1, stalled_for + 1, 0)
            is_stalled = (stalled_for >= PATIENCE) & (searches > 1)
            present = np.where(is_stalled, self._afresh(best), present)
            stalled_for[is_stalled] = 0
            is_met = (keys[-2:, 0] == 0).all(axis=0).any()
            if clock.stop_if_expired() or (step >= STEPS and is_met):
                break
        return list(self._power(np.unique(best, axis=-1)).T)

    def _power(self, plans: Ints) -> Floats:
        return np.asarray(self._levels_mw[plans] / self._budget_mw)

    def _keys(self, plans: Ints) -> Floats:
        """(keys, plans), for `np.lexsort`, so the last outranks all. It is 0 for a plan that is valid."""
        network = self._scaled.network
        power = self._power(plans)
        is_valid = self._is_valid(power)
        violation, value = np.zeros((2, len(is_valid)))
        violation[is_valid], value[is_valid] = self._black_box.guide(power.T[is_valid])
        kept = np.count_nonzero(plans[network.held.T], axis=0)
        served = np.round(admission_weights(network) @ plans.any(axis=0), 9)
        value -= POWER_PRICE * power.sum(axis=(0, 1))
        excess_handoffs = np.where(is_valid, np.maximum(self._min_kept - kept, 0), np.inf)
        return np.array([-kept, -value, -served, violation, excess_handoffs])

    def _is_valid(self, power: Floats) -> Mask:
        scaled = self._scaled
        is_on = power > 0
        fails = is_on & ((scaled.needed_power(power) > BUDGET * power) | (scaled.exclusive @ power > 0))
        is_over = self._same_sender @ power.sum(axis=0) > BUDGET
        is_over |= is_on.sum(axis=0) > scaled.network.max_channels[:, None]
        is_valid: Mask = ~fails.any(axis=(0, 1)) & ~is_over.any(axis=0)
        if scaled.resources:
            is_valid[is_valid] = [scaled.allows(each) for each in power.T[is_valid]]
        return is_valid

    def _moved(self, plans: Ints) -> Ints:
        """Each change after the first is to the same link or on the same channel as the one before."""
        rng = self._rng
        channels, links, count = plans.shape
        plans = plans.copy()
        changes = rng.integers(1, MAX_CHANGES + 1, count)
        channel: Ints = rng.integers(0, channels, (count,))
        link: Ints = rng.integers(0, links, (count,))
        for done in range(MAX_CHANGES):
            which = np.flatnonzero(changes > done)
            keeps_link = rng.random(count) < (0.5 if channels > 1 else 0.0)
            link = np.where(keeps_link, link, rng.integers(links, size=count))
            channel = np.where(keeps_link, rng.integers(channels, size=count), channel)
            self._change(plans, channel[which], link[which], which)
        plans = np.maximum(plans, self._required) * self._allowed
        for _ in range(RAISINGS if self._scaled.to_serve.any() else 0):
            needed_mw = self._scaled.needed_power(self._power(plans)) * self._budget_mw / BUDGET
            needed = np.minimum(np.searchsorted(self._levels_mw, needed_mw), len(self._levels_mw) - 1)
            plans = np.maximum(plans, needed * (plans > 0))
        return plans

    def _change(self, plans: Ints, channel: Ints, link: Ints, which: Ints) -> None:
        """One pair in each of some plans: by a small step, to any level, off, or with another channel."""
        rng = self._rng
        count = len(which)
        level = plans[channel, link, which]
        other = rng.integers(len(plans), size=count)
        step = rng.integers(1, MAX_STEP + 1, count) * rng.choice([-1, 1], count)
        options = (
            level + step,
            rng.integers(len(self._levels_mw) + 2, size=count),
            0 * level,
            plans[other, link, which],
        )
        kind = rng.choice(len(options), count, p=(0.4, 0.3, 0.15, 0.15))
        plans[other, link, which] = np.where(kind == 3, level, plans[other, link, which])
        plans[channel, link, which] = 0
        left_mw = BUDGET * self._budget_mw[link, 0] - self._levels_mw[plans[:, link, which]].sum(axis=0)
        affordable = np.searchsorted(self._levels_mw, left_mw, side="right") - 1
        plans[channel, link, which] = np.maximum(
            np.minimum(np.choose(kind, np.array(options)), affordable), 0
        )

    def _afresh(self, best: Ints) -> Ints:
        """Some moves away from any search's best plan, or from the empty one."""
        is_emptied = self._rng.integers(2, size=best.shape[-1]) & (not self._required.any())
        plans = self._rng.permutation(best, axis=-1) * (1 - is_emptied)
        for _ in range(3):
            moved = self._moved(plans)
            plans = np.where(self._is_valid(self._power(moved)), moved, plans)
        return np.asarray(plans)
