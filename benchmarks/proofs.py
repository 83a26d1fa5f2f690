"""How soon `exact` proves a gap where that is hard."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Row, available, isolated, planned, shown

# The network, its seeds, the gap to prove, and the time limit.
TARGETS = (
    ("low-power 15x60", 10, 0.005, 2),
    ("low-power 15x60", 10, 0.005, 10),
    ("trace", 1, 0.005, 10),
    ("trace with a radio", 1, 0.01, 10),
    ("grenoble-sparse", 1, 0.005, 10),
    ("grenoble-dense", 1, 0.005, 10),
    ("short 100x16", 3, 0.03, 30),
    ("random 100x64", 1, 0.01, 20),
    ("random 200x128", 1, 0.01, 60),
)


def measure() -> Iterator[Row]:
    for name, seeds, gap, limit in TARGETS:
        for seed in range(seeds) if available([name]) else ():
            row = isolated(planned, f"{name} #{seed}" if seed else name, {"gap": gap, "time_limit": limit})
            yield {"network": name, "seed": seed, "asked": gap, "limit": limit} | row


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {
            "network": name.replace("x", " × "),
            "asked": f"{asked:.1%} in {limit:g} s",
            "runs that met it": f"{(runs['gap'] <= asked).sum()} of {len(runs)}",
            "proved gap": shown(runs["gap"].mean(), ".2%"),
            "seconds": shown(runs["seconds"].mean()),
        }
        for (name, asked, limit), runs in results.groupby(["network", "asked", "limit"], sort=False)
    ]
    return {"proofs": rows}
