"""Solvers side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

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

    A run that did not converge has no such time. It gets a grey band across the plot, with its status.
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
    rows = np.arange(len(runs))
    seconds = runs["setup"] + runs["solve"]
    right_edge = 1.2 * seconds.max() or 1
    converged = (runs["trouble"] == "").to_numpy()
    setup, solve = runs["setup"][converged], runs["solve"][converged]
    ax.barh(rows[converged], setup, color=style.ORANGE)
    bars = ax.barh(rows[converged], solve, left=setup, color=style.BLUE)
    ax.bar_label(bars, [f"{each:.3g} s" for each in seconds[converged]], padding=3, fontsize=8)
    bands = ax.barh(rows[~converged], right_edge, color="0.9")
    endings = [
        f"did not converge: {trouble.replace('_', ' ')} after {each:.3g} s"
        for trouble, each in zip(runs["trouble"][~converged], seconds[~converged], strict=True)
    ]
    ax.bar_label(bands, endings, label_type="center", fontsize=8)
    names = [f"{solver}, {mode.upper()}, {'warm' if warm else 'cold'}" for solver, mode, warm in runs.index]
    ax.set_yticks(rows, names)
    ax.invert_yaxis()
    ax.set(xlabel="time for Algorithm 1 (s)", ylabel="run", xlim=(0, right_edge))
    parts = [Patch(color=style.ORANGE, label="set-up"), Patch(color=style.BLUE, label="solving")]
    ax.legend(handles=parts, frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 1))
    return ax
