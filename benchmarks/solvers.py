"""Plain Algorithm 1 on each solver, with no retry and no fallback, so that every failure shows."""

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import FIGURES, Row, isolated, shown
from dcp_alloc.convex import GeometricRelaxation, Relaxation
from dcp_alloc.convex.algorithms.condensation import OMEGA
from dcp_alloc.convex.algorithms.pipeline import uniform_start
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.solvers import conic
from dcp_alloc.convex.solvers.compiled import Compilation, Compiled
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.objectives import fairness
from dcp_alloc.support.arrays import Floats

LIMIT = 40.0
SEEDS = {(5, 20): 3, (10, 40): 2, (15, 60): 2, (30, 120): 1}
MAIN = ("clarabel", "ecos", "scs", "ipopt", "ipopt direct")
VARIANTS = {
    (5, 20): (
        "clarabel cold",
        "clarabel dpp",
        "clarabel rebuilt",
        "clarabel gp",
        "ecos gp",
        "scs cold",
        "ipopt cold",
    ),
    (15, 60): ("clarabel cold", "clarabel dpp", "clarabel rebuilt", "clarabel gp", "ipopt cold"),
}


class Stepper(NamedTuple):
    step: Callable[[Floats, float], conic.Call]
    point: Callable[[], tuple[Floats, Floats]]


class ByCvxpy(Compiled):
    """Leaves each step's data to cvxpy: under plain DPP, or compiled anew."""

    def __init__(self, problem: cp.Problem, how: dict[str, bool]) -> None:
        super().__init__(problem, gp=False)
        self._how = how

    def data(self, solver: str) -> Compilation:
        return Compilation(*self.problem.get_problem_data(solver.upper(), solver_opts={}, **self._how), {})


def stepper(pairs: Pairs, setup: str) -> Stepper:
    solver, *variant = setup.split()
    if solver == "ipopt":
        from benchmarks.ipopt import Ipopt

        ipopt = Ipopt(pairs, conic.TOLERANCE, LIMIT, warm="cold" not in variant, direct="direct" in variant)
        return Stepper(lambda x, _: ipopt.step(x), ipopt.point)

    model = (GeometricRelaxation if "gp" in variant else Relaxation)(pairs)
    by_cvxpy = {"dpp": {"enforce_dpp": True}, "rebuilt": {"ignore_dpp": True}}.get("".join(variant))
    program = ByCvxpy(model.problem, by_cvxpy) if by_cvxpy else model.compiled(model.problem)

    def step(x: Floats, seconds: float) -> conic.Call:
        model.condense(x)
        options = conic.options(solver, conic.TOLERANCE, seconds=seconds, cones=pairs.cones)
        return conic.call(program, solver, options, warm="cold" not in variant)

    return Stepper(step, model.point)


def algorithm_1(links: int, channels: int, seed: int, setup: str) -> Row:
    network = da.random_network(links, channels, seed)
    pairs = Pairs(Scaled.of(network))
    step, point = stepper(pairs, setup)
    x, value, status, violation = uniform_start(pairs.scaled, 0), -np.inf, "time-out", 0.0
    calls: list[conic.Call] = []
    started = time.perf_counter()
    while (left := LIMIT - (time.perf_counter() - started)) > 0:
        calls.append(step(x, left))
        if calls[-1].status == "user_limit":
            break
        if not calls[-1].has_point:
            status = "failed"
            break
        beta, gamma = point()
        excess = pairs.excess(beta, gamma)
        x, violation = pairs.table(np.exp(beta - excess)), max(violation, excess.max())
        value, last = fairness(network, x), value
        if abs(value - last) <= OMEGA or "direct" in setup:
            status = "converged"
            break
    return {
        "status": status,
        "steps": len(calls),
        "inaccurate_steps": sum(call.status == "optimal_inaccurate" for call in calls),
        "first_compile_seconds": calls[0].compile_seconds,
        "first_solve_seconds": calls[0].solve_seconds,
        "first_iterations": calls[0].iterations,
        "compile_seconds": sum(call.compile_seconds for call in calls),
        "solve_seconds": sum(call.solve_seconds for call in calls),
        "iterations": sum(call.iterations or 0 for call in calls),
        "fairness": value if np.isfinite(value) else None,
        "violation": violation if np.isfinite(value) else None,
    }


def measure() -> Iterator[Row]:
    for (links, channels), seeds in SEEDS.items():
        for seed in range(seeds):
            for setup in (*MAIN, *VARIANTS.get((links, channels), ())):
                head = {"size": f"{links} × {channels}", "links": links, "seed": seed, "setup": setup}
                yield head | isolated(algorithm_1, links, channels, seed, setup)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    def row(size: str, setup: str, runs: pd.DataFrame) -> Row:
        def mean(column: str, form: str = ".2f") -> str:
            return shown(runs[column].mean(), form)

        return {
            "size": size,
            "solver": setup,
            "ended": ", ".join(
                f"{count} {status}" for status, count in runs["status"].value_counts().items()
            ),
            "first step (s)": f"{mean('first_compile_seconds')} + {mean('first_solve_seconds')}",
            "its iterations": mean("first_iterations", ".0f"),
            "steps (inaccurate)": f"{mean('steps', '.0f')} ({mean('inaccurate_steps', '.0f')})",
            "all steps (s)": f"{mean('compile_seconds')} + {mean('solve_seconds')}",
            "iterations": mean("iterations", ".0f"),
            "f1": mean("fairness", ".1f"),
            "worst violation": shown(runs["violation"].max(), ".0e"),
            "MB": shown(runs["peak_mb"].max(), ".0f"),
        }

    def table(rows: pd.DataFrame) -> list[Row]:
        return [row(size, setup, runs) for (size, setup), runs in rows.groupby(["size", "setup"], sort=False)]

    draw(results[results["setup"].isin(MAIN)])
    main = results["setup"].isin(MAIN)
    return {"solvers": table(results[main]), "variants": table(results[~main])}


def draw(results: pd.DataFrame) -> None:
    from dcp_alloc.plots import style

    figure, (one, whole) = style.panels(1, 2, (10, 3.8))
    for (setup, runs), look in zip(results.groupby("setup", sort=False), style.series(), strict=False):
        mean = runs.groupby("links").mean(numeric_only=True)
        finished = runs.groupby("links")["status"].agg(lambda statuses: (statuses == "converged").all())
        if "direct" not in setup:
            one.plot(mean.index, mean["first_solve_seconds"], **look)
        whole.plot(mean.index, mean["solve_seconds"], markerfacecolor="white", **look)
        whole.plot([], [], label=setup, **look)
        whole.plot(mean.index[finished], mean["solve_seconds"][finished], linestyle="", **look)
    whole.plot([], [], "o", color=style.GREY, markerfacecolor="white", label="open: not all converged")
    for ax, what in ((one, "the first step"), (whole, "all of Algorithm 1")):
        ax.set(xscale="log", yscale="log", xlabel="links × channels", ylabel=f"solve time of {what} (s)")
        ax.set_xticks(results["links"].unique(), results["size"].unique())
        ax.set_xticks([], minor=True)
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    style.save(figure, FIGURES / "conic.png", 110)
