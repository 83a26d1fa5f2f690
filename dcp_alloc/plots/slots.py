"""A schedule as a grid of slots and nodes."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.ticker import MaxNLocator

from dcp_alloc.plots import style
from dcp_alloc.results.scheduled import ScheduleResult

MAX_LABELS = 60


def size(result: ScheduleResult) -> tuple[float, float]:
    """Inches that suit the grid."""
    return float(np.clip(3 + 0.08 * result.slots, 6, 13)), float(
        np.clip(1.8 + 0.14 * len(result.rates), 3, 11)
    )


def slotframe(result: ScheduleResult, ax: Axes | None = None) -> Axes:
    """The slots in which each node listens or sends, coloured by channel offset. Nodes are in tree order."""
    ax = style.axes(ax, size(result))
    nodes = _in_tree_order(result)
    row = {node: i for i, node in enumerate(nodes)}
    cells = result.schedule.rows
    slot = [cell.slot for cell in cells]
    offsets = result.frame.offsets
    area = 30 * min(1.0, 110 / result.slots, 65 / max(len(nodes), 1)) ** 2
    ax.axvspan(-0.5, 0.5, color="#e6e6e6", linewidth=0, label="shared slot")
    ax.scatter(slot, [row[cell.rx] for cell in cells], area / 3, style.GREY, marker=".", label="listens")
    sends = ax.scatter(
        slot,
        [row[cell.tx] for cell in cells],
        area,
        [cell.offset for cell in cells],
        marker="s",
        linewidths=0,
        cmap=colormaps["viridis"],
        norm=BoundaryNorm(np.arange(offsets + 1) - 0.5, 256),
        label="sends",
    )
    ticks = MaxNLocator(integer=True, min_n_ticks=1)
    ax.figure.colorbar(
        sends, ax=ax, label="channel offset", ticks=ticks, pad=0.015, fraction=0.04
    ).minorticks_off()
    shown = range(0, len(nodes), max(1, -(-len(nodes) // MAX_LABELS)))
    ax.set_yticks(shown, [nodes[i] for i in shown], fontsize=7, parse_math=False)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="slot", ylabel="node", xlim=(-0.7, result.slots - 0.3), ylim=(len(nodes) - 0.3, -0.7))
    ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)
    return ax


def _in_tree_order(result: ScheduleResult) -> list[str]:
    links = [rate[:2] for rate in result.rates]
    senders = {tx for tx, _ in links}
    order = dict[str, None]()
    waiting = sorted(dict.fromkeys(rx for _, rx in links), key=lambda node: node not in senders)
    while waiting:
        if (node := waiting.pop()) not in order:
            order[node] = None
            waiting += [tx for tx, rx in reversed(links) if rx == node]
    return list(order)
