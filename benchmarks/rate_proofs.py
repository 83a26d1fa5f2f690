"""How soon `exact` proves an objective of rates, and how far WMMSE and SCALE are from that bound."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, isolated, load, shown
from references.rate_problems import EFFICIENCY, FAIR, FAMILIES, MAX_MIN, SUM, formulation, network_of

LONG, SHORT, PAPERS = FAMILIES
RAYLEIGH = "Rayleigh gains"
WITH_TARGET = "the paper's, at 10 dB"
TIME_LIMIT = 60
GROWTH_TIME_LIMIT = 15


class Case(NamedTuple):
    name: str
    family: str
    links: int
    channels: int
    gap: float
    seeds: int = 10
    time_limit: float = TIME_LIMIT


CASES = (
    Case(SUM, RAYLEIGH, 15, 1, 0.001),
    Case(SUM, RAYLEIGH, 20, 1, 0.001),
    Case(EFFICIENCY, RAYLEIGH, 8, 1, 0.005),
    Case(SUM, PAPERS, 15, 60, 0.005),
    Case(SUM, LONG, 15, 60, 0.005),
    Case(SUM, SHORT, 15, 60, 0.03),
    Case(SUM, WITH_TARGET, 15, 60, 0.02),
    Case(FAIR, PAPERS, 15, 60, 0.025),
    Case(FAIR, LONG, 15, 60, 0.025),
    Case(MAX_MIN, PAPERS, 15, 60, 0.005, seeds=3),
)
GROWTH = [
    Case(SUM, family, links, 60, 0.01, 1, GROWTH_TIME_LIMIT) for family in FAMILIES for links in (20, 30, 50)
]


def network_for(case: Case, seed: int) -> da.Network:
    if case.family == RAYLEIGH:
        H = np.random.default_rng(seed).exponential(size=(case.links, case.links))
        return da.Network.from_links(H, rows="receivers", noise_mw=0.01, max_power_mw=1, min_sinr_db=None)
    if case.family == WITH_TARGET:
        return da.random_network(case.links, case.channels, seed, hold=0)
    return network_of(case.family, case.links, case.channels, seed).replace(min_sinr_db=None)


def proved(case: Case, seed: int) -> Row:
    network = network_for(case, seed)
    keys = formulation(case.name, network)
    if case.name == FAIR:  # whose gap is a share of a rate, unlike that of a sum of logarithms
        keys = {"objective": lambda m: cp.Maximize(cp.geo_mean(m.rate, network.weight))}
    with warnings.catch_warnings(action="ignore"):
        result = da.solve(network, gap=case.gap, time_limit=case.time_limit, **keys)
    assert da.verify(network, result.plan)
    measured = ("status", "objective", "objective_bound", "objective_gap", "seconds")
    return {"seed": seed} | {key: getattr(result, key) for key in measured}


def all_seeds(case: Case) -> Row:
    proved(case._replace(links=3, channels=min(case.channels, 3)), 0)  # so that no first call is timed
    return {"rows": [proved(case, seed) for seed in range(case.seeds)]}


def measure() -> Iterator[Row]:
    for part, cases in (("proofs", CASES), ("growth", GROWTH)):
        for case in cases:
            done = isolated(all_seeds, case)
            for row in done["rows"]:
                yield {"part": part} | case._asdict() | row | {"peak_mb": done["peak_mb"]}


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    results = results.assign(size=results["links"].astype(str) + " × " + results["channels"].astype(str))
    parts = dict(list(results.groupby("part")))
    by_case = ["name", "family", "size"]
    proofs = [
        {
            "objective": name,
            "networks": family,
            "size": size,
            "gap asked": shown(runs["gap"].mean(), ".1%"),
            "reached": f"{(runs['objective_gap'] <= runs['gap']).sum()} of {len(runs)}",
            "mean gap": shown(runs["objective_gap"].mean(), ".2%"),
            "mean (s)": shown(runs["seconds"].mean(), ".2f"),
            "most (s)": shown(runs["seconds"].max(), ".2f"),
            "MB": shown(runs["peak_mb"].max(), ".0f"),
        }
        for (name, family, size), runs in parts["proofs"].groupby(by_case, sort=False)
    ]
    with_baselines = parts["proofs"].merge(load("rates").query("part == 'baselines'"), on=[*by_case, "seed"])
    columns = {"WMMSE": "wmmse", "SCALE": "scale", "exact": "objective"}
    shares = [
        {"objective": name, "networks": family}
        | {
            title: shown((runs[key] / runs["objective_bound"]).mean(), ".1%")
            for title, key in columns.items()
        }
        for (name, family), runs in with_baselines.groupby(["name", "family"], sort=False)
    ]
    growth = [
        {"networks": family}
        | {run.size: f"{shown(run.objective_gap, '.1%')} in {run.seconds:.0f} s" for run in runs.itertuples()}
        for family, runs in parts["growth"].groupby("family", sort=False)
    ]
    return {"proofs of rates": proofs, "share of the bound": shares, "growth of rate proofs": growth}
