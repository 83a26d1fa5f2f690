"""Solvers side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from dcp_alloc.plots import style
from dcp_alloc.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RUN = ["solver", "mode", "warm"]


def size(table: pd.DataFrame) -> tuple[float, float]:
    """Of a figure, in inches."""
    return 6.5, 1.3 + 0.35 * len(table[RUN].drop_duplicates())


def solver_times(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The set-up and solve times in a table of `compare_solvers`, as medians over its repeats.

    A run that did not converge is hatched, and has its status beside it.
    """
    if not {*RUN, "status", "setup_seconds", "solve_seconds"} <= set(getattr(table, "columns", ())):
        raise InputError("a table of compare_solvers is needed")
    runs = table.groupby(RUN, sort=False).agg(
        setup=("setup_seconds", "median"),
        solve=("solve_seconds", "median"),
        trouble=("status", lambda statuses: ", ".join(sorted(set(statuses) - {"converged"}))),
    )
    runs = runs.sort_index(level="solver", sort_remaining=False)
    ax = style.axes(ax, size(table))
    rows = range(len(runs))
    ax.barh(rows, runs["setup"], color=style.ORANGE, label="set-up")
    ax.barh([0], [0], color=style.BLUE, label="solving")  # for the legend, with no hatching
    hatches = ["///" if trouble else "" for trouble in runs["trouble"]]
    bars = ax.barh(
        rows, runs["solve"], left=runs["setup"], color=style.BLUE, edgecolor="white", hatch=hatches
    )
    labels = [
        f"{setup + solve:.3g} s" + (f", {trouble.replace('_', ' ')}" if trouble else "")
        for setup, solve, trouble in runs.itertuples(index=False)
    ]
    ax.bar_label(bars, labels, padding=3, fontsize=8)
    names = [f"{solver}, {mode.upper()}, {'warm' if warm else 'cold'}" for solver, mode, warm in runs.index]
    ax.set_yticks(rows, names)
    ax.invert_yaxis()
    ax.set(xlabel="time for Algorithm 1 (s)", xlim=(0, 1.3 * (runs["setup"] + runs["solve"]).max() or 1))
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax
