"""A simulation over time."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dcp_alloc.plots import style
from dcp_alloc.support.errors import check_choice

if TYPE_CHECKING:
    from dcp_alloc.studies.simulation import Simulation

LABELS = {
    "handoffs": "handoffs (channels)",
    "fairness": style.FAIRNESS,
    "mean_channels": "channels a link\n(weighted geometric mean)",
    "objective": "objective",
    "sum_rate": "sum rate (bit/s/Hz)",
    "min_rate": "least rate (bit/s/Hz)",
}


def timeline(simulation: Simulation, measure: str = "handoffs", ax: Axes | None = None) -> Axes:
    """Each policy's "handoffs", "fairness" or "mean_channels" by epoch. Forced handoffs are dotted.

    A simulation with an objective also has "objective", "sum_rate" and "min_rate".
    """
    frame = simulation.to_frame()
    measure = check_choice("measure", measure, [name for name in LABELS if name in frame])
    ax = style.axes(ax, (7, 3.4))
    for (policy, rows), look in zip(frame.groupby("policy", sort=False), style.series(), strict=False):
        name = policy if policy[0].isalpha() else f"trade-off {policy}"
        ax.plot(rows["epoch"], rows[measure], ms=4, linewidth=1.3, label=name, **look)
        if measure == "handoffs":
            ax.plot(rows["epoch"], rows["forced"], ":", ms=3, fillstyle="none", linewidth=1, **look)
    if measure == "handoffs":
        ax.plot([], [], ":", color=style.GREY, label="of which forced")
        ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="epoch", ylabel=LABELS[measure])
    ax.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, fontsize=9)
    return ax
