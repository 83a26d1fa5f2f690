"""What reliability costs."""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes

from dcp_alloc.model.objectives import mean_channels
from dcp_alloc.plots import style
from dcp_alloc.results.result import Result
from dcp_alloc.support.errors import InputError


def reliability(
    results: Iterable[Result], measured: Iterable[float | None] | None = None, ax: Axes | None = None
) -> Axes:
    """What a fade margin costs: the share of assignments that hold, against the mean channels per link.

    Args:
        results: Results for the same network at several values of `reliability`.
        measured: For each result, the share that held on a later survey, as `judge` gives it.
    """
    results = list(results)
    if not results or any(result.holds is None for result in results):
        raise InputError("this needs plans of networks whose fading is known, from repeats or fading_db")
    shares = {"expected": [result.holds for result in results]}
    if measured is not None:
        shares["measured later"] = list(measured)
        if len(shares["measured later"]) != len(results):
            raise InputError(f"measured needs a share for each of the {len(results)} results")
    ax = style.axes(ax)
    order = np.argsort([result.network.reliability or 0.0 for result in results], kind="stable")
    channels = np.array([mean_channels(result.served_weight, result.fairness) for result in results])
    for (name, share), look in zip(shares.items(), style.series(), strict=False):
        ax.plot(channels[order], 100 * np.array(share, dtype=np.float64)[order], label=name, **look)

    fewest = min(len(result.unserved) for result in results)
    for result, at in zip(results, channels, strict=True):
        asked = result.network.reliability
        lost = len(result.unserved) - fewest
        name = "no margin" if asked is None else f"{asked:g}"
        if lost > 0:
            name += f"\n{lost} fewer served"
        place = at, 100 * (result.holds or 0.0)
        ax.annotate(name, place, (-4, -5), textcoords="offset points", ha="right", va="top", fontsize=8)
    ax.margins(x=0.15)
    ax.set(
        xlabel="channels a link (weighted geometric mean)", ylabel="assignments that hold (%)", ylim=(0, 104)
    )
    ax.legend(frameon=False, loc="lower left")
    return ax
