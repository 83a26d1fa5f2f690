"""How the cost of power control grows, beside that of WMMSE, and how soon it stops when it is told to."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, after_ctrl_c, isolated, shown, timed
from references import power_baselines as baselines
from references import rate_problems as problems
from references.rate_problems import EFFICIENCIES, FAIR, LEAST_POWER, MAX_MIN, NAMES, SUM

SIZES = ((15, 60), (150, 60), (15, 600), (250, 1), (1000, 1))
SEEDS = 3
WMMSE_ITERATIONS = 300
# The floor on each rate, as a share of the greatest that iterative water-filling reaches.
FLOOR_SHARE = 0.5
TIME_LIMIT = 5
# Ctrl-C comes after these shares of a run.
CTRL_C_AT = (0.4, 0.8)


def at_one_size(size: tuple[int, int], seed: int) -> Row:
    for small in (problems.in_a_growing_field(3, 3, 0), da.random_network(3, 3)):
        da.solve(small, **problems.formulation(FAIR, small))  # so that no library's first call is timed
    network = problems.in_a_growing_field(*size, seed)
    channel = baselines.Channel.of(network)
    wmmse = partial(baselines.wmmse, channel, baselines.equal_powers(channel), iterations=WMMSE_ITERATIONS)
    max_min = baselines.max_min_rate(channel)
    baseline = dict.fromkeys((*NAMES, EFFICIENCIES), wmmse(fair=False))
    baseline[FAIR] = wmmse(fair=True)
    baseline[MAX_MIN] = baselines.iterative_water_filling(channel, max_min)
    baseline[LEAST_POWER] = baselines.iterative_water_filling(channel, FLOOR_SHARE * max_min)
    rows = []
    for name, powers in baseline.items():
        stated = problems.formulation(name, network, FLOOR_SHARE * max_min * (name == LEAST_POWER))
        _, wmmse_seconds = timed(partial(wmmse, fair=False))
        result, seconds = timed(partial(da.solve, network, "convex", **stated))
        utility = problems.utility(name, network.weight)
        ours, theirs = (
            utility(channel.rates(p), p.sum(axis=0)) for p in (problems.powers_of(result), powers)
        )
        ratio = np.exp(ours - theirs) if name == LEAST_POWER else ours / theirs
        row = {"name": name, "seconds": seconds, "wmmse_seconds": wmmse_seconds, "ratio": ratio}
        rows.append(row | (_stopped(network, stated, name != EFFICIENCIES) if seed == 0 else {}))
    return {"rows": rows}


def _stopped(network: da.Network, stated: Row, can_be_proved: bool) -> Row:
    row = {}
    for method in ("convex", "exact") if can_be_proved else ("convex",):
        solve = partial(da.solve, network, method, time_limit=TIME_LIMIT, **stated)
        result, seconds = timed(solve)
        assert da.verify(network, result.plan, constraints=stated["constraints"]).valid
        row[f"limited_{method}"] = seconds
        row[f"ctrl_c_{method}"] = max(after_ctrl_c(solve, share * seconds) for share in CTRL_C_AT)
    return row


def measure() -> Iterator[Row]:
    for size, seed in product(SIZES, range(SEEDS)):
        found = isolated(at_one_size, size, seed)
        head = {"size": "{:,} × {}".format(*size), "seed": seed, "peak_mb": found["peak_mb"]}
        yield from (head | row for row in found["rows"])


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    times, ratios = [], []
    for name, of_name in results.groupby("name", sort=False):
        sizes = list(of_name.groupby("size", sort=False))
        times.append({"objective": name} | {size: _cost(runs) for size, runs in sizes})
        if name in (SUM, FAIR, MAX_MIN, LEAST_POWER):
            ratios.append(
                {"objective": name} | {size: shown(runs["ratio"].min(), ".3f") for size, runs in sizes}
            )
    stopping = [
        {"size": size}
        | {
            f"{method}, limit of {TIME_LIMIT} s": shown(runs[f"limited_{method}"].max(), ".1f")
            for method in ("convex", "exact")
        }
        | {
            f"{method}, after Ctrl-C": shown(runs[f"ctrl_c_{method}"].max(), ".1f")
            for method in ("convex", "exact")
        }
        | {"MB": runs["peak_mb"].max()}
        for size, runs in results.groupby("size", sort=False)
    ]
    return {"cost of rates": times, "many links": ratios, "stopping power control": stopping}


def _cost(runs: pd.DataFrame) -> str:
    return f"{runs['seconds'].mean():.2f} s, {runs['seconds'].sum() / runs['wmmse_seconds'].sum():.1f}×"
