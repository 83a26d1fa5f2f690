"""From a fractional x to a valid plan: greedy rounding, a greedy completion, and a repair for admission."""

import heapq

import numpy as np

from dcp_alloc.model.feasibility import Scaled, powers_of_valid, shareable, with_pair
from dcp_alloc.model.formulation import BlackBox
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock


def greedy_rounding(
    scaled: Scaled, black_box: BlackBox | None, priority: Floats, fixed: Mask, *, wanted: Mask | None = None
) -> Mask:
    """Add each pair that fits, from the highest priority down. One conflict then stops no other pair.

    Args:
        wanted: Pairs to add even if they make a user-defined objective worse.
    """
    power = powers_of_valid(scaled, fixed)
    for flat in np.argsort(-priority, axis=None, kind="stable")[: np.count_nonzero(priority)]:
        link, channel = divmod(int(flat), priority.shape[1])
        if not power[link, channel]:
            power = _with_pair_if_good(
                scaled, black_box, power, link, channel, wanted=wanted is not None and wanted[link, channel]
            )
    return power > 0


def plan_from(scaled: Scaled, black_box: BlackBox | None, x: Floats, clock: Clock) -> Mask:
    """A valid plan near x. An x of zeros and ones loses only what does not fit, and gains only admissions."""
    if ((x == 0) | (x == 1)).all():
        # A plan can meet the user's constraints though no part of it does, so they are judged later.
        use = greedy_rounding(scaled, None, x * scaled.network.weight[:, None], scaled.empty())
    else:
        use = filled(scaled, black_box, greedy_rounding(scaled, black_box, x, scaled.empty()))
    return repaired(scaled, black_box, use, x, clock)


def filled(scaled: Scaled, black_box: BlackBox | None, use: Mask) -> Mask:
    """Add what still fits, also pairs that were pruned: each time for the link that gains most fairness."""
    power = powers_of_valid(scaled, use)
    weight = scaled.network.weight
    fits = shareable(scaled, use, scaled.usable)
    options = [
        _promising(scaled, black_box, power, link, np.flatnonzero(row)).tolist()
        for link, row in enumerate(fits)
    ]

    def heap_entry(link: int) -> tuple[float, int]:
        return -weight[link] * np.log1p(1 / (np.count_nonzero(power[link]) + 1e-9)), link

    queue = sorted(heap_entry(link) for link, channels in enumerate(options) if channels)
    while queue:
        link = heapq.heappop(queue)[1]
        power = _with_pair_if_good(scaled, black_box, power, link, options[link].pop())
        if options[link]:
            heapq.heappush(queue, heap_entry(link))
    return power > 0


def repaired(scaled: Scaled, black_box: BlackBox | None, use: Mask, x: Floats, clock: Clock) -> Mask:
    """Give each link that was left out its best channel by x on which no other link loses its last one."""
    for link in np.argsort(-scaled.network.weight, kind="stable"):
        for channel in np.lexsort((scaled.power_alone[link], -x[link])):
            if use[link].any() or not scaled.to_serve[link] or clock.stop_if_expired():
                break
            counts = use.sum(axis=1)
            other_channels = use & (np.arange(use.shape[1]) != channel)
            # Links with the fewest channels come first.
            priority = np.where(use & ~other_channels, 1 / np.maximum(counts, 1)[:, None], 0.0)
            priority[link, channel] = 2.0
            refilled = greedy_rounding(scaled, black_box, priority, other_channels, wanted=use)
            if refilled[link, channel] and refilled[counts > 0].any(axis=1).all():
                use = refilled
    return use


def _promising(scaled: Scaled, black_box: BlackBox | None, power: Floats, link: int, channels: Ints) -> Ints:
    """Without the channels that would lower a user-defined objective even with no interference."""
    if black_box is None or not power[link].any():
        return channels
    plans = np.repeat(power[None], len(channels) + 1, axis=0)
    plans[np.arange(len(channels)), link, channels] = scaled.power_alone[link, channels]
    violation, value = black_box.guide(plans)
    return np.asarray(channels[(violation[-1] > 0) | (value[:-1] >= value[-1])])


def _with_pair_if_good(
    scaled: Scaled,
    black_box: BlackBox | None,
    power: Floats,
    link: int,
    channel: int,
    *,
    wanted: bool = False,
) -> Floats:
    """The powers with the pair, if it fits and does no harm by what the user has defined; else `power`."""
    more = with_pair(scaled, power, link, channel)
    if more is None or black_box is None:
        return power if more is None else more
    (violation, new_violation), (value, new_value) = black_box.guide(np.array([power, more]))
    if new_violation != violation:
        return more if new_violation < violation else power
    admits_the_link = scaled.to_serve[link] and not power[link].any()
    return more if wanted or admits_the_link or new_value >= value else power
