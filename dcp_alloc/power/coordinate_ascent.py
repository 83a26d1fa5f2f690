"""The heuristic for one channel's powers: each link in turn takes the best of a few, or switches off.

One link's turn costs as much as there are links.
"""

import math

from dcp_alloc.power import channel as channel_module
from dcp_alloc.power.channel import (
    FAINT,
    FIRST_OVERSHOOT,
    Channel,
    find_interference,
    level_above,
    level_below,
    log_of_ratio,
    rate_slope,
    set_power,
    settled_value,
    water_filling,
)
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.search.kernel_data import StopFlag
from dcp_alloc.support.arrays import Floats

MAX_SWEEPS = 25
# The rows of the scratch space.
INTERFERENCE, TRIED, TRIED_INTERFERENCE, ROWS = range(4)
# The powers that a link tries. A quick turn ends after the first few.
OFF, LEAST, PRICED, HALFWAY, HARMLESS, GREATEST, TRIALS = range(7)
QUICK_TRIALS = PRICED + 1

_compiled = compiler(channel_module)
_vectorised = compiler(channel_module, reorders=True)


@_compiled
def climb_from_each(
    channel: Channel, starts: Floats, values: Floats, min_gain: float, stop: StopFlag, scratch: Floats
) -> None:
    """Each row of `starts` becomes a local optimum. Its value is -inf if it could not be made feasible."""
    for row in range(len(starts)):
        if not stop[0]:
            values[row] = climb(channel, starts[row], min_gain, MAX_SWEEPS, stop, scratch)


@_compiled
def climb(
    channel: Channel, power: Floats, min_gain: float, sweeps: int, stop: StopFlag, scratch: Floats
) -> float:
    """Until a sweep gains less than `min_gain`. `power` can be any at first."""
    interference = scratch[INTERFERENCE]
    value = made_feasible(channel, power, interference)
    for _ in range(sweeps):
        before = value
        for link in range(len(power)):
            improve_link(channel, power, link, TRIALS, scratch)
        scale_together(channel, power, scratch)
        find_interference(channel, power, interference)  # against the rounding of many updates
        value = settled_value(channel, power, interference)
        if stop[0] or not value > before + min_gain:
            break
    return value


@_compiled
def made_feasible(channel: Channel, power: Floats, interference: Floats) -> float:
    """Moves `power` within the limits, ends its conflicts, and returns its value at the targets."""
    for link in range(len(power)):
        if channel.high[link] <= 0:
            power[link] = 0.0
        elif power[link] > 0 or channel.is_required[link]:
            power[link] = within_limits(channel, link, power[link], channel.low[link])
    for link in range(len(power)):
        for other in range(link if power[link] > 0 else 0):
            if power[other] > 0 and channel.conflict[link, other]:
                power[other if channel.is_required[link] else link] = 0.0
    find_interference(channel, power, interference)
    return settled_value(channel, power, interference)


@inlined
def within_limits(channel: Channel, link: int, wanted: float, least: float) -> float:
    """0 if no power is."""
    below = level_below(channel, link, min(wanted, channel.high[link]))
    power = level_above(channel, link, max(below, least))
    return max(power, FAINT) if power <= channel.high[link] else 0.0


@_vectorised
def improve_link(channel: Channel, power: Floats, link: int, trials: int, scratch: Floats) -> float:
    """Give the link the best of its first few `trials`, and return the gain."""
    if channel.high[link] <= 0:
        return 0.0
    interference = scratch[INTERFERENCE]
    present = power[link]
    harm, room = _harm_and_room(channel, power, interference, link)
    at_target = channel.target[link] * interference[link] / channel.snr[link] * (1 + FIRST_OVERSHOOT)
    least = max(channel.low[link], at_target)
    priced = water_filling(channel, link, channel.power_price[link] + harm, interference[link])
    may_be_faint = channel.reward[link] > 0 or channel.is_required[link]
    best, best_gain, is_best_alone = present, 0.0, True
    present_value = math.nan
    last = present
    for trial in range(trials):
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
        new = 0.0 if trial == OFF else within_limits(channel, link, wanted, least)
        new = 0.0 if new == FAINT and not may_be_faint else new
        if new in (present, last) or (new == 0 and channel.is_required[link]):
            continue
        last = new
        gain = _gain_alone(channel, power, interference, link, new)
        is_alone = not math.isnan(gain)
        if not is_alone:
            if math.isnan(present_value):
                present_value = _value_with(channel, power, link, present, scratch)
            gain = _value_with(channel, power, link, new, scratch) - present_value
        if gain > best_gain:
            best, best_gain, is_best_alone = new, gain, is_alone
    if not is_best_alone:
        force(channel, power, interference, link, best)
        settled_value(channel, power, interference)
    elif best != present:
        set_power(channel, power, interference, link, best)
    return best_gain


@_compiled
def scale_together(channel: Channel, power: Floats, scratch: Floats) -> None:
    """Multiply all powers by one factor, if that pays. Under strong interference, single links cannot."""
    interference = scratch[INTERFERENCE]
    tried, tried_interference = scratch[TRIED], scratch[TRIED_INTERFERENCE]
    earned, paid, most = 0.0, 0.0, math.inf
    for link in range(len(power)):
        if power[link] > 0:
            earned += channel.rate_price[link] * rate_slope(channel, link, power[link], interference[link])
            paid += channel.power_price[link] * power[link]
            most = min(most, channel.high[link] / power[link])
    if channel.levels.shape[1] or earned <= 0:
        return
    factor = min(math.sqrt(earned / paid), most) if paid > 0 else most
    for link in range(len(power)):
        tried[link] = min(factor * power[link], channel.high[link])
        tried_interference[link] = 1 + factor * (interference[link] - 1)
        if power[link] > 0 and not tried[link] > channel.low[link]:
            return
    if settled_value(channel, tried, tried_interference) > settled_value(channel, power, interference):
        copy(tried, power)
        copy(tried_interference, interference)


@_compiled
def force(channel: Channel, power: Floats, interference: Floats, link: int, new: float) -> None:
    """Give the link this power, and switch off those that it is in conflict with."""
    for other in range(len(power) if new > 0 and power[link] == 0 else 0):
        if power[other] > 0 and channel.conflict[link, other]:
            set_power(channel, power, interference, other, 0.0)
    set_power(channel, power, interference, link, new)


@inlined
def _harm_and_room(channel: Channel, power: Floats, interference: Floats, link: int) -> tuple[float, float]:
    """The slope of the others' loss in the link's power, and the power up to which they can stay on."""
    inr = channel.inr[link]
    harm = 0.0
    for victim in range(len(power)):
        slope = rate_slope(channel, victim, power[victim], interference[victim])
        harm += inr[victim] * channel.rate_price[victim] * slope
    room = math.inf
    for victim in range(len(power) if channel.has_targets else 0):
        if power[victim] > 0 and inr[victim] > 0 and channel.target[victim] > 0:
            tolerated = channel.snr[victim] * channel.high[victim] / channel.target[victim]
            room = min(room, power[link] + 0.9999 * (tolerated - interference[victim]) / inr[victim])
    return harm, room


@inlined
def _gain_alone(channel: Channel, power: Floats, interference: Floats, link: int, new: float) -> float:
    """From the link's `new` power, while the others keep theirs. It is NaN if some of them could not."""
    present = power[link]
    change = new - present
    own = interference[link]
    gain = channel.rate_price[link] * log_of_ratio(
        own + channel.snr[link] * new, own + channel.snr[link] * present
    )
    gain += channel.reward[link] * (int(new > 0) - int(present > 0)) - channel.power_price[link] * change
    inr, conflict = channel.inr[link], channel.conflict[link]
    hindered = 0
    for victim in range(len(power)):  # with no branch, for vector instructions
        signal = channel.snr[victim] * power[victim]
        before = interference[victim]
        after = max(before + inr[victim] * change, 1.0)
        hindered += (signal > 0) & ((signal < channel.target[victim] * after) | conflict[victim])
        gain += channel.rate_price[victim] * log_of_ratio(
            (after + signal) * before, (before + signal) * after
        )
    return math.nan if hindered else float(gain)


@_compiled
def _value_with(channel: Channel, power: Floats, link: int, new: float, scratch: Floats) -> float:
    tried, interference = scratch[TRIED], scratch[TRIED_INTERFERENCE]
    copy(power, tried)
    copy(scratch[INTERFERENCE], interference)
    force(channel, tried, interference, link, new)
    return settled_value(channel, tried, interference)


@_compiled
def copy(source: Floats, destination: Floats) -> None:
    for i in range(len(source)):
        destination[i] = source[i]
