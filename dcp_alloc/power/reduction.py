"""Range reduction: a box loses the powers that miss a target, and those at which no optimum can be."""

import math

from dcp_alloc.power import box as box_module
from dcp_alloc.power import channel as channel_module
from dcp_alloc.power.box import (
    OFF,
    ON,
    Box,
    Workspace,
    find_harm,
    narrow,
)
from dcp_alloc.power.channel import (
    Channel,
    find_interference,
    log1p,
    rate_slope,
    water_filling,
)
from dcp_alloc.search.compiling import compiler

# Of raising the least powers to the targets.
TARGET_PASSES = 30

_compiled = compiler(channel_module, box_module)


@_compiled
def meets_targets(channel: Channel, box: Box, work: Workspace) -> bool:
    """Shrink by the targets, and find the ranges of interference. False if nothing is left."""
    links = len(box.state)
    least, most = work.least_interference, work.most_interference
    for _ in range(TARGET_PASSES):
        for link in range(links):
            work.least_power[link] = box.low[link] if box.state[link] == ON else 0.0
        find_interference(channel, work.least_power, least)
        has_risen = False
        for link in range(links):
            before = box.low[link]
            if box.state[link] != OFF and before * channel.snr[link] <= channel.target[link] * least[link]:
                needed = channel.target[link] * least[link] / channel.snr[link]
                if not narrow(channel, box, link, needed, math.inf):
                    return False
                has_risen |= box.state[link] == ON and box.low[link] > 1.01 * before
        if not has_risen:
            break
    for link in range(links):
        work.most_power[link] = 0.0 if box.state[link] == OFF else box.high[link]
    find_interference(channel, work.most_power, most)
    for victim in range(links):
        signal = channel.snr[victim] * box.high[victim]
        if box.state[victim] == ON and signal < channel.target[victim] * most[victim]:
            room = signal / channel.target[victim] - least[victim]
            for link in range(links):
                inr = channel.inr[link, victim]
                is_heard = box.state[link] != OFF and inr > 0
                if is_heard and not narrow(channel, box, link, 0.0, work.least_power[link] + room / inr):
                    return False
    return True


@_compiled
def follows_slopes(channel: Channel, box: Box, work: Workspace) -> bool:
    """Keep only the powers from which an optimum could not gain by moving. False if nothing is left.

    Lowering a power breaks no target but the link's own. Raising one needs every other target to be slack.
    """
    if channel.levels.shape[1]:
        return True
    links = len(box.state)
    least, most = work.least_interference, work.most_interference
    are_slack = True
    for victim in range(links):
        price = channel.rate_price[victim]
        gentle = price * rate_slope(channel, victim, work.least_power[victim], most[victim])
        steep = price * rate_slope(channel, victim, work.most_power[victim], least[victim])
        work.least_slope[victim] = min(gentle, steep)
        work.most_slope[victim] = max(gentle, steep)
        if box.state[victim] != OFF and channel.target[victim] > 0:
            are_slack &= channel.snr[victim] * box.low[victim] > channel.target[victim] * most[victim]
    find_harm(channel, work.least_slope, work.least_harm)
    if are_slack:
        find_harm(channel, work.most_slope, work.most_harm)
    for link in range(links):
        if box.state[link] == OFF or box.high[link] == 0:
            continue
        least_price = channel.power_price[link] + work.least_harm[link]
        low = 0.0
        high = max(channel.low[link], channel.target[link] * most[link] / channel.snr[link])
        if channel.rate_price[link] > 0:
            high = max(high, water_filling(channel, link, least_price, least[link]))
            if are_slack:
                most_price = channel.power_price[link] + work.most_harm[link]
                low = min(channel.high[link], water_filling(channel, link, most_price, most[link]))
        elif least_price < 0:
            high = math.inf
        if not narrow(channel, box, link, low * (1 - 1e-9), high * (1 + 1e-9)):
            return False
    return True


@_compiled
def bound_by_scale(channel: Channel, box: Box, work: Workspace) -> float:
    """A bound on the optima in a box where no power is at its limit; else inf.

    All powers could then rise together, which breaks no target. Each link would gain λ SINR / (1 + SINR) / I.
    At an optimum that is at most the cost of all the power, which limits the link's SINR.
    """
    cost = 0.0
    for link in range(len(box.state)):
        if box.state[link] != OFF:
            is_at_limit = box.high[link] >= channel.high[link] * (1 - 1e-9)
            if is_at_limit or channel.rate_price[link] < 0 or channel.levels.shape[1]:
                return math.inf
            cost += max(channel.power_price[link], 0.0) * box.high[link]
    bound = 0.0
    for link in range(len(box.state)):
        if box.state[link] == OFF:
            continue
        price = channel.power_price[link]
        term = channel.reward[link] - price * (box.low[link] if price > 0 else box.high[link])
        if channel.rate_price[link] > 0:
            signal = channel.snr[link] * box.high[link]
            by_signal = cost * signal / channel.rate_price[link]  # since I <= signal / SINR
            by_interference = cost * work.most_interference[link] / channel.rate_price[link]
            sinr = min(
                signal / work.least_interference[link],
                (by_signal + math.sqrt(by_signal * (by_signal + 4))) / 2,
            )
            if by_interference < 1:
                sinr = min(sinr, by_interference / (1 - by_interference))
            term += channel.rate_price[link] * log1p(sinr)
        bound += term if box.state[link] == ON else max(term, 0.0)
    return bound
