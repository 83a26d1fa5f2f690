"""Plans from a sweep of the iterated local search over all channels, for the search over powers to compare.

This fits that search's model to the formulation at the present plan. Arrays are (channels, links).
"""

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.feasibility import Scaled, within_resources
from dcp_alloc.model.formulation import AugmentedLagrangian
from dcp_alloc.model.ranking import ADMISSION_PRICE, admission_weights
from dcp_alloc.power import iterated_search
from dcp_alloc.power.ascent import NO_SLOPE
from dcp_alloc.power.iterated_search import Kicks, Model, State
from dcp_alloc.power.moves import OperatingPoint
from dcp_alloc.power.pricing import Pricer, Prices
from dcp_alloc.support.arrays import Floats, Ints
from dcp_alloc.support.clock import Clock

NEIGHBOURS = 14
# A channel gets this many kicks in a sweep, or one for so many links, or its share of the third number.
FEW_KICKS = 15
LINKS_PER_KICK = 10
KICKS_IN_ALL = 300
# A response to a kick ends once it gains less than this many nats at the mean price.
MIN_GAIN = 0.1
# Each link's rate counts as this share of the mean more, so that one with no rate has a finite utility.
# Above an α of 1 that one counts as having the mean, or it could gain next to nothing.
RATE_OFFSET = 1e-4
# α is fitted to the slopes at rates that are moved by about this share.
PROBE = 0.01
MAX_ALPHA = 100.0
# The plans that are returned follow these shares of the channels, since the model is right only nearby.
STEPS = (1 / 8, 1 / 2, 1)


class Sweep(NamedTuple):
    """What one sweep takes, and leaves for the next.

    Attributes:
        budget_price: (links,): that of its sender's whole budget, in nats of the link's rate.
        alpha: (links,): that of its utility.
        on_levels: Powers are at the radio's levels. Otherwise they only lie within their range.
    """

    budget_price: Floats
    alpha: Floats
    on_levels: bool
    number: int = 0


class Sweeps:
    def __init__(self, scaled: Scaled, rng: np.random.Generator, clock: Clock) -> None:
        self._scaled = scaled
        self._rng = rng
        self._clock = clock
        self._pricer = Pricer(scaled, clock)
        self._neighbours = _neighbours(scaled)
        self._kick_order = rng.permutation(2 * len(scaled.noise))

    def fitted_alpha(self, lagrangian: AugmentedLagrangian, at: OperatingPoint) -> Floats:
        """(links,): the elasticity of the price of each link's rate in that rate.

        Half of the rates are raised and half are lowered. What that does to all prices alike is taken out.
        """
        rate = np.log1p(at.sinr)
        moved = PROBE * self._rng.permutation(np.resize([1, -1], rate.shape[1]))
        sinr = np.expm1(rate * (1 + moved))
        _, slopes = lagrangian.merit(at.power[..., None], sinr[..., None], with_slopes=True)
        assert slopes is not None
        before, after = ((each * rate).sum(axis=0) for each in (at.slopes.rate, slopes.rate[..., 0]))
        is_priced = (before > 0) & (after > 0) & np.isfinite(before + after)
        if len(set(moved[is_priced])) < 2:
            return np.zeros(len(moved))
        change = np.log(np.divide(after, before, out=np.ones(len(moved)), where=is_priced))
        common = (np.median(change[is_priced & (moved > 0)]) + np.median(change[is_priced & (moved < 0)])) / 2
        alpha = np.clip(np.round((common - change) / moved, 1), 0.0, MAX_ALPHA)
        return np.asarray(np.where(is_priced, alpha, np.median(alpha[is_priced])))

    def plans(self, at: OperatingPoint, sweep: Sweep, reward: Floats, min_kept: int) -> tuple[Floats, Sweep]:
        """(channels, links, plans), and the next sweep. `reward` is for each pair's use, beside its slope."""
        scaled = self._scaled
        state = self._state(at, sweep, min_kept)
        model = self._model(at, sweep, state, reward)
        prices = Prices(model.rate_price, -model.power_price, model.reward)
        channels = self._pricer.channels(prices, self._pricer.limits)
        if len(scaled.levels_mw):
            channels.low[:] = channels.levels[:, 0]
            np.minimum(channels.high, channels.levels[:, -1], out=channels.high)
        if not sweep.on_levels:
            channels = channels._replace(levels=np.zeros((len(channels.levels), 0)))
        kicks = self._kicks(sweep.number, MIN_GAIN * abs(model.rate_price).mean())
        scratch = np.zeros((iterated_search.ROWS, len(model.sender)))

        order = self._rng.permutation(len(at.power))
        ends = np.unique(np.ceil(np.multiply(STEPS, len(order)))).astype(np.int64)
        plans = []
        for part in np.split(order, ends[:-1]):
            iterated_search.search(channels, model, state, part, kicks, self._clock.stop_flag, scratch)
            worth = np.where(at.power > 0, np.inf, model.rate_price * state.rate)
            plans.append(within_resources(scaled, state.power.T, worth.T).T)
        spent = state.sender_power[model.sender]
        budget_price = np.maximum(sweep.budget_price + (sweep.budget_price + 1) * (spent - 1), 0.0)
        return np.dstack(plans), sweep._replace(budget_price=budget_price, number=sweep.number + 1)

    def _state(self, at: OperatingPoint, sweep: Sweep, min_kept: int) -> State:
        scaled = self._scaled
        power = at.power.copy()
        rate = np.log1p(at.sinr, order="C")
        least = np.maximum(at.needed, scaled.power_alone.T)
        reserved = power.copy() if sweep.on_levels else np.minimum(least, power, order="C")
        link_rate = rate.sum(axis=0)
        offset = np.where((link_rate == 0) & (sweep.alpha > 1), 1.0, RATE_OFFSET)
        return State(
            power,
            rate,
            reserved,
            link_rate + offset * (link_rate.mean() or 1.0),
            np.count_nonzero(power, axis=0),
            scaled.budget_used(power.T),
            scaled.budget_used(reserved.T),
            np.array([np.count_nonzero(power[scaled.network.held.T]) - min_kept]),
        )

    def _model(self, at: OperatingPoint, sweep: Sweep, state: State, reward: Floats) -> Model:
        network = self._scaled.network
        use, power, rate = (np.clip(np.nan_to_num(each), -1e30, 1e30, order="C") for each in at.slopes)
        rate[abs(rate) < NO_SLOPE] = 0.0
        nat = np.maximum(rate.max(axis=0), 1e-30)
        budget_price = (
            nat * sweep.budget_price * (len(rate) > 1)
        )  # on one channel, no other could use the power
        return Model(
            rate,
            -power,
            np.ascontiguousarray(use + reward),
            state.link_rate.copy(),
            sweep.alpha,
            network.sender.copy(),
            budget_price,
            budget_price + nat,
            ADMISSION_PRICE * admission_weights(network) * self._scaled.to_serve,
            network.max_channels.copy(),
            network.held.T.copy(),
            sweep.on_levels,
        )

    def _kicks(self, number: int, min_gain: float) -> Kicks:
        """Sweep after sweep, they go through all links, with and without clearing their neighbours."""
        links, channels = self._scaled.network.shape
        count = min(2 * links, max(FEW_KICKS, links // LINKS_PER_KICK, KICKS_IN_ALL // channels))
        chosen = self._kick_order.take(
            count * max(number - 1, 0) + np.arange(count if number else 0), mode="wrap"
        )
        return Kicks(chosen % links, chosen >= links, self._neighbours, min_gain)


def _neighbours(scaled: Scaled) -> Ints:
    """(channels, links, some): by the product of two links' relative gains, which no power changes."""
    links = len(scaled.noise)
    relative = scaled.coupling / scaled.target[:, None]
    strength = np.where(scaled.exclusive, np.inf, relative * relative.transpose(0, 2, 1))
    strength[:, np.arange(links), np.arange(links)] = -1.0
    count = min(NEIGHBOURS, links - 1)
    nearest = np.argpartition(-strength, count - 1, axis=2)[:, :, :count]
    order = np.argsort(-np.take_along_axis(strength, nearest, axis=2), axis=2)
    return np.ascontiguousarray(np.take_along_axis(nearest, order, axis=2))
