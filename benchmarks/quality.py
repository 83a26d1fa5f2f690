"""The share of the proved optimum that each method reaches, on fairness alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import DOCS, Row
from dcp_alloc.studies.findings import problem

SEEDS = 60


def sample(seed: int) -> list[Row]:
    network = da.random_network(seed=seed)
    optimum, convex, greedy, exact = (
        da.solve(network, method, tradeoff=(1, 0), gap=gap)
        for method, gap in (("exact", 0), ("convex", 0), ("greedy", 0), ("exact", 0.005))
    )
    assert optimum.status == "optimal"
    assert da.verify(network, convex.plan)
    assert da.verify(network, da.solve(network, "convex").plan)
    rounded = next(mark for mark in convex.milestones if mark.after == "rounding")
    plans = {
        "`convex`, before local search": rounded,
        "`convex`": convex,
        "`greedy`": greedy,
        "`exact`, at its default gap": exact,
    }
    return [
        {
            "method": name,
            "fairness": plan.fairness,
            "optimum": optimum.fairness,
            "weight": optimum.served_weight,
            "all_served": plan.served_weight == optimum.served_weight,
        }
        for name, plan in plans.items()
    ]


def measure() -> Iterator[Row]:
    """`paper` takes a quarter of an hour here, and the reproduction has run it on the same networks."""
    for row in problem(da.Reproduction.read(DOCS / "reproduction").plans, (1.0, 0.0)).itertuples():
        found = {
            "fairness": row.rounded_fairness,
            "optimum": row.optimum_fairness,
            "weight": row.total_weight,
        }
        yield {
            "seed": row.seed,
            "method": "`paper`",
            **found,
            "all_served": row.rounded_unserved == 0,
            "error": "",
        }
    yield from da.study(sample, [{"seed": seed} for seed in range(SEEDS)]).to_dict("records")


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    results = results.assign(share=np.exp((results["fairness"] - results["optimum"]) / results["weight"]))
    rows = [
        {
            "method": method,
            "verified plans": f"{len(runs)} of {results['seed'].nunique()}",
            "serve every link": int(runs["all_served"].sum()),
            "mean share": f"{runs['share'].mean():.2%}",
            "least": f"{runs['share'].min():.2%}",
        }
        for method, runs in results.groupby("method", sort=False)
    ]
    return {"quality": rows}
