"""`compare_solvers` by size, with each run in a process of its own."""

import re
from collections.abc import Iterator
from typing import Any
from unittest import mock

import pandas as pd

import dcp_alloc as da
from benchmarks.harness import FIGURES, Row, isolated, shown
from dcp_alloc.convex import compare_solvers, comparison
from dcp_alloc.solvers import backends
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
# In these variants, a solver keeps only the options that match: its time limit, and perhaps its accuracy.
UNTUNED = {"untuned": "^tol|tol$|^eps|time|print_level|sb", "defaults": "time|print_level|sb"}
PAPERS_SIZE = (15, 60)
BY_CVXPY = {"dpp": {"enforce_dpp": True}, "rebuilt": {"ignore_dpp": True}}


def algorithm_1(links: int, channels: int, seed: int, setup: str, limit: float = LIMIT) -> Row:
    solver, _, variant = setup.partition(" ")

    def left_to_cvxpy(program: Compiled, solver: str) -> Compilation:
        how = BY_CVXPY[variant]
        return Compilation(*program.problem.get_problem_data(solver.upper(), solver_opts={}, **how), {})

    def options(*arguments: Any, tuned: Any = backends.options, **keys: Any) -> Row:
        kept = UNTUNED.get(variant, "")
        return {name: value for name, value in tuned(*arguments, **keys).items() if re.search(kept, name)}

    only_run = comparison.Run(1, "gp" if variant == "gp" else "dcp", variant != "cold", solver)
    with (
        mock.patch.object(backends, "options", options),
        mock.patch.object(comparison, "_runs", return_value=[only_run]),
        mock.patch.object(Compiled, "data", left_to_cvxpy if variant in BY_CVXPY else Compiled.data),
    ):
        table = compare_solvers(da.random_network(links, channels, seed), solver, time_limit=limit)
    return dict(table.iloc[0].drop(["solver", "mode", "warm", "repeat", "objective"]))


def measure() -> Iterator[Row]:
    for size, seeds in SEEDS.items():
        for seed in range(seeds):
            untuned = [f"{solver} {variant}" for solver in MAIN for variant in UNTUNED if size == PAPERS_SIZE]
            for setup in (*MAIN, *untuned, *(VARIANTS.get(size, ()) if seed == 0 else ())):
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
    is_untuned = results["setup"].str.split().str[-1].isin(UNTUNED)
    is_first = results["seed"] == 0
    variants = results[is_varied & is_first & ~is_untuned].sort_values(["links", "setup"])
    at_papers_size = results[(is_main | is_untuned) & (results["links"] == PAPERS_SIZE[0])]
    draw(results[is_main])
    return {
        "solvers": table(results[is_main]),
        "ipopt": against_clarabel(results),
        "variants": table(variants),
        "tuning": tuning(at_papers_size),
    }


def tuning(runs: pd.DataFrame) -> list[Row]:
    def outcome(setup: str) -> str:
        of_setup = runs[runs["setup"] == setup.strip()]
        seconds = of_setup.loc[of_setup["status"] == "converged", "seconds"]
        if seconds.empty:
            return f"0 in {of_setup['seconds'].mean():.1f} s, at f1 {of_setup['fairness'].mean():.1f}"
        return f"{len(seconds)} in {seconds.mean():.1f} s"

    columns = {
        "our settings": "",
        "our accuracy, and else the defaults": "untuned",
        "the defaults": "defaults",
    }
    return [
        {"solver": solver} | {title: outcome(f"{solver} {variant}") for title, variant in columns.items()}
        for solver in MAIN
    ]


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
    top = 3 * results["seconds"].max()
    solvers = zip(results.groupby("setup", sort=False), style.series(), strict=False)
    for place, ((setup, runs), look) in enumerate(solvers):
        seconds = runs.groupby("links")["seconds"].mean()
        finished = runs.groupby("links")["status"].agg(lambda statuses: (statuses == "converged").all())
        ax.plot(seconds.where(finished), label=setup, **look)
        unfinished = seconds.index[~finished] * 1.035 ** (place - 1.5)
        ax.plot(unfinished, [top] * len(unfinished), linestyle="", markerfacecolor="white", **look)
    ax.axhspan(top / 1.6, top * 2.6, color="0.93", zorder=0)
    ax.text(results["links"].min(), top * 1.5, "some run did not converge, so no time is shown", fontsize=8)
    ax.set(xscale="log", yscale="log", xlabel="links × channels", ylabel="time for Algorithm 1 (s)")
    ax.set_xticks(results["links"].unique(), results["size"].unique())
    ax.set_xticks([], minor=True)
    ax.set_ylim(top=top * 2.6)
    figure.legend(loc="outside right upper", frameon=False)
    style.save(figure, FIGURES / "solvers.png", 110)
