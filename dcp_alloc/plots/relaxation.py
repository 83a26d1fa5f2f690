"""The convex methods at work: Algorithm 1's climb, the relaxed values that it ends with, and their duals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dcp_alloc.plots import style
from dcp_alloc.results.result import Result

if TYPE_CHECKING:
    import pandas as pd
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.errors import InputError

WHO_RELAXES = "the methods convex and paper make them, but for power control only paper does"


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """Relaxed fairness and its AM-GM bound at each step of Algorithm 1, and the fairness after rounding."""
    steps = [
        step for step in result.history if (step.stage, step.round, step.accepted) == ("fairness", 1, True)
    ]
    if not steps:
        raise InputError(f"this result has no steps of Algorithm 1; {WHO_RELAXES}")
    ax = style.axes(ax)
    numbers = np.arange(1, len(steps) + 1)
    looks = style.series()
    ax.plot(numbers, np.array([step.fairness for step in steps]), label="relaxed, (8)", ms=4, **next(looks))
    ax.plot(
        numbers, np.array([step.objective for step in steps]), label="condensed, (12)", ms=4, **next(looks)
    )
    plans = [mark for mark in result.milestones if mark.stage == "fairness" and mark.after != "relaxation"]
    for mark, dashes in zip(plans, (":", "--"), strict=False):
        ax.axhline(
            mark.fairness, color=style.GREY, linestyle=dashes, linewidth=1, label=f"after {mark.after}"
        )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step of Algorithm 1", ylabel=style.FAIRNESS)
    ax.legend(frameon=False)
    return ax


def relaxed_values(result: Result, ax: Axes | None = None) -> Axes:
    """The relaxed use x of every link-channel pair, greatest first. Those that the plan uses are marked."""
    if result.relaxed is None:
        raise InputError(f"this result has no relaxed values; {WHO_RELAXES}")
    ax = ranked(style.axes(ax), result.relaxed.ravel(), result.use.ravel(), "the plan")
    ax.legend(frameon=False, markerscale=1.5)
    return ax


def sensitivities(table: pd.DataFrame, ax: Axes | None = None, *, most: int = 12) -> Axes:
    """Bars for the limits in a model's `sensitivities()` that matter most. `most` is the number of bars."""
    if not {"key", "node", "per_db"} <= set(getattr(table, "columns", ())):
        raise InputError("a table with key, node and per_db is needed, such as model.sensitivities()")
    rows = (
        table.dropna(subset="per_db")
        .sort_values("per_db", key=abs, ascending=False, kind="stable")
        .head(most)
    )
    ax = style.axes(ax)
    labels = [
        f"{key} of {node}" if isinstance(node, str) else key
        for key, node in zip(rows["key"], rows["node"], strict=True)
    ]
    bars = ax.barh(
        range(len(rows)),
        rows["per_db"],
        color=[style.BLUE if gain > 0 else style.VERMILION for gain in rows["per_db"]],
    )
    ax.bar_label(bars, fmt="%+.3g", padding=3, fontsize=8)
    ax.axvline(0, color=style.GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), labels)
    ax.use_sticky_edges = False
    ax.margins(x=0.15, y=0.03)
    ax.invert_yaxis()
    ax.set_xlabel("change in the relaxed objective if the limit rises by 1 dB")
    return ax


def ranked(ax: Axes, x: Floats, chosen: Mask, name: str) -> Axes:
    order = np.argsort(-x, kind="stable")
    rank = np.argsort(order) + 1
    area = 16 if len(x) <= 200 else 7
    ax.scatter(
        rank[chosen], x[chosen], area, style.BLUE, marker="o", linewidths=0, label=f"in {name}", zorder=3
    )
    ax.scatter(
        rank[~chosen], x[~chosen], area, style.ORANGE, marker="x", linewidths=0.7, label=f"not in {name}"
    )
    ax.set(xlabel="pair of link and channel, by rank", ylabel="relaxed value $x$", ylim=(-0.04, 1.04))
    return ax
