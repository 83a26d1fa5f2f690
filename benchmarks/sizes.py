"""How large a network `convex` takes, on Clarabel and on IPOPT."""

from collections.abc import Iterator

import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, isolated, planned, shown

SEEDS = {"30x120": 2, "50x64": 2, "100x64": 2, "200x128": 1}
SOLVERS = ("clarabel", "ipopt")


def balanced_plan(name: str, solver: str) -> Row:
    da.solve(da.random_network(3, 3), "convex", solver=solver)  # so that no library's first call is timed
    return planned(name, {"method": "convex", "solver": solver})


def measure() -> Iterator[Row]:
    for size, seeds in SEEDS.items():
        for seed in range(seeds):
            for solver in SOLVERS:
                head = {"size": size.replace("x", " × "), "seed": seed, "solver": solver}
                yield head | isolated(balanced_plan, f"random {size} #{seed}", solver)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = []
    for size, runs in results.groupby("size", sort=False):
        row = {"size": size, "seeds": runs["seed"].nunique()}
        for solver, own in runs.groupby("solver", sort=False):
            row[solver] = f"{shown(own['seconds'].mean())} s, {shown(own['peak_mb'].max(), '.0f')} MB"
            row[f"{solver}: fairness, kept"] = f"{own['fairness'].mean():.1f}, {own['kept'].mean():.0f}"
        rows.append(row)
    return {"sizes": rows}
