"""The network on the ground."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from dcp_alloc.model.network import Network
from dcp_alloc.model.radio.propagation import distances_m
from dcp_alloc.plots import style
from dcp_alloc.results.result import Result
from dcp_alloc.results.scheduled import ScheduleResult
from dcp_alloc.support.errors import InputError

MAX_LABELS = 60


def network_map(source: Network | Result | ScheduleResult, ax: Axes | None = None) -> Axes:
    """A map of the network. For a plan, a link's width shows its channels, and it is dotted if unserved."""
    network = source if isinstance(source, Network) else source.network
    if (at := network.positions_m) is None:
        raise InputError("a map needs positions, and this network has none")
    ax = style.axes(ax, (5.6, 4.6))
    counts = source.use.sum(axis=1) if isinstance(source, Result) else np.ones(len(network.links), dtype=int)

    def look(count: int) -> dict[str, object]:
        if not count:
            return {"color": style.VERMILION, "linestyle": ":", "linewidth": 1.0}
        return {
            "color": style.BLUE,
            "linewidth": 0.4 + (2.6 if isinstance(source, Result) else 0.6) * count / counts.max(),
        }

    for tx, rx, count in zip(network.sender, network.receiver, counts, strict=True):
        arrow = {
            "arrowstyle": "-|>",
            "shrinkA": 3,
            "shrinkB": 3,
            "connectionstyle": "arc3,rad=0.06",
            "alpha": 0.8,
        }
        ax.annotate("", at[rx], at[tx], arrowprops=arrow | look(count))
    ax.scatter(at[:, 0], at[:, 1], s=18, c="black", zorder=4)
    if len(at) <= MAX_LABELS:
        # Each name stands on the side away from the nearest node.
        away = at - at[np.argsort(distances_m(at), axis=1)[:, 1]] + 1e-9
        away *= 11 / np.linalg.norm(away, axis=1, keepdims=True)
        halo = [withStroke(linewidth=2.5, foreground="white")]
        for name, place, offset in zip(network.nodes, at, away, strict=True):
            ax.annotate(
                name,
                place,
                offset,
                textcoords="offset points",
                ha="center",
                va="center",
                fontsize=8,
                parse_math=False,
                path_effects=halo,
                zorder=5,
            )
        ax.margins(0.08)
    if isinstance(source, Result):
        shown = sorted({int(counts.min()), int(np.median(counts)), int(counts.max())})
        lines = [Line2D([], [], label=str(count), **look(count)) for count in shown]  # type: ignore[arg-type]
        ax.legend(handles=lines, title="channels", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    return ax
