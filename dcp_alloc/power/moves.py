"""Plans near the present one, with a first guess at their powers, for the search over powers to compare.

A plan is (channels, links), as shares of the budget. Several are stacked along a last axis.
"""

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.formulation import Slopes
from dcp_alloc.support.arrays import Floats, Ints, Mask

# On one channel: the most single links that a climb starts from, and how many of its ends are compared.
MAX_STARTS = 16
CLIMBED_SETS = 3
# A link may also join at this part of its share, where the whole of it would do more harm than good.
LOW_POWER = 0.1
RANDOM_PLANS = 40
NEGLIGIBLE_SINR = 1e-2
# A link that needs a channel only to count as served gets this power, which is then raised to its target.
LEAST_POWER = 1e-30


class OperatingPoint(NamedTuple):
    """The present plan. Each array is (channels, links)."""

    power: Floats
    needed: Floats  # the power that would just meet each pair's target
    sinr: Floats
    slopes: Slopes

    @property
    def is_on(self) -> Mask:
        """The pair does more than meet its target."""
        return self.power > 2 * self.needed

    @property
    def spending(self) -> Floats:
        """(links,): each one's total power. A link that is on nowhere is taken to spend the most of any."""
        total = self.power.sum(axis=0)
        return np.where(self.is_on.any(axis=0), total, total.max() or 1.0)

    @property
    def slope_in_log_sinr(self) -> Floats:
        return self.slopes.rate * self.sinr / (1 + self.sinr)


class PowerMoves:
    def __init__(self, scaled: Scaled, rng: np.random.Generator) -> None:
        self._scaled = scaled
        self._rng = rng
        self._usable = scaled.usable.T
        self._log_gain = -np.log(np.minimum(scaled.noise.T, 1e30))  # up to a constant for each link

    def on_channel(self, at: OperatingPoint, s: int, kept_price: float, switches: int) -> Floats:
        """Other sets on one channel: the ends of some climbs, and some links switched on or off, or alone."""
        power = at.power
        others = np.delete(power, s, axis=0)
        elsewhere = np.maximum(others.sum(axis=0), LEAST_POWER)
        # Pairs that are all but off count for little in this number of channels.
        channels = others.sum(axis=0) ** 2 / np.maximum(np.square(others).sum(axis=0), LEAST_POWER**2)
        total = at.spending
        share = np.maximum(total / (channels + 1), np.minimum(2 * self._scaled.power_alone[:, s], 1.0))
        climbed = self._climbed(at, s, share, self._rewards(at, s, share, kept_price))

        switched = self._some(np.flatnonzero(self._usable[s]), switches)
        joining = switched[power[s, switched] == 0]
        links = np.concatenate([switched, joining])
        level = np.concatenate([power[s, switched] == 0, np.full(len(joining), LOW_POWER)])
        changed = power[s, :, None] * ~(self._scaled.conflict[s][:, links] & (level > 0))
        changed[links, np.arange(len(links))] = level * share[links]
        alone = np.eye(len(share))[:, switched]

        rows = np.hstack([changed, share[:, None] * climbed, share[:, None] * alone])
        # A sender spends as much as before, so its other channels give way, or take up what is freed.
        plans = power[..., None] * np.clip((total[:, None] - rows) / elsewhere[:, None], 0.3, 1.5)
        plans[s] = rows
        return self._within_max_channels(plans, at, [s])

    def exchanged(self, at: OperatingPoint, s: int, most: int) -> Floats:
        """Channel `s` trades its links and their powers with another, first where the gains suit best."""
        is_strong = (at.sinr > 1).astype(np.float64)
        gain = ((is_strong[s] - is_strong) * (self._log_gain - self._log_gain[s])).sum(axis=1)
        others = np.argsort(-gain, kind="stable")[:most]
        plans = np.repeat(at.power[..., None], len(others), axis=-1)
        plans[s] = at.power[others].T
        plans[others, :, np.arange(len(others))] = at.power[s]
        return np.asarray(plans * self._usable[..., None])

    def at_random(self, at: OperatingPoint) -> Floats:
        """Random sets on two channels. Most links keep their place, or take that on the other channel."""
        rng = self._rng
        channels, links = at.power.shape
        chosen = self._some(np.arange(channels), 2)
        plans = np.repeat(at.power[..., None], RANDOM_PLANS, axis=-1)
        share = at.spending / np.maximum(np.count_nonzero(at.power, axis=0), 1)
        for s in chosen:
            copied = at.power[rng.choice(chosen, (links, RANDOM_PLANS)), np.arange(links)[:, None]] > 0
            is_switched = rng.random(copied.shape) < rng.random(RANDOM_PLANS) / 2
            rank = rng.random(copied.shape) * (copied ^ is_switched) * self._usable[s, :, None]
            wins_its_conflicts = (self._scaled.conflict[s][:, :, None] * rank).max(axis=1) < rank
            plans[s] = wins_its_conflicts * share[:, None]
        return self._within_max_channels(plans, at, chosen.tolist())

    def filled(self, at: OperatingPoint) -> Floats:
        """With each pair, at a low power, that has no conflict and whose first bit of power would pay."""
        scaled = self._scaled
        harm = ((at.slope_in_log_sinr / at.needed)[:, None] @ scaled.coupling)[:, 0]
        gain = at.slopes.rate * scaled.target / at.needed + at.slopes.power
        low = np.minimum(at.needed / scaled.target, LOW_POWER * at.power.max(axis=0))  # an SINR of 1 at most
        joins = (at.power == 0) & self._usable & (gain > harm) & (at.needed < low)
        joins &= np.count_nonzero((at.power > 0) | joins, axis=0) <= scaled.network.max_channels
        rank = np.where(at.power > 0, np.inf, np.where(joins, gain - harm, 0.0))
        joins &= np.where(scaled.conflict, rank[:, None], 0.0).max(axis=2) < rank
        return np.where(joins, low, at.power)[..., None]

    def pruned(self, at: OperatingPoint) -> Floats:
        """Without the pairs that are all but off, unless the previous plan had them."""
        is_off = (at.sinr < NEGLIGIBLE_SINR) & ~self._scaled.network.held.T
        return np.where(is_off, 0.0, at.power)[..., None]

    def admitting(self, plans: Floats) -> Floats:
        """Each link that has no channel takes the one on which its least power does the least harm."""
        scaled = self._scaled
        plans = plans.copy()
        is_left_out = (plans.sum(axis=0) == 0) & scaled.to_serve[:, None]
        for link in np.flatnonzero(is_left_out.any(axis=1)):
            which = np.flatnonzero(is_left_out[link])
            present = plans[..., which]
            needed = scaled.needed_power(present)
            sinr = scaled.target[:, None] * present / needed
            harm = needed[:, link] * (scaled.coupling[:, None, :, link] @ (sinr / (1 + sinr) / needed))[:, 0]
            has_conflict = (scaled.conflict[:, link, None] @ present)[:, 0] > 0
            fits = ~has_conflict & self._usable[:, link, None] & (needed[:, link] <= 1)
            channel = np.where(fits, harm, np.inf).argmin(axis=0)
            plans[channel, link, which] = LEAST_POWER * fits.any(axis=0)
        return plans

    def _rewards(self, at: OperatingPoint, s: int, share: Floats, kept_price: float) -> Floats:
        """(links,): what each earns on channel `s` at the power `share`, apart from its rate there."""
        network = self._scaled.network
        is_other = np.arange(len(at.power)) != s
        elsewhere = is_other @ at.power
        slope_elsewhere = is_other @ (at.slope_in_log_sinr + at.slopes.power * at.power)
        budget_price = slope_elsewhere / np.maximum(elsewhere, LEAST_POWER) * (elsewhere > share / 2)
        reward = (
            at.slopes.use[s] + (at.slopes.power[s] - budget_price) * share + kept_price * network.held[:, s]
        )
        must_move = (at.power[s] == 0) & (np.count_nonzero(at.power, axis=0) >= network.max_channels)
        if must_move.any():
            worth = np.where(at.power > 0, at.slopes.rate * np.log1p(at.sinr), np.inf)
            reward -= np.where(must_move, worth.min(axis=0), 0.0)
        return np.asarray(reward)

    def _climbed(self, at: OperatingPoint, s: int, share: Floats, reward: Floats) -> Mask:
        """(links, sets): from the present set and from single links, switch one link at a time while it pays.

        A set is valued by its true rates at the powers `share`, and by the objective's slopes.
        """
        scaled = self._scaled
        interference = (scaled.coupling[s] * share).T
        noise = np.minimum(scaled.noise[:, s], 1e30)
        signal = np.where(self._usable[s], scaled.target * share, 0.0)
        weight = at.slopes.rate[s]
        switch = np.eye(len(share), dtype=np.bool_)
        compatible = ~scaled.conflict[s]

        def value_of(sets: Mask) -> Floats:
            members = sets.astype(np.float64)
            sinr = members * signal / (members @ interference + noise)
            misses_a_target = (2 * sinr < members * scaled.target) @ np.ones(len(share)) > 0
            return np.where(misses_a_target, -np.inf, np.log1p(sinr) @ weight + members @ reward)

        sets = np.vstack([at.is_on[s], switch[self._some(np.flatnonzero(self._usable[s]), MAX_STARTS)]])
        values = value_of(sets)
        climbing = np.arange(len(sets))
        while len(climbing):
            present = sets[climbing, None]
            neighbours = (present ^ switch) & (compatible | present.transpose(0, 2, 1))
            found = value_of(neighbours.reshape(-1, len(share))).reshape(len(climbing), -1)
            is_better = found.max(axis=1) > values[climbing]
            climbing = climbing[is_better]
            sets[climbing] = neighbours[is_better, found[is_better].argmax(axis=1)]
            values[climbing] = found[is_better].max(axis=1)
        _, distinct = np.unique(-values, return_index=True)
        return np.asarray(sets[distinct[:CLIMBED_SETS]].T)

    def _within_max_channels(self, plans: Floats, at: OperatingPoint, changed: list[int]) -> Floats:
        """A link that would have too many channels leaves the unchanged one on which its SINR is lowest."""
        link, plan = np.nonzero((plans > 0).sum(axis=0) > self._scaled.network.max_channels[:, None])
        sinr = np.where(at.power > 0, at.sinr, np.inf)
        sinr[changed] = np.inf
        plans[sinr.argmin(axis=0)[link], link, plan] = 0.0
        return plans

    def _some(self, items: Ints, most: int) -> Ints:
        return self._rng.permutation(items)[:most]
