"""Algorithm 2: round, fix what was rounded up, solve again for the rest, and repeat."""

import bisect
from collections.abc import Callable

import numpy as np

from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.runner import Runner
from dcp_alloc.convex.subproblems import Subproblem
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled, joined, least_powers, powers_of_valid

# Table 1.
XI = 0.9999
ZETA = 0.0001

# Before its last round, `convex` fixes only pairs above this. The rest get another solve.
CONFIDENT = 0.25


def rounding(
    goal: Subproblem,
    scaled: Scaled,
    x: Floats,
    resolve: Callable[[Pairs, Floats], Floats | None],
    runner: Runner,
) -> Mask:
    """A valid choice of channels from the relaxed x. `resolve` is step 2, for the pairs that are left."""
    settings = runner.settings
    fixed = scaled.empty()
    for next_round in range(2, settings.max_rounds + 1):
        if settings.mended:
            rounded = in_order(scaled, goal.claims(scaled.network, x) * (x > CONFIDENT), fixed)
        else:
            rounded = by_threshold(scaled, x, fixed)  # steps 3 and 4
        # Steps 5, 6 and 8. A round only adds pairs, so the last is the best, and int_sol can move only if
        # the pairs do. Comparing them also notices a link's first channel, which adds ln 1 = 0 to f1.
        if (rounded == fixed).all() or runner.out_of_time(0):
            break
        fixed = rounded  # step 7
        free = still_fit(scaled, fixed)
        runner.round = next_round
        again = resolve(Pairs(scaled, free, fixed), x) if free.any() else None
        if again is None:
            break
        x = again
    else:
        if not settings.mended:  # `convex` means to stop here
            runner.note(f"{goal.stage}: the rounding stopped at its cap of {settings.max_rounds} rounds")
    runner.round = 1
    if not settings.mended:
        return by_threshold(scaled, x, fixed)
    return repair(scaled, in_order(scaled, goal.claims(scaled.network, x), fixed), x, runner.clock)


def by_threshold(scaled: Scaled, x: Floats, fixed: Mask) -> Mask:
    """Steps 3 and 4: round up within ξ of 1, and lower ξ by ζ until the least powers exist.

    Feasibility is monotone in ξ, so bisection finds the same ξ as the printed loop.
    """
    steps = range(round(XI / ZETA) + 1)

    def rounded(step: int) -> Mask:
        return fixed | (np.abs(x - 1.0) <= XI - step * ZETA)

    first = bisect.bisect_left(steps, True, key=lambda step: least_powers(scaled, rounded(step)) is not None)
    return rounded(first) if first in steps else fixed


def in_order(scaled: Scaled, x: Floats, fixed: Mask) -> Mask:
    """Add each pair that fits, from the greatest x down, so that one clash sets no bar for the rest."""
    power = powers_of_valid(scaled, fixed)
    for flat in np.argsort(-x, axis=None, kind="stable")[: np.count_nonzero(x)]:
        link, channel = divmod(int(flat), x.shape[1])
        if not power[link, channel] and (more := joined(scaled, power, link, channel)) is not None:
            power = more
    return power > 0


def repair(scaled: Scaled, use: Mask, x: Floats, clock: Clock) -> Mask:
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


def still_fit(scaled: Scaled, fixed: Mask) -> Mask:
    """The pairs that could each be added to `fixed`. The rest are ruled out, and leave the problem."""
    power = powers_of_valid(scaled, fixed)
    free = scaled.usable & ~fixed & ~(scaled.exclusive @ fixed)
    for link, channel in np.argwhere(free):
        free[link, channel] = joined(scaled, power, link, channel) is not None
    return free
