"""Greedy rounding, in place of steps 3 and 4 of Algorithm 2; then a greedy completion, and a repair."""

import heapq

import numpy as np

from dcp_alloc.convex.algorithms.rounding import addable_pairs
from dcp_alloc.model.feasibility import Scaled, least_powers, powers_of_valid, with_pair
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock


def greedy_rounding(scaled: Scaled, priority: Floats, fixed: Mask) -> Mask:
    """Add each pair that fits, from the highest priority down. One conflict then stops no other pair."""
    power = least_powers(scaled, fixed)
    if power is None:
        return fixed
    for flat in np.argsort(-priority, axis=None, kind="stable")[: np.count_nonzero(priority)]:
        link, channel = divmod(int(flat), priority.shape[1])
        if not power[link, channel] and (more := with_pair(scaled, power, link, channel)) is not None:
            power = more
    return power > 0


def filled(scaled: Scaled, use: Mask) -> Mask:
    """Add what still fits, also pairs that were pruned: each time for the link that gains most fairness."""
    power = powers_of_valid(scaled, use)
    weight = scaled.network.weight
    options = [np.flatnonzero(row).tolist() for row in addable_pairs(scaled, use)]

    def heap_entry(link: int) -> tuple[float, int]:
        return -weight[link] * np.log1p(1 / (np.count_nonzero(power[link]) + 1e-9)), link

    queue = sorted(heap_entry(link) for link, channels in enumerate(options) if channels)
    while queue:
        link = heapq.heappop(queue)[1]
        if (more := with_pair(scaled, power, link, options[link].pop())) is not None:
            power = more
        if options[link]:
            heapq.heappush(queue, heap_entry(link))
    return power > 0


def repaired(scaled: Scaled, use: Mask, x: Floats, clock: Clock) -> Mask:
    """Give each link that was left out its best channel by x on which no other link loses its last one."""
    for link in np.argsort(-scaled.network.weight, kind="stable"):
        for channel in np.argsort(-x[link], kind="stable"):
            if use[link].any() or clock.expired():
                break
            counts = use.sum(axis=1)
            other_channels = use & (np.arange(use.shape[1]) != channel)
            priority = np.where(
                use & ~other_channels, 1 / np.maximum(counts, 1)[:, None], 0.0
            )  # fewest channels first
            priority[link, channel] = 2.0
            refilled = greedy_rounding(scaled, priority, other_channels)
            if refilled[link, channel] and refilled[counts > 0].any(axis=1).all():
                use = refilled
    return use
