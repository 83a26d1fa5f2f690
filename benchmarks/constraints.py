"""A protected receiver that may hear a tenth of what the free optimum sends it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, shown
from references import protected

# Sizes with their seeds. The integer program lists every set, so it takes the first size alone.
SEEDS = {(8, 12): 20, (15, 60): 5}


def measure() -> Iterator[Row]:
    for (links, channels), seeds in SEEDS.items():
        for seed in range(seeds):
            network, gain, limit_mw = protected.case(links, channels, seed)
            served, fairness = protected.optimum(network, gain, limit_mw) if links == 8 else (np.nan, np.nan)
            for method in ("convex", "paper") if links == 8 else ("convex",):
                result = da.solve(network, method, constraints=protected.protect(gain, limit_mw))
                yield {
                    "size": f"{links} × {channels}",
                    "method": method,
                    "load": protected.heard_mw(network, result.plan, gain) / limit_mw,
                    "served": result.served_weight / (served if links == 8 else network.weight.sum()),
                    "share": np.exp((result.fairness - fairness) / served),
                    "seconds": result.seconds,
                }


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {
            "size": size,
            "method": f"`{method}`",
            "serve the greatest weight": f"{(runs['served'] > 1 - 1e-6).sum()} of {len(runs)}",
            "mean share of the optimum": shown(runs["share"].mean(), ".2%"),
            "least": shown(runs["share"].min(), ".2%"),
            "greatest load on the receiver": f"{runs['load'].max():.2%}",
            "seconds": shown(runs["seconds"].mean(), ".2f"),
        }
        for (size, method), runs in results.groupby(["size", "method"], sort=False)
    ]
    return {"constraints": rows}
