"""The methods against each other, and against IPOPT, at the paper's size."""

from collections.abc import Iterator

import pandas as pd

from benchmarks import solvers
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
IPOPT = "Algorithm 1 on IPOPT"


def measure() -> Iterator[Row]:
    for seed in range(SEEDS):
        for name, options in (RUNS | (FIRST_SEED_ONLY if seed == 0 else {})).items():
            yield {"run": name, "seed": seed} | isolated(balanced, seed, options)
        ipopt = isolated(solvers.algorithm_1, 15, 60, seed, "ipopt")
        yield {
            "run": IPOPT,
            "seed": seed,
            "status": ipopt["status"],
            "seconds": ipopt["solve_seconds"],
            "set_up": ipopt["setup_seconds"],
        }


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    runs = {name: rows.set_index("seed") for name, rows in results.groupby("run", sort=False)}
    ipopt, convex = runs.pop(IPOPT), runs["convex"]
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
    stages = {
        "plain Algorithm 1 on IPOPT, solving alone": ipopt["seconds"],
        "the same, with its set-up": ipopt["seconds"] + ipopt["set_up"],
        "`convex`: its Algorithm 1, with compiling": convex["relaxed_at"],
        "the same, with rounding and local search": convex["searched_at"],
    }
    stage = [
        {
            "fairness stage": name,
            "mean (s)": shown(seconds.mean()),
            "times as fast as the first row": shown(ipopt["seconds"].sum() / seconds.sum()),
        }
        for name, seconds in stages.items()
    ]
    return {"speed": methods, "stage": stage}
