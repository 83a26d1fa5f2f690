"""The best powers of one channel, with a proof: a depth-first branch and bound on boxes of powers."""

import math

import numpy as np

from dcp_alloc.power import box as box_module
from dcp_alloc.power import channel as channel_module
from dcp_alloc.power import coordinate_ascent, reduction, separable
from dcp_alloc.power.box import (
    OFF,
    ON,
    UNDECIDED,
    Box,
    Workspace,
    find_harm,
    switch_on,
    write_root,
)
from dcp_alloc.power.channel import (
    FAINT,
    Channel,
    level_above,
    level_below,
    log1p,
)
from dcp_alloc.power.coordinate_ascent import MAX_SWEEPS, climb, copy, made_feasible
from dcp_alloc.power.reduction import bound_by_scale, follows_slopes, meets_targets
from dcp_alloc.power.separable import cut_off, separable_bound
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.search.kernel_data import StopFlag
from dcp_alloc.support.arrays import Floats

# Of reducing and bounding, in each node.
PASSES = 3
# The powers that attain a bound are tried as an incumbent in one of this many nodes.
TRIAL_PERIOD = 4
# The share of the tolerance that is left once the incumbent has improved.
LEAST_TOLERANCE = 0.5
# Weights for branching. A link with no price on its rate still matters through its target.
LEAST_WEIGHT = 0.02
MAX_WEIGHT = 20.0
# A box whose branching score is below this is a point.
LEAST_SCORE = 1e-27
# A link's range is split at this share of the range of its own rate.
SPLIT = 0.6
# In nats. An undecided link with no more range than this is split into off and on.
NARROW_RANGE = 0.01

_compiled = compiler(channel_module, box_module, coordinate_ascent, reduction, separable)


@_compiled
def maximise(
    channel: Channel, best: Floats, value: float, tolerance: float, stop: StopFlag, work: Workspace
) -> tuple[float, float]:
    """From the incumbent `best` and its value, to a bound and the new value. `best` is overwritten.

    Unless the search is stopped, the bound is `tolerance` above the first value, or a share of that above the
    last, whichever is more.
    """
    stack = work.stack
    write_root(channel, Box(stack.state[0], stack.low[0], stack.high[0]))
    work.parent_bound[0] = math.inf
    cutoff = value + tolerance
    unresolved = -math.inf  # the greatest bound of the boxes that were not searched
    top = nodes = 0
    while top >= 0:
        box = Box(stack.state[top], stack.low[top], stack.high[top])
        bound = work.parent_bound[top]
        if not stop[0] or bound == math.inf:
            bound = min(bound, _shrunk_bound(channel, box, cutoff, work))
        if bound <= cutoff:
            top -= 1
            continue
        link = -1 if stop[0] or top + 1 == len(work.parent_bound) else _branching_link(channel, box, work)
        is_tried = not stop[0] and (link < 0 or nodes % TRIAL_PERIOD == 0)
        nodes += 1
        if is_tried and made_feasible(channel, work.point, work.scratch[0]) > value:
            found = climb(channel, work.point, tolerance / 10, MAX_SWEEPS, stop, work.scratch)
            if found > value:
                value = found
                cutoff = max(cutoff, value + LEAST_TOLERANCE * tolerance)
                copy(work.point, best)
        if link < 0:
            unresolved = max(unresolved, bound)
            top -= 1
            continue
        work.parent_bound[top] = work.parent_bound[top + 1] = bound
        top += 1
        _split(channel, box, Box(stack.state[top], stack.low[top], stack.high[top]), link, work)
    return max(unresolved, cutoff), value


@_compiled
def _shrunk_bound(channel: Channel, box: Box, cutoff: float, work: Workspace) -> float:
    """It holds for what is left of the box. What was cut off has no optimum above `cutoff`."""
    bound = math.inf
    for done in range(PASSES):
        if not (meets_targets(channel, box, work) and follows_slopes(channel, box, work)):
            return -math.inf
        bound = separable_bound(channel, box, work)
        if bound <= cutoff or done + 1 == PASSES:
            break
        cut_off(channel, box, bound - cutoff, work)
        if bound_by_scale(channel, box, work) <= cutoff:
            return -math.inf
    return bound


@_compiled
def _branching_link(channel: Channel, box: Box, work: Workspace) -> int:
    """The one whose range matters most, to its own value and to the others'. -1 if the box is a point."""
    links = len(box.state)
    scale = FAINT
    for link in range(links):
        if box.state[link] != OFF:
            scale = max(scale, abs(channel.rate_price[link]))
    for victim in range(links):
        work.most_slope[victim] = 0.0
        if box.state[victim] == OFF or box.high[victim] == 0:
            continue
        least = work.least_interference[victim]
        rise = max(work.most_interference[victim] - least, FAINT)
        signal = channel.snr[victim] * box.high[victim]
        loss = log1p(signal * rise / (least * (least + rise + signal)))
        work.most_slope[victim] = _weight(channel, victim, scale) * loss / rise
    find_harm(channel, work.most_slope, work.most_harm)
    chosen = -1
    best_score = LEAST_SCORE
    for link in range(links):
        least = box.low[link] if box.state[link] == ON else 0.0
        if box.state[link] == OFF or (box.state[link] == ON and least == box.high[link]):
            continue
        unit = work.least_interference[link] / channel.snr[link]
        own = _weight(channel, link, scale) * log1p((box.high[link] - least) / (unit + least))
        harm = (box.high[link] - least) * work.most_harm[link]
        if box.state[link] == UNDECIDED:
            own += LEAST_WEIGHT + min(abs(channel.reward[link]) / scale, MAX_WEIGHT)
            for other in range(links):
                if channel.conflict[link, other] and box.state[other] != OFF:
                    harm += min(abs(work.term[other]) / scale, MAX_WEIGHT) + LEAST_WEIGHT
        if own * harm**2 > best_score:
            best_score = own * harm**2
            chosen = link
    return chosen


@inlined
def _weight(channel: Channel, link: int, scale: float) -> float:
    return float(abs(channel.rate_price[link]) / scale + LEAST_WEIGHT)


@_compiled
def _split(channel: Channel, lower: Box, upper: Box, link: int, work: Workspace) -> None:
    """By the link's own rate; or into off and on, if most of its value comes with being on."""
    for each in range(len(lower.state)):
        upper.state[each] = lower.state[each]
        upper.low[each] = lower.low[each]
        upper.high[each] = lower.high[each]
    switch_on(channel, upper, link)
    unit = work.least_interference[link] / channel.snr[link]
    low, high = lower.low[link], lower.high[link]
    price = abs(channel.rate_price[link])
    of_being_on = abs(channel.reward[link]) + price * math.log1p(low / unit)
    rate_range = math.log1p((high - low) / (unit + low))
    if lower.state[link] == UNDECIDED and 2 * of_being_on >= price * (rate_range - NARROW_RANGE):
        lower.state[link] = OFF
        return
    middle = low + (unit + low) * math.expm1(SPLIT * rate_range)
    lower.high[link] = level_below(channel, link, middle)
    upper.low[link] = level_above(channel, link, np.nextafter(lower.high[link], math.inf))
