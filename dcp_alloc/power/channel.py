"""The pricing problem of one channel, and the steps on it that both of its solvers compile.

    maximise    Σ over the links that are on of  λ ln(1 + g p / I) + ν - μ p,     I = 1 + Σ C p

Powers p are shares of the budget, and g and C are in units of the receiver's noise. A link that is on meets
its target, lies within its limits, is at a level of its radio, and is in no conflict. A price has any sign.
"""

import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.support.arrays import Floats, Mask

# A link that is on has at least this power, since 0 stands for off.
FAINT = 1e-30
# A link that misses its target is raised to it and by this share more. The share grows with each pass.
FIRST_OVERSHOOT = 1e-7
MAX_OVERSHOOT = 1e-2
MAX_PASSES = 40

_compiled = compiler()


class Channel(NamedTuple):
    """Vectors run over the links. For all channels at once, most fields have a further first axis."""

    snr: Floats  # g
    inr: Floats  # C, (senders, receivers)
    heard: Floats  # its transpose
    conflict: Mask  # (links, links)
    target: Floats  # as a ratio; 0 for none
    has_targets: bool
    levels: Floats  # (links, levels), from the lowest up; none if power is continuous
    low: Floats  # the least power of a link that is on
    high: Floats  # its greatest; 0 if it must be off
    is_required: Mask  # it must be on
    rate_price: Floats  # λ, for a nat
    power_price: Floats  # μ
    reward: Floats  # ν


def one_of(every: Channel, s: int) -> Channel:
    return Channel(
        every.snr[s],
        every.inr[s],
        every.heard[s],
        every.conflict[s],
        every.target,
        every.has_targets,
        every.levels,
        every.low[s],
        every.high[s],
        every.is_required[s],
        every.rate_price[s],
        every.power_price[s],
        every.reward[s],
    )


@inlined
def level_above(channel: Channel, link: int, power: float) -> float:
    """The lowest level that reaches `power`; inf if there is none."""
    if not channel.levels.shape[1]:
        return power
    for level in range(channel.levels.shape[1]):
        if channel.levels[link, level] >= power:
            return float(channel.levels[link, level])
    return math.inf


@inlined
def level_below(channel: Channel, link: int, power: float) -> float:
    """The highest level within `power`; -1 if there is none."""
    if not channel.levels.shape[1]:
        return power
    for level in range(channel.levels.shape[1] - 1, -1, -1):
        if channel.levels[link, level] <= power:
            return float(channel.levels[link, level])
    return -1.0


@_compiled
def find_interference(channel: Channel, power: Floats, interference: Floats) -> None:
    for victim in range(len(power)):
        interference[victim] = 1.0
    for link in range(len(power)):
        sent = power[link]
        if sent > 0:
            for victim in range(len(power)):
                interference[victim] += channel.inr[link, victim] * sent


@inlined
def set_power(channel: Channel, power: Floats, interference: Floats, link: int, new: float) -> None:
    change = new - power[link]
    power[link] = new
    for victim in range(len(power)):
        interference[victim] = max(interference[victim] + channel.inr[link, victim] * change, 1.0)


@_compiled
def settled_value(channel: Channel, power: Floats, interference: Floats) -> float:
    """Raise each link to its target, or switch it off, as Foschini and Miljanic do. -inf if that fails."""
    overshoot = FIRST_OVERSHOOT
    for _ in range(MAX_PASSES):
        is_settled = True
        for link in range(len(power)):
            if (
                power[link] > 0
                and power[link] * channel.snr[link] < channel.target[link] * interference[link]
            ):
                needed = channel.target[link] * interference[link] / channel.snr[link]
                new = level_above(
                    channel, link, min(needed * (1 + overshoot), max(needed, channel.high[link]))
                )
                if new > channel.high[link] and channel.is_required[link]:
                    return -math.inf
                set_power(channel, power, interference, link, new if new <= channel.high[link] else 0.0)
                is_settled = False
        if is_settled:
            return _value(channel, power, interference)
        overshoot = min(3 * overshoot, MAX_OVERSHOOT)
    return -math.inf


@inlined
def log1p(x: float) -> float:
    """The plain logarithm is twice as fast, and is accurate to 1e-13 from here on."""
    return math.log(1 + x) if x > 1e-3 else math.log1p(x) if x > 0 else 0.0


@inlined
def log_of_ratio(a: float, b: float) -> float:
    """ln(a / b), to 1e-8. Unlike a call to the library, it lets a loop use vector instructions."""
    bits = np.float64(b).view(np.int64)
    doublings = (np.float64(a).view(np.int64) - bits + (1 << 51)) >> 52  # from the floats' exponents
    near_a = np.int64(bits + (doublings << 52)).view(np.float64)
    x = (a - near_a) / (a + near_a)
    square = x * x
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9))))  # of 2 artanh x
    return float(np.int32(doublings) * math.log(2) + x * series)


@inlined
def rate_slope(channel: Channel, link: int, power: float, interference: float) -> float:
    """How fast the link's rate falls as its interference rises."""
    signal = channel.snr[link] * power
    return float(signal / (interference * (interference + signal)))


@inlined
def water_filling(channel: Channel, link: int, price: float, interference: float) -> float:
    """The power, of any sign, up to which the link's rate earns more than `price`. λ must not be negative."""
    return (
        float(channel.rate_price[link] / price - interference / channel.snr[link]) if price > 0 else math.inf
    )


@inlined
def _value(channel: Channel, power: Floats, interference: Floats) -> float:
    value = 0.0
    for link in range(len(power)):
        if power[link] > 0:
            rate = log1p(channel.snr[link] * power[link] / interference[link])
            value += channel.rate_price[link] * rate + channel.reward[link]
            value -= channel.power_price[link] * power[link]
        elif channel.is_required[link]:
            return -math.inf
    return value
