"""The methods against each other, at the paper's size."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Row, balanced, isolated, shown

SEEDS = 5
RUNS: dict[str, Row] = {
    "paper": {"method": "paper"},
    "paper, IPOPT": {"method": "paper", "solver": "ipopt"},
    "convex": {"method": "convex"},
    "convex, GP mode": {"method": "convex", "mode": "gp"},
    "convex, ECOS": {"method": "convex", "solver": "ecos"},
    "convex, IPOPT": {"method": "convex", "solver": "ipopt"},
    "convex, fairness alone": {"method": "convex", "tradeoff": (1, 0)},
    "greedy": {"method": "greedy"},
    "exact": {},
    "exact, gap 0": {"gap": 0},
}
FIRST_SEED_ONLY: dict[str, Row] = {
    "paper, GP mode": {"method": "paper", "mode": "gp"},
    "convex, SCS": {"method": "convex", "solver": "scs"},
}


def measure() -> Iterator[Row]:
    for seed in range(SEEDS):
        for name, options in (RUNS | (FIRST_SEED_ONLY if seed == 0 else {})).items():
            yield {"run": name, "seed": seed} | isolated(balanced, seed, options)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    runs = {name: rows.set_index("seed") for name, rows in results.groupby("run", sort=False)}
    methods = [
        {
            "run": name,
            "seeds": len(rows),
            "mean (s)": shown(rows["seconds"].mean()),
            "slowest (s)": shown(rows["seconds"].max()),
            "times as fast as `paper`": shown(
                runs["paper"]["seconds"][rows.index].sum() / rows["seconds"].sum()
            ),
            "compiling": shown(rows["compile_seconds"].sum() / rows["seconds"].sum() or None, ".0%"),
            "fairness": shown(rows["fairness"].mean(), ".2f"),
            "of the optimum": shown(rows["share"].mean(), ".2%"),
            "MB": shown(rows["peak_mb"].max(), ".0f"),
        }
        for name, rows in runs.items()
    ]
    return {"speed": methods}
