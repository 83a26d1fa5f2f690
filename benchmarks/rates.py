"""Objectives of rate: against WMMSE and SCALE, and against a search over a grid of powers."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, shown
from references import power_baselines as baselines
from references.power_baselines import Channel
from references.rate_problems import (
    FAIR,
    FAMILIES,
    LEAST_POWER,
    MAX_MIN,
    NAMES,
    SUM,
    formulation,
    network_of,
    powers_of,
    utility,
)

SEEDS = 10
SIZES = ((8, 20), (15, 60))
# The floor on each rate, as a share of the best max-min rate.
FLOOR_SHARE = 0.5


def against_baselines(name: str, family: str, size: tuple[int, int], seed: int) -> Row:
    network = network_of(family, *size, seed).replace(min_sinr_db=None)
    channel = Channel.of(network)
    fair = name == FAIR
    result = da.solve(network, "convex", **formulation(name, network))
    return {
        "wmmse": baselines.baseline(baselines.wmmse, channel, fair=fair),
        "scale": baselines.baseline(baselines.scale, channel, fair=fair),
        "ours": channel.value(powers_of(result), fair=fair),
    }


def against_the_grid(family: str, channels: int, seed: int) -> Iterator[Row]:
    network = network_of(family, 4, channels, seed).replace(min_sinr_db=None)
    channel = Channel.of(network)
    optima: dict[str, float] = {}
    for name in NAMES:
        floor = FLOOR_SHARE * optima[MAX_MIN] if name == LEAST_POWER else 0.0
        optima[name] = baselines.grid_optimum(channel, utility(name, network.weight), floor)
        power = powers_of(da.solve(network, "convex", **formulation(name, network, floor)))
        assert channel.rates(power).min() >= floor * (1 - 1e-6)
        ours = utility(name, network.weight)(channel.rates(power), power.sum(axis=0))
        ratio = np.exp(ours - optima[name]) if floor else ours / optima[name]
        yield {"name": name, "ratio": ratio, "share": min(ratio, 1.0)}  # the better of the two is the optimum


def measure() -> Iterator[Row]:
    for name, family, size, seed in product((SUM, FAIR), FAMILIES, SIZES, range(SEEDS)):
        head = {
            "part": "baselines",
            "name": name,
            "family": family,
            "size": "{} × {}".format(*size),
            "seed": seed,
        }
        yield head | against_baselines(name, family, size, seed)
    for family, channels, seed in product(FAMILIES[:2], baselines.GRIDS, range(SEEDS // 2)):
        head = {"part": "grid", "family": family, "size": f"4 × {channels}", "seed": seed}
        yield from (head | row for row in against_the_grid(family, channels, seed))


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    parts = dict(list(results.groupby("part")))
    compared = []
    for (name, family, size), runs in parts["baselines"].groupby(["name", "family", "size"], sort=False):
        best = runs[["wmmse", "scale", "ours"]].max(axis=1)
        lost = runs[runs["ours"] < 0.9999 * best]
        columns = {"WMMSE": "wmmse", "SCALE": "scale", "convex": "ours"}
        losses = (
            f"seed {seed}, by {1 - share:.1%}"
            for seed, share in zip(lost["seed"], lost["ours"] / best[lost.index], strict=True)
        )
        compared.append(
            {"objective": name, "networks": family, "size": size}
            | {title: shown((runs[column] / best).mean(), ".1%") for title, column in columns.items()}
            | {"seeds that we lose": "; ".join(losses) or "none"}
        )
    grid = [
        {
            "objective": name,
            "mean share": shown(runs["share"].mean(), ".1%"),
            "least": shown(runs["share"].min(), ".1%"),
        }
        for name, runs in parts["grid"].groupby("name", sort=False)
    ]
    return {"rates": compared, "grid of powers": grid}
