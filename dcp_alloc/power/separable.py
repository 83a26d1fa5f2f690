"""The bound of a box, which is a sum of one term for each link. docs/rate-bound.md derives it.

- A link's rate is taken at the least interference. If its price is negative, it is taken at the greatest.
- A link also pays for its harm. A victim loses at least what it would at its own least power, and that loss
  is concave in the interference. So each interferer can be charged a share of it, as a concave function of
  its own power. That is replaced by its chords, on each of which the link's best power has a closed form.
"""

import math

from dcp_alloc.power import box as box_module
from dcp_alloc.power import channel as channel_module
from dcp_alloc.power.box import (
    BREAKPOINTS,
    CHORDS,
    OFF,
    ON,
    UNDECIDED,
    Box,
    Workspace,
    find_harm,
    narrow,
    switch_on,
)
from dcp_alloc.power.channel import (
    FAINT,
    Channel,
    level_above,
    level_below,
    log1p,
    water_filling,
)
from dcp_alloc.search.compiling import compiler, inlined

_compiled = compiler(channel_module, box_module)


@_compiled
def separable_bound(channel: Channel, box: Box, work: Workspace) -> float:
    links = len(box.state)
    least, most = work.least_interference, work.most_interference
    for victim in range(links):
        signal = channel.snr[victim] * box.low[victim]
        spread = most[victim] - least[victim]
        loses = box.state[victim] == ON and channel.rate_price[victim] > 0 and signal > 0 and spread > 0
        for chord in range(CHORDS):
            work.loss[chord, victim] = 0.0
            if loses:
                rise = BREAKPOINTS[chord + 1] * spread
                loss = log1p(signal * rise / (least[victim] * (least[victim] + rise + signal)))
                work.loss[chord, victim] = channel.rate_price[victim] * loss / spread
    for chord in range(CHORDS):
        find_harm(channel, work.loss[chord], work.chord_harm[chord])
    bound = 0.0
    for link in range(links):
        work.point[link] = 0.0
        if box.state[link] != OFF:
            power = _best_power(channel, box, link, work)
            if box.state[link] == ON or work.term[link] > 0:
                work.point[link] = max(power, FAINT)
                bound += work.term[link]
    return bound


@inlined
def _best_power(channel: Channel, box: Box, link: int, work: Workspace) -> float:
    """Of a link that is on. Writes its chords and its terms."""
    width = work.most_power[link] - work.least_power[link]
    best_power = harm_at_start = 0.0
    work.term[link] = -math.inf
    for chord in range(CHORDS):
        harm_at_end = work.chord_harm[chord, link]  # for each unit of the width
        slope = (harm_at_end - harm_at_start) / (BREAKPOINTS[chord + 1] - BREAKPOINTS[chord])
        start = work.least_power[link] + BREAKPOINTS[chord] * width
        work.chord_price[chord, link] = channel.power_price[link] + slope
        work.chord_cost[chord, link] = harm_at_start * width - slope * start
        work.chord_term[chord, link] = -math.inf
        harm_at_start = harm_at_end
        first, second = _ends(box, link, chord, work)  # a convex term is greatest at an end
        if first > second or (chord > 0 and width == 0):
            continue
        if channel.rate_price[link] > 0:
            price = work.chord_price[chord, link]
            peak = water_filling(channel, link, price, work.least_interference[link])
            first = second = min(max(peak, first), second)
        first, second = level_below(channel, link, first), level_above(channel, link, second)
        term = _term(channel, link, chord, first, work)
        other = _term(channel, link, chord, second, work) if second > first else -math.inf
        work.chord_term[chord, link] = max(term, other)
        if max(term, other) > work.term[link]:
            work.term[link] = max(term, other)
            best_power = first if term >= other else second
    return best_power


@inlined
def _ends(box: Box, link: int, chord: int, work: Workspace) -> tuple[float, float]:
    """Of the part of a chord that is in the box."""
    least = work.least_power[link]
    width = work.most_power[link] - least
    end = math.inf if chord + 1 == CHORDS else least + BREAKPOINTS[chord + 1] * width
    return max(box.low[link], least + BREAKPOINTS[chord] * width), min(box.high[link], end)


@inlined
def _term(channel: Channel, link: int, chord: int, power: float, work: Workspace) -> float:
    price = channel.rate_price[link]
    interference = work.least_interference[link] if price > 0 else work.most_interference[link]
    earned = price * log1p(channel.snr[link] * power / interference) + channel.reward[link]
    return float(earned - work.chord_price[chord, link] * power - work.chord_cost[chord, link])


@_compiled
def cut_off(channel: Channel, box: Box, slack: float, work: Workspace) -> None:
    """Drop the choices of a link that lower the bound by more than `slack`. Its best choice always stays."""
    for link in range(len(box.state)):
        if box.state[link] == UNDECIDED and work.term[link] < -slack:
            box.state[link] = OFF
        if box.state[link] == OFF or box.low[link] == box.high[link]:
            continue
        needed = (work.term[link] if box.state[link] == ON else max(work.term[link], 0.0)) - slack
        first, last = 0, CHORDS - 1
        while first < last and work.chord_term[first, link] < needed:
            first += 1
        while last > first and work.chord_term[last, link] < needed:
            last -= 1
        low, high = _ends(box, link, first, work)[0], _ends(box, link, last, work)[1]
        rate_price = channel.rate_price[link]
        # Above the low end, the cost is at least what it is there. Below the high end, the rate is at most.
        with_no_rate = (
            channel.reward[link] - work.chord_price[first, link] * low - work.chord_cost[first, link]
        )
        if rate_price > 0 and work.chord_price[first, link] >= 0 and with_no_rate < needed:
            shortfall = needed - _term(channel, link, first, low, work)
            if shortfall > 0:
                unit = work.least_interference[link] / channel.snr[link]
                low += (1 - 1e-9) * (unit + low) * math.expm1(min(shortfall / rate_price, 700.0))
        if rate_price >= 0 and work.chord_price[last, link] > 0 and work.point[link] < high:
            shortfall = needed - _term(channel, link, last, high, work)
            high -= (1 - 1e-9) * max(shortfall, 0.0) / work.chord_price[last, link]
        narrow(channel, box, link, low, high)
    for link in range(len(box.state)):
        if box.state[link] == UNDECIDED and work.term[link] > slack:
            switch_on(channel, box, link)
