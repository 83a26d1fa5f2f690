"""A node of the branch and bound on one channel's powers, and the arrays that it is worked on in.

Each link is on, off or undecided, and has a range for its power if it is on. So each interference lies
between a least and a greatest value.
"""

from typing import NamedTuple

import numpy as np

from dcp_alloc.power import channel as channel_module
from dcp_alloc.power import coordinate_ascent
from dcp_alloc.power.channel import Channel, level_above, level_below
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.support.arrays import Floats, Ints

UNDECIDED, ON, OFF = range(3)
# The ends of the chords of `separable`, as shares of the way from a link's least power to its greatest.
BREAKPOINTS = (0.0, 0.1, 1.0)
CHORDS = len(BREAKPOINTS) - 1

_compiled = compiler(channel_module)


class Box(NamedTuple):
    """Of one node, (links,) each. With a first axis more, it is the stack of open nodes."""

    state: Ints
    low: Floats
    high: Floats


class Workspace(NamedTuple):
    """Vectors run over the links."""

    stack: Box
    parent_bound: Floats  # (depth,)
    least_power: Floats  # 0 unless the link is on
    most_power: Floats
    least_interference: Floats
    most_interference: Floats
    least_slope: Floats  # of a victim's loss in its interference
    most_slope: Floats
    least_harm: Floats  # of a link's power
    most_harm: Floats
    term: Floats  # of the bound, if the link is on
    point: Floats  # the powers that attain the bound
    # These have a row for each chord.
    loss: Floats  # a victim's, at the chord's end, for each unit of the range of its interference
    chord_harm: Floats
    chord_price: Floats  # of power, with the harm
    chord_cost: Floats  # the rest of the harm
    chord_term: Floats
    scratch: Floats

    @classmethod
    def blank(cls, links: int) -> "Workspace":
        depth = min(100 * links, 2000)
        stack = Box(np.zeros((depth, links), dtype=np.int64), *np.zeros((2, depth, links)))
        by_link, by_chord = np.zeros((10, links)), np.zeros((5, CHORDS, links))
        scratch = np.zeros((coordinate_ascent.ROWS, links))
        return cls._make([stack, np.zeros(depth), *by_link, *by_chord, scratch])


@_compiled
def write_root(channel: Channel, box: Box) -> None:
    """A link that loses nothing by being on with no power is on."""
    for link in range(len(box.state)):
        box.low[link] = channel.low[link]
        box.high[link] = level_below(channel, link, channel.high[link])
        is_free = channel.reward[link] >= 0 and channel.target[link] == 0 and channel.low[link] == 0
        for other in range(len(box.state)):
            is_free &= not channel.conflict[link, other]
        box.state[link] = OFF if channel.high[link] <= 0 else UNDECIDED
        if is_free and channel.high[link] > 0 and not channel.levels.shape[1]:
            box.state[link] = ON
    for link in range(len(box.state)):
        if channel.is_required[link]:
            switch_on(channel, box, link)


@inlined
def switch_on(channel: Channel, box: Box, link: int) -> None:
    box.state[link] = ON
    for other in range(len(box.state)):
        if channel.conflict[link, other]:
            box.state[other] = OFF


@inlined
def narrow(channel: Channel, box: Box, link: int, low: float, high: float) -> bool:
    """A link that is left with no power goes off. False if it had to be on."""
    box.low[link] = level_above(channel, link, max(box.low[link], low))
    box.high[link] = level_below(channel, link, min(box.high[link], high))
    if box.low[link] > box.high[link] and box.state[link] == UNDECIDED:
        box.state[link] = OFF
    return bool(box.low[link] <= box.high[link] or box.state[link] == OFF)


@_compiled
def find_harm(channel: Channel, slope: Floats, harm: Floats) -> None:
    """Of each link's power, from the slope of each victim's loss in its interference."""
    for link in range(len(harm)):
        harm[link] = 0.0
    for victim in range(len(harm)):
        of_victim = slope[victim]
        if of_victim != 0:
            for link in range(len(harm)):
                harm[link] += channel.heard[victim, link] * of_victim
