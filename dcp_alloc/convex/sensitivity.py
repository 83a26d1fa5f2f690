"""Sensitivity analysis: from the dual variables of a relaxation to the cost of each limit, per dB.

Every constraint compares natural logarithms. So by the envelope theorem, a limit that rises by 1 dB changes
the optimal value by ln(10) / 10 times the sum of the dual variables of its rows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dcp_alloc.convex.named import NamedConstraints, duals
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.user.functions import RESERVED_NAMES
from dcp_alloc.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

LOG_PER_DB = np.log(10) / 10
# An interior-point method leaves a trace of a dual variable on an inactive constraint.
NEGLIGIBLE_DUAL = 1e-6


def table(pairs: Pairs, named: dict[str, NamedConstraints], per_dual: float) -> pd.DataFrame:
    """`per_dual` turns a gain in the solver's objective into a change of the user's."""
    import pandas as pd

    if any(group.dual_value is None for group in named.values()):
        raise InputError("the model has no dual variables for its present constraints: solve it first")
    network = pairs.scaled.network
    nodes = len(network.nodes)

    pair, dual, _ = duals(named["sinr"])
    by_link = -np.bincount(pairs.link[pair], dual, len(network.links))
    # A budget is also the unit of p, so it limits each pair's power as well as their sum.
    pair, dual, _ = duals(named["max_power"])
    by_node = np.bincount(network.sender[pairs.link[pair]], dual, nodes)
    node, dual, _ = duals(named["budget"])
    by_node += np.bincount(node, dual, nodes)

    rows: list[tuple[str, str | None, float]] = [
        ("min_sinr_db", link.tx, gain) for link, gain in zip(network.links, by_link, strict=True)
    ]
    rows += [
        ("max_power_dbm", network.nodes[sender], by_node[sender]) for sender in np.unique(network.sender)
    ]
    for name, group in named.items():
        if name not in RESERVED_NAMES:
            _, dual, direction = duals(group)
            rows.append((name, None, float(direction @ dual)))
    frame = pd.DataFrame(rows, columns=["key", "node", "per_db"])
    is_active = frame["per_db"].abs() > NEGLIGIBLE_DUAL
    frame["per_db"] = np.where(is_active, frame["per_db"] * LOG_PER_DB * per_dual, 0.0)
    return frame.sort_values("per_db", key=abs, ascending=False, kind="stable", ignore_index=True)
