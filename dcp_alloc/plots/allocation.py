"""The plan as a grid of links and channels."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from dcp_alloc.model.network import Network
from dcp_alloc.model.verify import powers_mw
from dcp_alloc.plots import style
from dcp_alloc.results.result import Result
from dcp_alloc.support.arrays import Mask, to_db

MAX_LINK_LABELS = 50
MAX_CHANNEL_LABELS = 20


def size(network: Network) -> tuple[float, float]:
    """Inches that suit the grid."""
    links, channels = network.shape
    return float(np.clip(3 + 0.13 * channels, 5.5, 13)), float(np.clip(1.4 + 0.19 * links, 2.8, 11))


def plan(result: Result, ax: Axes | None = None) -> Axes:
    """A grid of links and channels, coloured by power. Marks show the kept, new and dropped channels."""
    network = result.network
    use = result.use
    ax = style.axes(ax, size(network))
    links, channels = network.shape
    power_dbm = np.ma.masked_array(to_db(powers_mw(network, result.plan)[0]), ~use)
    image = ax.imshow(
        power_dbm,
        cmap=colormaps["viridis"].with_extremes(bad="#f4f4f4"),
        aspect="auto",
        interpolation="nearest",
    )
    ax.figure.colorbar(image, ax=ax, label="transmit power (dBm)", pad=0.015, fraction=0.05)

    if network.previous:
        # A sender with several links keeps a channel on any of them.
        in_use = (network.sender[:, None] == network.sender) @ use
        area = 16 * min(1.0, 60 / max(links, channels)) ** 2
        gone = result.handoffs - len({(network.sender[i], s) for i, s in np.argwhere(network.held & ~in_use)})
        dropped = "dropped" + (f" (and {gone} on channels that are gone)" if gone else "")
        marks: tuple[tuple[str, Mask, dict[str, Any]], ...] = (
            (
                "kept",
                use & network.held,
                {"marker": "o", "c": "white", "edgecolors": "black", "s": 1.5 * area},
            ),
            (
                "new",
                use & ~network.held,
                {"marker": "P", "c": "black", "edgecolors": "white", "s": 1.7 * area},
            ),
            (dropped, network.held & ~in_use, {"marker": "x", "c": style.VERMILION, "s": area}),
        )
        for name, where, look in marks:
            ax.scatter(
                *np.nonzero(where)[::-1], label=name, linewidths=1.1 if name == dropped else 0.4, **look
            )
        ax.legend(
            ncols=3,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            frameon=False,
            borderaxespad=0,
            handletextpad=0.1,
        )

    rows = range(0, links, -(-links // MAX_LINK_LABELS))
    columns = range(0, channels, -(-channels // MAX_CHANNEL_LABELS))
    ax.set_yticks(rows, [str(network.links[i]) for i in rows], fontsize=8, parse_math=False)
    ax.set_xticks(columns, [str(network.channels[s]) for s in columns], fontsize=8)
    ax.set(xlabel="channel", ylabel="link")
    return ax
