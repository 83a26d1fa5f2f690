"""The Pareto front, with each method's plan beside it."""

from collections.abc import Iterable
from operator import attrgetter

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dcp_alloc.plots import style
from dcp_alloc.results.front import Front
from dcp_alloc.results.result import Result


def front(points: Front, results: Iterable[Result] = (), ax: Axes | None = None) -> Axes:
    """The front as fairness, or your objective and its bound, against kept channels.

    Each of `results` is added, labelled with its method.
    """
    ax = style.axes(ax)
    height = attrgetter("objective" if points.has_objective else "fairness")
    kept = [point.kept for point in points]
    name = "Pareto front" if points.complete and not points.has_objective else "best front found"
    ax.plot(kept, list(map(height, points)), ".-", color=style.GREY, linewidth=0.8, ms=5, label=name)
    if bounded := [point for point in points if point.objective_bound is not None]:
        bounds = np.array([(point.kept, point.objective_bound) for point in bounded])
        ax.plot(*bounds.T, "_", color="black", ms=7, label="proved bound")
    balanced = points.choose()
    ax.plot(balanced.kept, height(balanced), "*", color="black", ms=9, label="balanced", zorder=4)
    for result, look in zip(results, style.series(), strict=False):
        left_out = len(result.unserved) - len(balanced.unserved)
        label = result.method + (f" ({left_out} more unserved)" if left_out > 0 else "")
        ax.plot(
            result.kept, height(result), ms=11, fillstyle="none", mew=1.5, linestyle="", label=label, **look
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=style.KEPT, ylabel="objective" if points.has_objective else style.FAIRNESS)
    # It stands outside, so that it hides no point, and its marks are not read as plans.
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), fontsize=9)
    return ax
