"""How soon `schedule` returns on large sites, after its time limit and after Ctrl-C."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, after_ctrl_c, isolated

# Nodes, the side of their field in metres, and channels.
SITES = ((500, 60, 16), (500, 400, 16), (500, 400, 1), (2000, 800, 16), (2000, 120, 16))
LIMITS = (5, 20)
CTRL_C_AFTER = (0.5, 3, 9)


def stopped(nodes: int, side_m: float, channels: int) -> Row:
    x, y = np.random.default_rng(0).uniform(0, side_m, (2, nodes))
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame({"x": x, "y": y}).to_csv(path := Path(folder, "positions.csv"), index_label="node")
        started = time.perf_counter()
        network = da.read(path, sink="auto", channels=range(11, 11 + channels))
    row = {"reading": time.perf_counter() - started}
    da.schedule(da.Network(np.full((2, 2), -60), [(0, 1)], channels=[11]))  # which loads the solvers
    for limit in LIMITS:
        started = time.perf_counter()
        result = da.schedule(network, time_limit=limit)
        row |= {f"seconds_{limit}": time.perf_counter() - started, f"served_{limit}": len(result.rates)}
    return row | {
        "after_ctrl_c": max(after_ctrl_c(lambda: da.schedule(network), delay) for delay in CTRL_C_AFTER)
    }


def measure() -> Iterator[Row]:
    for nodes, side_m, channels in SITES:
        head = {"site": f"{nodes:,} nodes in {side_m} × {side_m} m", "channels": channels}
        yield head | isolated(stopped, nodes, side_m, channels)


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {"site": run["site"], "channels": run["channels"], "reading (s)": f"{run['reading']:.1f}"}
        | {f"limit of {n} s": f"{run[f'seconds_{n}']:.1f} s, {run[f'served_{n}']} served" for n in LIMITS}
        | {"slowest after Ctrl-C (s)": f"{run['after_ctrl_c']:.1f}", "MB": run["peak_mb"]}
        for run in results.to_dict("records")
    ]
    return {"stopping": rows}
