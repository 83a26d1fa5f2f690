"""An iterated local search on each channel in turn, whose cost grows as links² × channels.

A kick switches one link on or off, and lets the links near it respond by coordinate ascent. It is kept if it
raises a model of the formulation, which ties the channels together:

- A link's rate earns an α-fair utility, whose slope at the first plan is that of the formulation. α is 0 for
  a sum of rates, 1 for proportional fairness, and large for max-min. A greater α makes the search more
  careful.
- A sender pays for its total power, as in an augmented Lagrangian. It may end a little over its budget.
"""

import math
from typing import NamedTuple

from dcp_alloc.power import channel as channel_module
from dcp_alloc.power import coordinate_ascent
from dcp_alloc.power.channel import (
    Channel,
    find_interference,
    log1p,
    log_of_ratio,
    one_of,
    settled_value,
    water_filling,
)
from dcp_alloc.power.coordinate_ascent import (
    INTERFERENCE,
    QUICK_TRIALS,
    TRIALS,
    climb,
    copy,
    force,
    improve_link,
    scale_together,
    within_limits,
)
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.search.kernel_data import StopFlag
from dcp_alloc.support.arrays import Floats, Ints, Mask

# Further rows of the scratch space.
KICKED, KEPT_INTERFERENCE, ROWS = range(coordinate_ascent.ROWS, coordinate_ascent.ROWS + 3)
# The most sweeps over the links that respond to a kick. They stop once so many more would not pay.
MAX_SWEEPS = 4
HOPEFUL_SWEEPS = 2
# A link that has this share of the power that it would choose alone is kicked off, and any other on.
LOUD = 0.1

_compiled = compiler(channel_module, coordinate_ascent)
_one_of = inlined(one_of)


class Model(NamedTuple):
    """Vectors run over the links, and the first three have a row for each channel.

    Attributes:
        first_rate: The total at which a link's `rate_price` holds.
        budget_price, stiffness: The multiplier and the penalty of its sender's budget.
        admission_price: What it earns for its first channel. If that is above 0, it never loses its last.
    """

    rate_price: Floats
    power_price: Floats
    reward: Floats
    first_rate: Floats
    alpha: Floats
    sender: Ints
    budget_price: Floats
    stiffness: Floats
    admission_price: Floats
    max_channels: Floats
    held: Mask
    has_hard_budgets: bool


class State(NamedTuple):
    """A plan and its totals, which the search keeps up to date. The first three are (channels, links).

    Attributes:
        reserved: What a pair needs of its sender's budget: the power that meets its target.
        spare_kept: One number: how many more kept pairs may go.
    """

    power: Floats
    rate: Floats
    reserved: Floats
    link_rate: Floats
    link_channels: Ints
    sender_power: Floats
    sender_reserved: Floats
    spare_kept: Ints


class Kicks(NamedTuple):
    """Those that each channel gets.

    Attributes:
        clears: The link's neighbours are first switched off.
        neighbours: (channels, links, some): those with which each link interferes most.
        min_gain: Of a sweep, for another to follow.
    """

    link: Ints
    clears: Mask
    neighbours: Ints
    min_gain: float


@_compiled
def search(
    channels: Channel, model: Model, state: State, order: Ints, kicks: Kicks, stop: StopFlag, scratch: Floats
) -> None:
    """On the channels in `order`. The prices and the limits in `channels` are overwritten."""
    kicked, interference = scratch[KICKED], scratch[INTERFERENCE]
    for s in order:
        if stop[0]:
            return
        channel = _one_of(channels, s)
        copy(state.power[s], kicked)
        find_interference(channel, kicked, interference)
        _set_limits(channel, model, state, s)
        _keep(channel, model, state, s, scratch)
        if climb(channel, kicked, kicks.min_gain, MAX_SWEEPS, stop, scratch) > -math.inf:
            _keep_if_better(channel, model, state, s, scratch)
        for turn in range(len(kicks.link)):
            copy(state.power[s], kicked)
            copy(scratch[KEPT_INTERFERENCE], interference)
            if not stop[0] and _kick(channel, kicks, s, turn, scratch):
                _keep_if_better(channel, model, state, s, scratch)


@_compiled
def _kick(channel: Channel, kicks: Kicks, s: int, turn: int, scratch: Floats) -> bool:
    """Says whether the result is feasible."""
    power, interference = scratch[KICKED], scratch[INTERFERENCE]
    link = kicks.link[turn]
    neighbours = kicks.neighbours[s, link]
    if channel.high[link] <= 0:
        return False
    before = settled_value(channel, power, interference)
    for other in neighbours:
        if kicks.clears[turn] and power[other] > 0 and not channel.is_required[other]:
            force(channel, power, interference, other, 0.0)
    selfish = water_filling(channel, link, channel.power_price[link], interference[link])
    new = within_limits(channel, link, selfish, channel.low[link])
    if power[link] > LOUD * new and not kicks.clears[turn]:
        new = 0.0
    force(channel, power, interference, link, new)
    total = settled_value(channel, power, interference) - before
    if total == -math.inf:
        return False
    for done in range(MAX_SWEEPS):
        gain = 0.0
        for other in neighbours:
            gain += improve_link(channel, power, other, QUICK_TRIALS if power[other] > 0 else TRIALS, scratch)
        if done or new > 0:
            gain += improve_link(channel, power, link, QUICK_TRIALS, scratch)
        if done:
            scale_together(channel, power, scratch)
        total += gain
        if gain < kicks.min_gain or total + HOPEFUL_SWEEPS * gain < 0:
            break
    return True


@_compiled
def _keep_if_better(channel: Channel, model: Model, state: State, s: int, scratch: Floats) -> None:
    """The kicked powers, by the model."""
    gain = 0.0
    spare_kept = state.spare_kept[0]
    for link in range(len(channel.snr)):
        old, new = state.power[s, link], scratch[KICKED, link]
        if old == 0 and new == 0:
            continue
        more_rate = log1p(channel.snr[link] * new / scratch[INTERFERENCE, link]) - state.rate[s, link]
        gain += channel.rate_price[link] * _utility(more_rate, state.link_rate[link], model.alpha[link])
        joins = int(new > 0) - int(old > 0)
        gain += channel.reward[link] * joins - model.power_price[s, link] * (new - old)
        spare_kept += joins * model.held[s, link]
        spent = state.sender_power[model.sender[link]]
        before, after = _budget_price(model, link, spent), _budget_price(model, link, spent + new - old)
        gain -= (after - before) * (after + before) / (2 * model.stiffness[link])
    if gain > 0 and spare_kept >= min(state.spare_kept[0], 0):
        _keep(channel, model, state, s, scratch)


@_compiled
def _keep(channel: Channel, model: Model, state: State, s: int, scratch: Floats) -> None:
    """Give the channel the kicked powers, and its prices their slopes there."""
    copy(scratch[INTERFERENCE], scratch[KEPT_INTERFERENCE])
    for link in range(len(channel.snr)):
        new, interference = scratch[KICKED, link], scratch[INTERFERENCE, link]
        if new > 0 and state.power[s, link] == 0 and state.link_channels[link] >= model.max_channels[link]:
            _set_pair(model, state, _worst_channel(state, link, s), link, 0.0, 0.0, 0.0)
        needed = channel.target[link] * interference / channel.snr[link] if new > 0 else 0.0
        reserved = new if model.has_hard_budgets else min(max(needed, channel.low[link]), new)
        _set_pair(model, state, s, link, new, log1p(channel.snr[link] * new / interference), reserved)
    for link in range(len(channel.snr)):
        channel.rate_price[link] = model.rate_price[s, link]
        if model.alpha[link]:
            channel.rate_price[link] *= min(
                (model.first_rate[link] / state.link_rate[link]) ** model.alpha[link], 1e6
            )
        spent = state.sender_power[model.sender[link]]
        channel.power_price[link] = model.power_price[s, link] + _budget_price(model, link, spent)


@_compiled
def _set_limits(channel: Channel, model: Model, state: State, s: int) -> None:
    """And the rewards: all that depends on the other channels alone."""
    for link in range(len(channel.snr)):
        power = state.power[s, link]
        elsewhere = state.link_channels[link] - int(power > 0)
        room = 1 - state.sender_reserved[model.sender[link]] + state.reserved[s, link]
        channel.reward[link] = model.reward[s, link]
        if elsewhere == 0:
            channel.reward[link] += model.admission_price[link]
        elif elsewhere >= model.max_channels[link]:
            worst = _worst_channel(state, link, s)
            room += state.reserved[worst, link]
            channel.reward[link] -= model.rate_price[worst, link] * state.rate[worst, link]
            channel.reward[link] += model.power_price[worst, link] * state.power[worst, link]
            channel.reward[link] -= model.reward[worst, link]
        channel.high[link] = min(channel.high[link], max(room * (1 + 1e-10), power))
        is_last = elsewhere == 0 and model.admission_price[link] > 0
        channel.is_required[link] = power > 0 and (
            is_last or (model.held[s, link] and state.spare_kept[0] <= 0)
        )


@inlined
def _set_pair(
    model: Model, state: State, s: int, link: int, power: float, rate: float, reserved: float
) -> None:
    joins = int(power > 0) - int(state.power[s, link] > 0)
    state.link_channels[link] += joins
    state.spare_kept[0] += joins * model.held[s, link]
    state.link_rate[link] += rate - state.rate[s, link]
    state.sender_power[model.sender[link]] += power - state.power[s, link]
    state.sender_reserved[model.sender[link]] += reserved - state.reserved[s, link]
    state.power[s, link], state.rate[s, link], state.reserved[s, link] = power, rate, reserved


@inlined
def _worst_channel(state: State, link: int, but: int) -> int:
    """Of those that the link is on."""
    worst = -1
    for s in range(len(state.power)):
        if (
            s != but
            and state.power[s, link] > 0
            and (worst < 0 or state.rate[s, link] < state.rate[worst, link])
        ):
            worst = s
    return worst


@inlined
def _utility(more_rate: float, rate: float, alpha: float) -> float:
    """What an α-fair utility gains, if its slope at `rate` is 1."""
    if abs(alpha * more_rate) < 0.01 * rate:
        return more_rate * (1 - alpha * more_rate / (2 * rate))
    growth = log_of_ratio(max(rate + more_rate, 1e-9 * rate), rate)
    return rate * growth if alpha == 1 else rate * math.expm1((1 - alpha) * growth) / (1 - alpha)


@inlined
def _budget_price(model: Model, link: int, spent: float) -> float:
    return float(max(model.budget_price[link] + model.stiffness[link] * (spent - 1), 0.0))
