"""The Pareto front, with each method's plan beside it."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dcp_alloc.plots import style
from dcp_alloc.results.front import Front
from dcp_alloc.results.result import Result


def front(points: Front, results: Iterable[Result] = (), ax: Axes | None = None) -> Axes:
    """The front as fairness against kept channels. Each of `results` is added, labelled with its method."""
    ax = style.axes(ax)
    name = "Pareto front" if points.complete else "best front found"
    ax.plot(
        [p.kept for p in points],
        [p.fairness for p in points],
        ".-",
        color=style.GREY,
        linewidth=0.8,
        ms=5,
        label=name,
    )
    balanced = points.choose()
    ax.plot(balanced.kept, balanced.fairness, "*", color="black", ms=9, label="balanced", zorder=4)
    for result, look in zip(results, style.series(), strict=False):
        left_out = len(result.unserved) - len(balanced.unserved)
        label = result.method + (f" ({left_out} more unserved)" if left_out > 0 else "")
        ax.plot(
            result.kept, result.fairness, ms=11, fillstyle="none", mew=1.5, linestyle="", label=label, **look
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=style.KEPT, ylabel=style.FAIRNESS)
    # It has a frame, so that its marks are not read as plans.
    ax.legend(loc="upper right", labelspacing=0.7, fontsize=9)
    return ax
