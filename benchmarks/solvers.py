"""`compare_solvers` by size, with each run in a process of its own."""

from collections.abc import Iterator
from unittest import mock

import pandas as pd

import dcp_alloc as da
from benchmarks.harness import FIGURES, Row, isolated, shown
from dcp_alloc.convex import compare_solvers, comparison
from dcp_alloc.solvers.compiled import Compilation, Compiled

LIMIT = 30.0
# At the largest size, for the two solvers that can finish at all.
LONG_LIMIT = 240.0
SEEDS = {(5, 20): 3, (10, 40): 2, (15, 60): 3, (30, 120): 1}
MAIN = ("clarabel", "ecos", "scs", "ipopt")
# These run on the first seed.
VARIANTS = {
    (5, 20): ("clarabel cold", "ecos cold", "scs cold", "ipopt cold"),
    (15, 60): ("clarabel cold", "ipopt cold", "clarabel gp", "ipopt gp", "clarabel dpp", "clarabel rebuilt"),
}
BY_CVXPY = {"dpp": {"enforce_dpp": True}, "rebuilt": {"ignore_dpp": True}}


def algorithm_1(links: int, channels: int, seed: int, setup: str, limit: float = LIMIT) -> Row:
    solver, _, variant = setup.partition(" ")

    def left_to_cvxpy(program: Compiled, solver: str) -> Compilation:
        how = BY_CVXPY[variant]
        return Compilation(*program.problem.get_problem_data(solver.upper(), solver_opts={}, **how), {})

    only_run = comparison.Run(1, "gp" if variant == "gp" else "dcp", variant != "cold", solver)
    with (
        mock.patch.object(comparison, "_runs", return_value=[only_run]),
        mock.patch.object(Compiled, "data", left_to_cvxpy if variant in BY_CVXPY else Compiled.data),
    ):
        table = compare_solvers(da.random_network(links, channels, seed), solver, time_limit=limit)
    return dict(table.iloc[0].drop(["solver", "mode", "warm", "repeat", "objective"]))


def measure() -> Iterator[Row]:
    for size, seeds in SEEDS.items():
        for seed in range(seeds):
            for setup in (*MAIN, *(VARIANTS.get(size, ()) if seed == 0 else ())):
                is_long = size == max(SEEDS) and setup in ("clarabel", "ipopt")
                head = {"size": f"{size[0]} × {size[1]}", "links": size[0], "seed": seed, "setup": setup}
                yield head | isolated(algorithm_1, *size, seed, setup, LONG_LIMIT if is_long else LIMIT)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    def row(size: str, setup: str, runs: pd.DataFrame) -> Row:
        ended = ", ".join(f"{count} {status}" for status, count in runs["status"].value_counts().items())
        return {
            "size": size,
            "solver": setup,
            "ended": ended.replace("_", " "),
            "steps": shown(runs["steps"].mean(), ".0f"),
            "iterations": shown(runs["iterations"].mean(), ".0f"),
            "set-up (s)": shown(runs["setup_seconds"].mean(), ".2f"),
            "solving (s)": shown(runs["solve_seconds"].mean(), ".2f"),
            "f1": shown(runs["fairness"].mean(), ".2f"),
            "worst violation": shown(runs["violation"].max(), ".0e"),
            "MB": shown(runs["peak_mb"].max(), ".0f"),
        }

    def table(rows: pd.DataFrame) -> list[Row]:
        return [row(size, setup, runs) for (size, setup), runs in rows.groupby(["size", "setup"], sort=False)]

    is_main = results["setup"].isin(MAIN)
    varied = {(f"{a} × {b}", setup.split()[0]) for (a, b), setups in VARIANTS.items() for setup in setups}
    solver = results["setup"].str.split().str[0]
    is_varied = pd.Series([each in varied for each in zip(results["size"], solver, strict=True)])
    variants = results[is_varied & (results["seed"] == 0)].sort_values(["links", "setup"])
    draw(results[is_main])
    return {
        "solvers": table(results[is_main]),
        "ipopt": against_clarabel(results),
        "variants": table(variants),
    }


def against_clarabel(results: pd.DataFrame) -> list[Row]:
    rows = []
    for size, runs in results.groupby("size", sort=False):
        ipopt, clarabel = (runs[runs["setup"] == name].set_index("seed") for name in ("ipopt", "clarabel"))
        set_up = ipopt["setup_seconds"].sum() / ipopt["solve_seconds"].sum()
        difference = (ipopt["fairness"] / clarabel["fairness"] - 1).abs().max()
        rows.append(
            {
                "size": size,
                "IPOPT's set-up, as a share of its solving": f"{set_up:.1%}",
                "times as fast as Clarabel": f"{clarabel['seconds'].sum() / ipopt['seconds'].sum():.1f}",
                "greatest difference in f1": f"{difference:.3%}",
            }
        )
    return rows


def draw(results: pd.DataFrame) -> None:
    from dcp_alloc.plots import style

    figure, (ax,) = style.panels(1, 1, (7.5, 3.8))
    for (setup, runs), look in zip(results.groupby("setup", sort=False), style.series(), strict=False):
        seconds = runs.groupby("links")["seconds"].mean()
        finished = runs.groupby("links")["status"].agg(lambda statuses: (statuses == "converged").all())
        ax.plot(seconds, markerfacecolor="white", **look)
        ax.plot([], [], label=setup, **look)
        ax.plot(seconds[finished], linestyle="", **look)
    ax.plot([], [], "o", color=style.GREY, markerfacecolor="white", label="not all converged")
    ax.set(xscale="log", yscale="log", xlabel="links × channels", ylabel="time for Algorithm 1 (s)")
    ax.set_xticks(results["links"].unique(), results["size"].unique())
    ax.set_xticks([], minor=True)
    figure.legend(loc="outside right upper", frameon=False)
    style.save(figure, FIGURES / "solvers.png", 110)
