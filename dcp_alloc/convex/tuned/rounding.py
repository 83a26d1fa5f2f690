"""Steps 3 and 4 of Algorithm 2 with no threshold: pairs are taken in order of their claims, if they fit."""

import heapq

import numpy as np

from dcp_alloc.convex.rounding import still_fit
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled, joined, least_powers, powers_of_valid


def in_order(scaled: Scaled, claims: Floats, fixed: Mask) -> Mask:
    """Add each pair that fits, from the greatest claim down, so that one clash sets no bar for the rest."""
    power = least_powers(scaled, fixed)
    if power is None:
        return fixed
    for flat in np.argsort(-claims, axis=None, kind="stable")[: np.count_nonzero(claims)]:
        link, channel = divmod(int(flat), claims.shape[1])
        if not power[link, channel] and (more := joined(scaled, power, link, channel)) is not None:
            power = more
    return power > 0


def filled(scaled: Scaled, use: Mask) -> Mask:
    """Add what still fits, also pairs that were pruned: each time for the link that gains most fairness."""
    power, weight = powers_of_valid(scaled, use), scaled.network.weight
    options = [np.flatnonzero(row).tolist() for row in still_fit(scaled, use)]

    def claim(link: int) -> tuple[float, int]:
        return -weight[link] * np.log1p(1 / (np.count_nonzero(power[link]) + 1e-9)), link

    queue = sorted(claim(link) for link, channels in enumerate(options) if channels)
    while queue:
        link = heapq.heappop(queue)[1]
        if (more := joined(scaled, power, link, options[link].pop())) is not None:
            power = more
        if options[link]:
            heapq.heappush(queue, claim(link))
    return power > 0


def repaired(scaled: Scaled, use: Mask, x: Floats, clock: Clock) -> Mask:
    """Give each link that was left out its best channel by x on which no other link loses its last one."""
    for link in np.argsort(-scaled.network.weight, kind="stable"):
        for channel in np.argsort(-x[link], kind="stable"):
            if use[link].any() or clock.expired():
                break
            counts = use.sum(axis=1)
            emptied = use & (np.arange(use.shape[1]) != channel)
            claims = np.where(use & ~emptied, 1 / np.maximum(counts, 1)[:, None], 0.0)  # the poorest first
            claims[link, channel] = 2.0
            refilled = in_order(scaled, claims, emptied)
            if refilled[link, channel] and refilled[counts > 0].any(axis=1).all():
                use = refilled
    return use
