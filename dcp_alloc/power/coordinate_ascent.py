"""The heuristic for one channel's powers: each link in turn takes the best of a few, or switches off."""

import math

from dcp_alloc.power import channel as channel_module
from dcp_alloc.power.channel import (
    FAINT,
    FIRST_OVERSHOOT,
    Channel,
    find_interference,
    level_above,
    level_below,
    rate_slope,
    set_power,
    settled_value,
    water_filling,
)
from dcp_alloc.search.compiling import compiler
from dcp_alloc.search.kernel_data import StopFlag
from dcp_alloc.support.arrays import Floats

MAX_SWEEPS = 25
# The rows of the scratch space.
INTERFERENCE, TRIED, TRIED_INTERFERENCE, BEST, BEST_INTERFERENCE, ROWS = range(6)
# The powers that a link tries.
OFF, LEAST, PRICED, HALFWAY, HARMLESS, GREATEST, TRIALS = range(7)

_compiled = compiler(channel_module)


@_compiled
def climb_from_each(
    channel: Channel, starts: Floats, values: Floats, min_gain: float, stop: StopFlag, scratch: Floats
) -> None:
    """Each row of `starts` becomes a local optimum. Its value is -inf if it could not be made feasible."""
    for row in range(len(starts)):
        if not stop[0]:
            values[row] = climb(channel, starts[row], min_gain, scratch)


@_compiled
def climb(channel: Channel, power: Floats, min_gain: float, scratch: Floats) -> float:
    """Until a sweep gains less than `min_gain`. `power` can be any at first."""
    value = made_feasible(channel, power, scratch[INTERFERENCE])
    for _ in range(MAX_SWEEPS):
        before = value
        for link in range(len(power)):
            if channel.high[link] > 0:
                value = _improve_link(channel, power, link, value, scratch)
        find_interference(channel, power, scratch[INTERFERENCE])  # against the rounding of many updates
        if not value > before + min_gain:
            break
    return value


@_compiled
def made_feasible(channel: Channel, power: Floats, interference: Floats) -> float:
    """Moves `power` within the limits, ends its conflicts, and returns its value at the targets."""
    for link in range(len(power)):
        if channel.high[link] <= 0:
            power[link] = 0.0
        elif power[link] > 0 or channel.is_required[link]:
            power[link] = _within_limits(channel, link, power[link], channel.low[link])
    for link in range(len(power)):
        for other in range(link if power[link] > 0 else 0):
            if power[other] > 0 and channel.conflict[link, other]:
                power[other if channel.is_required[link] else link] = 0.0
    find_interference(channel, power, interference)
    return settled_value(channel, power, interference)


@_compiled
def _within_limits(channel: Channel, link: int, wanted: float, least: float) -> float:
    """0 if no power is."""
    power = level_above(
        channel, link, max(level_below(channel, link, min(wanted, channel.high[link])), least)
    )
    return max(power, FAINT) if power <= channel.high[link] else 0.0


@_compiled
def _improve_link(channel: Channel, power: Floats, link: int, value: float, scratch: Floats) -> float:
    interference = scratch[INTERFERENCE]
    present = power[link]
    harm, room = _harm_and_room(channel, power, interference, link)
    at_target = channel.target[link] * interference[link] / channel.snr[link] * (1 + FIRST_OVERSHOOT)
    least = max(channel.low[link], at_target)
    priced = water_filling(channel, link, channel.power_price[link] + harm, interference[link])
    best_value = value
    last = present
    for trial in range(TRIALS):
        wanted = 0.0
        if trial == PRICED:
            wanted = min(priced, room)
        elif trial == HALFWAY and channel.levels.shape[1]:
            wanted = level_above(channel, link, present * 1.001)
        elif trial == HALFWAY:
            wanted = math.sqrt(max(min(priced, room, channel.high[link]), least) * present)
        elif trial == HARMLESS and present > 0:
            wanted = 0.999 * present if channel.levels.shape[1] else 0.5 * present
        elif trial >= HARMLESS:
            wanted = water_filling(channel, link, channel.power_price[link], interference[link])
            wanted = min(wanted, room) if trial == HARMLESS else wanted
        new = 0.0 if trial == OFF else _within_limits(channel, link, wanted, least)
        if new in (present, last):
            continue
        last = new
        found = _value_with(channel, power, link, new, scratch)
        if found > best_value:
            best_value = found
            copy(scratch[TRIED], scratch[BEST])
            copy(scratch[TRIED_INTERFERENCE], scratch[BEST_INTERFERENCE])
    if best_value > value:
        copy(scratch[BEST], power)
        copy(scratch[BEST_INTERFERENCE], interference)
    return best_value


@_compiled
def _harm_and_room(channel: Channel, power: Floats, interference: Floats, link: int) -> tuple[float, float]:
    """The slope of the others' loss in the link's power, and the power up to which they can stay on."""
    harm = 0.0
    room = math.inf
    for victim in range(len(power)):
        inr = channel.inr[link, victim]
        if power[victim] > 0 and inr > 0:
            harm += (
                inr
                * channel.rate_price[victim]
                * rate_slope(channel, victim, power[victim], interference[victim])
            )
            if channel.target[victim] > 0:
                tolerated = channel.snr[victim] * channel.high[victim] / channel.target[victim]
                room = min(room, power[link] + 0.9999 * (tolerated - interference[victim]) / inr)
    return harm, room


@_compiled
def _value_with(channel: Channel, power: Floats, link: int, new: float, scratch: Floats) -> float:
    tried, interference = scratch[TRIED], scratch[TRIED_INTERFERENCE]
    copy(power, tried)
    copy(scratch[INTERFERENCE], interference)
    for other in range(len(power) if new > 0 and power[link] == 0 else 0):
        if tried[other] > 0 and channel.conflict[link, other]:
            set_power(channel, tried, interference, other, 0.0)
    set_power(channel, tried, interference, link, new)
    return settled_value(channel, tried, interference)


@_compiled
def copy(source: Floats, destination: Floats) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
