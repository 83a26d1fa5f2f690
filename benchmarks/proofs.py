"""How soon `exact` proves a gap where that is hard, beside the last release."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import RELEASE, Row, available, isolated, planned, shown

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
            for released in (False, True):
                seeded, options = f"{name} #{seed}" if seed else name, {"gap": gap, "time_limit": limit}
                row = isolated(planned, seeded, options, released=released)
                yield {
                    "network": name,
                    "seed": seed,
                    "asked": gap,
                    "limit": limit,
                    "released": released,
                } | row


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {
            "network": name.replace("x", " × "),
            "asked": f"{asked:.1%} in {limit:g} s",
            "runs that met it": f"{(now['gap'] <= asked).sum()} of {len(now)}",
            "proved gap": shown(now["gap"].mean(), ".2%"),
            "seconds": shown(now["seconds"].mean()),
            f"gap at {RELEASE}": shown(then["gap"].mean(), ".2%"),
            "its seconds": shown(then["seconds"].mean()),
        }
        for (name, asked, limit), runs in results.groupby(["network", "asked", "limit"], sort=False)
        for now, then in [(runs[~runs["released"]], runs[runs["released"]])]
    ]
    return {"proofs": rows}
