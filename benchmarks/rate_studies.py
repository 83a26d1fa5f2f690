"""A researcher's loops: geometric programs beside plain cvxpy, fronts, and epochs."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, shown, timed
from references import geometric_programs as gp
from references.front_problems import network_with_a_past

SEEDS = 5
FRONTS = 2
EPOCHS = 20
OBJECTIVES = ("sum-rate", "fair-rate", "min-rate")


def geometric(name: str, mode: str, seed: int) -> Row:
    H = gp.gains(5, seed)
    problem = gp.problems(H)[name]
    with warnings.catch_warnings(action="ignore"):
        value, duals = gp.by_cvxpy(H, problem, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
        _, plain = timed(partial(gp.by_cvxpy, H, problem))
    result, seconds = timed(lambda: da.solve(gp.network_of(H), mode=mode, **gp.for_dcp_alloc(problem)))
    errors = abs(result.objective / value - 1), abs(result.duals["limits"] - duals).max() / duals.max()
    return {"seconds": seconds, "plain_seconds": plain, "error": max(errors), "gap": result.objective_gap}


def front(objective: str, seed: int) -> Row:
    points = da.pareto(network_with_a_past(8, 20, seed), objective=objective)
    return {
        "seconds": points.seconds,
        "points": len(points),
        "gap": max(each.objective_gap for each in points),
    }


def epochs(objective: str, seed: int) -> Row:
    rng = np.random.default_rng(seed)
    H = rng.exponential(size=(5, 5, 8)) * (0.01 + np.eye(5))[..., None]
    network = da.Network.from_links(H, rows="receivers", noise_mw=1e-4, max_power_mw=1, min_sinr_db=5)
    into_primary = dict(zip(network.links, rng.exponential(size=(5, 8)), strict=True))

    def limits(m: Any) -> list[Any]:
        gain = np.array([into_primary[link] for link in m.network.links])[m.link, m.channel]
        return [(gain * (m.channel == channel)) @ m.mw <= 1e-3 for channel in range(4)]

    simulation, seconds = timed(
        partial(da.simulate, network, EPOCHS, tradeoffs=[(1, 1)], objective=objective, constraints=limits)
    )
    return {"seconds": seconds / EPOCHS, "gap": simulation.to_frame()["objective_gap"].max()}


def measure() -> Iterator[Row]:
    da.solve(da.random_network(3, 3), objective="sum-rate")  # so that no library's first call is timed
    for name in gp.problems(gp.gains(5, 0)):
        for mode in ("dcp", "gp"):
            yield from ({"part": "gp", "name": name} | geometric(name, mode, seed) for seed in range(SEEDS))
    for name in OBJECTIVES:
        for part, run in (("front", front), ("epoch", epochs)):
            yield from ({"part": part, "name": name} | run(name, seed) for seed in range(FRONTS))


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    parts = {part: dict(list(rows.groupby("name", sort=False))) for part, rows in results.groupby("part")}
    programs = [
        {
            "problem": name,
            "ms": shown(1e3 * runs["seconds"].mean(), ".0f"),
            "plain cvxpy (ms)": shown(1e3 * runs["plain_seconds"].mean(), ".0f"),
            "greatest difference": shown(runs["error"].max(), ".0e"),
            "greatest proved gap": shown(runs["gap"].max(), ".0e"),
        }
        for name, runs in parts["gp"].items()
    ]
    loops = [
        {
            "objective": name,
            "points of the front": f"{fronts['points'].min():.0f} to {fronts['points'].max():.0f}",
            "longest front (s)": shown(fronts["seconds"].max(), ".0f"),
            "its greatest gap": shown(fronts["gap"].max(), ".1%"),
            "mean epoch (s)": shown(parts["epoch"][name]["seconds"].mean(), ".2f"),
        }
        for name, fronts in parts["front"].items()
    ]
    return {"geometric programs": programs, "fronts and epochs": loops}
