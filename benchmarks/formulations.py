"""Other objectives and a lower limit: quality against an integer program, and cost against the default."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import product
from unittest import mock

import cvxpy as cp
import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, isolated, shown
from dcp_alloc.convex import Relaxation
from dcp_alloc.convex.formulation.restated import ADMISSION_PENALTY
from references.channel_problems import DEFAULT, LOWER_LIMIT, NAMES, arguments, optimum

QUALITY_SEEDS = 10
COST_SEEDS = 3
DCCP_SEEDS = {(8, 20): 3, (15, 60): 1}
# Both get this many steps, and are timed until they are within this share of the lower of their last values.
DCCP_STEPS = 20
SAME_VALUE = 0.005


def quality(name: str, seed: int) -> Row:
    network = da.random_network(8, 20, seed, hold=0)
    best = optimum(name, network)
    result = da.solve(network, "convex", **arguments(name, network))
    assert da.verify(network, result.plan, constraints=arguments(name, network).get("constraints"))
    rounded = next(mark for mark in result.milestones if mark.after == "rounding")
    before = rounded.fairness if name == LOWER_LIMIT else rounded.objective

    def share(value: float | None) -> float:
        """A plan that leaves a link out has a max-min of nothing."""
        if value is None:
            return 0.0
        loss = (best - value) / network.weight.sum() if name == LOWER_LIMIT else abs(best - value)
        return math.exp(-loss)

    return {"before": share(before), "after": share(result.objective), "all_served": not result.unserved}


def cost(name: str, seed: int, tradeoff: tuple[int, int]) -> Row:
    small = da.random_network(4, 12)
    da.solve(small, "convex", **arguments(name, small))  # so that no library's first call is timed
    network = da.random_network(seed=seed, hold=0.1 * tradeoff[1])
    result = da.solve(network, "convex", **arguments(name, network))
    return {"seconds": result.seconds, "compilations": sum(step.compiled for step in result.history)}


def contiguous(model: Relaxation, *, as_list: bool) -> list[cp.Constraint]:
    """A link that has two channels also has each channel between them and next to the first."""
    index = model.index
    links, channels = index.shape
    triples = np.array(
        [
            (index[link, first], index[link, first + 1], index[link, last])
            for link in range(links)
            for first in range(channels)
            for last in range(first + 2, channels)
        ]
    )
    use = model.use
    if as_list:
        return [use[first] - use[between] + use[last] <= 1 for first, between, last in triples]
    first, between, last = triples.T
    return [use[first] - use[between] + use[last] <= 1]


def list_or_matrix(name: str, method: str, seed: int) -> Row:
    constraints = partial(contiguous, as_list=name == "list")
    da.solve(da.random_network(3, 4, hold=0), method, constraints=constraints)  # loads the libraries
    result = da.solve(da.random_network(8, 10, seed, hold=0), method, constraints=constraints)
    return {"seconds": result.seconds, "served": result.served_weight, "fairness": result.fairness}


def against_dccp(name: str, size: tuple[int, int], seed: int) -> Row:
    _race(name, da.random_network(3, 12, hold=0))  # so that no library's first call is timed
    return _race(name, da.random_network(*size, seed, hold=0))


def _race(name: str, network: da.Network) -> Row:
    """The same relaxation from the same start, on Clarabel. Each step's value is taken outside the timing."""
    import dccp  # noqa: F401  It registers its method with cvxpy.

    keys = arguments(name, network)
    model = Relaxation(network)
    objective = keys.get("objective", lambda m: cp.Maximize(network.weight @ m.log_channels))
    limits = keys["constraints"](model) if "constraints" in keys else [model.log_channels >= 0]
    unit = (network.weight.sum() if name == LOWER_LIMIT else 1.0) * (-1 if name == "least power" else 1)

    def value_of(model: Relaxation, limits: list[cp.Constraint]) -> float:
        feasible = all(np.max(limit.violation()) < 1e-2 for limit in limits)
        return float(objective(model).value / unit) if feasible else -math.inf

    started = time.perf_counter()
    ours = Relaxation(network, **keys)
    elapsed = time.perf_counter() - started
    our_limits = keys["constraints"](ours) if "constraints" in keys else [ours.log_channels >= 0]
    our_path = []
    for _ in range(DCCP_STEPS):
        started = time.perf_counter()
        ours.condense(ours.solve())
        elapsed += time.perf_counter() - started
        our_path.append((elapsed, value_of(ours, our_limits)))

    # dccp takes no objective of unknown curvature, so max-min is given to it as an epigraph.
    t = cp.Variable(value=0.0)
    epigraph = [t <= model.log_channels] if name == "max-min" else []
    problem = cp.Problem(
        cp.Maximize(t) if epigraph else objective(model), [*model.constraints, *limits, *epigraph]
    )
    model.beta.value = np.zeros(model.beta.size)
    model.gamma.value = np.log(model.pairs.flat(model.pairs.scaled.noise))
    their_path = []
    solve = cp.Problem.solve
    clock = {"elapsed": 0.0, "since": time.perf_counter()}

    def recorded(self: cp.Problem, *given: object, **options: object) -> object:
        answer = solve(self, *given, **options)
        if self is not problem and model.beta.value is not None:
            clock["elapsed"] += time.perf_counter() - clock["since"]
            their_path.append((clock["elapsed"], value_of(model, limits)))
            clock["since"] = time.perf_counter()
        return answer

    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-5)
    with (
        mock.patch.object(cp.Problem, "solve", recorded),
        warnings.catch_warnings(action="ignore"),
        suppress(cp.SolverError),  # its steps so far still count
    ):
        # Its default price of slack, 0.005, leaves max-min unbounded.
        penalty = ADMISSION_PENALTY * abs(unit)
        problem.solve(method="dccp", max_iter=DCCP_STEPS, tau_ini=penalty, solver="CLARABEL", **tolerances)

    our_best, their_best = (
        max((value for _, value in path), default=-math.inf) for path in (our_path, their_path)
    )
    if their_best == -math.inf:  # it failed before it had a feasible point
        return {"dccp_steps": len(their_path)}
    target = min(our_best, their_best) - SAME_VALUE
    our_seconds, their_seconds = (
        next(at for at, value in path if value >= target) for path in (our_path, their_path)
    )
    return {
        "dccp_steps": len(their_path),
        "seconds": our_seconds,
        "dccp_seconds": their_seconds,
        "ratio_of_values": math.exp(our_best - their_best),
    }


def measure() -> Iterator[Row]:
    for name in NAMES:
        for seed in range(QUALITY_SEEDS):
            yield {"part": "quality", "name": name, "seed": seed} | quality(name, seed)
    for seed in range(COST_SEEDS):
        for part, tradeoff in (("alone", (1, 0)), ("balanced", (1, 1))):
            for name in (DEFAULT, *NAMES):
                yield {"part": part, "name": name, "seed": seed} | isolated(cost, name, seed, tradeoff)
        for method, name in product(("exact", "convex"), ("matrix", "list")):
            yield {"part": method, "name": name, "seed": seed} | isolated(list_or_matrix, name, method, seed)
    for size, seeds in DCCP_SEEDS.items():
        for name in NAMES:
            for seed in range(seeds):
                head = {"part": "dccp {} × {}".format(*size), "name": name, "seed": seed}
                yield head | isolated(against_dccp, name, size, seed)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    def by_name(part: str) -> dict[str, pd.DataFrame]:
        return dict(list(results[results["part"] == part].groupby("name", sort=False)))

    shares = [
        {
            "formulation": name,
            "serve every link": f"{int(runs['all_served'].sum())} of {len(runs)}",
            "mean share before local search": shown(runs["before"].mean(), ".1%"),
            "after": shown(runs["after"].mean(), ".1%"),
            "least": shown(runs["after"].min(), ".1%"),
        }
        for name, runs in by_name("quality").items()
    ]
    costs = [
        {"formulation": name}
        | {
            title: shown(
                by_name(part)[name]["seconds"].sum() / by_name(part)[DEFAULT]["seconds"].sum(), ".1f"
            )
            for part, title in (("alone", "with no previous plan"), ("balanced", "balanced with handoffs"))
        }
        for name in by_name("alone")
        if name != DEFAULT
    ]
    dccp = [
        {
            "size": f"{links} × {channels}",
            "formulation": name,
            "ours (s)": shown(runs["seconds"].mean(), ".2f"),
            "`dccp` (s)": shown(runs["dccp_seconds"].mean(), ".2f"),
            "its steps": shown(runs["dccp_steps"].mean(), ".0f"),
            "times as fast": shown(runs["dccp_seconds"].mean() / runs["seconds"].mean(), ".1f"),
            "our best value, of its best": shown(runs["ratio_of_values"].mean(), ".1%"),
        }
        for links, channels in DCCP_SEEDS
        for name, runs in by_name(f"dccp {links} × {channels}").items()
    ]
    lists = [
        {
            "method": f"`{method}`",
            "written as": f"a {name}",
            "seconds": shown(runs["seconds"].mean(), ".2f"),
            "served weight": shown(runs["served"].mean(), ".1f"),
            "fairness": shown(runs["fairness"].mean(), ".1f"),
        }
        for method in ("exact", "convex")
        for name, runs in by_name(method).items()
    ]
    return {"formulations": shares, "their cost": costs, "lists": lists, "dccp": dccp}
