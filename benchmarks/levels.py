"""`convex` on a radio's levels, against every choice of levels."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Row, shown
from references.level_problems import shares_of_the_optimum

NETWORKS = 200


def measure() -> Iterator[Row]:
    for seed in range(NETWORKS):
        yield from (
            {"seed": seed, "floors": name, "share": share}
            for name, share in shares_of_the_optimum(seed).items()
        )


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {
            "sum rate with": name,
            "a plan is found": f"{(runs['share'] > 0).sum()} of {len(runs)}",
            "it is the optimum": (runs["share"] > 1 - 1e-6).sum(),
            "least share of the optimum": shown(runs["share"].min(), ".1%"),
        }
        for name, runs in results.groupby("floors", sort=False)
    ]
    return {"levels": rows}
