"""Schedules judged on a survey that they have not seen, beside a plain greedy one; and large sites."""

import itertools
import os
import runpy
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, isolated, shown
from dcp_alloc.model.schedule import Cell

HOPPING = {16: None, 4: (15, 20, 25, 26), 2: (15, 25), 1: (26,)}
KEYS: Row = {"sink": "auto", "min_sinr_db": 6}
# Sensors, and the side of their field in metres. At 20 and 30 m all hear the sink.
FIELDS = ((49, 20), (300, 30), (300, 150))


def plain_greedy(ours: da.ScheduleResult) -> Row:
    """On our tree, the greatest equal rate at which first fit finds every cell a slot and an offset alone."""
    slots, parent = ours.frame.slots, {rate.node: rate.to for rate in ours.rates}
    carried = dict.fromkeys(parent, 0)
    for node in parent:
        while node in parent:
            carried[node], node = carried[node] + 1, parent[node]
    # Steps of the golden ratio spread a link's cells over the frame.
    spread = (1 + np.argsort(np.argsort(np.arange(slots - 1) * 0.618034 % 1))).tolist()
    for packets in np.arange((slots - 1) / len(parent), 0, -0.005):
        cells: list[Row] = []
        busy: dict[int, set[str]] = {slot: set() for slot in spread}
        for rate in sorted(ours.rates, key=lambda rate: -carried[rate.node]):
            ends, wanted = {rate.node, rate.to}, int(np.ceil(packets * carried[rate.node] / rate.delivery))
            free = (s for s in spread if len(busy[s]) < 2 * ours.frame.offsets and not busy[s] & ends)
            if len(taken := list(itertools.islice(free, wanted))) < wanted:
                break
            for slot in taken:
                cells.append(Cell(rate.node, rate.to, slot, len(busy[slot]) // 2, 0.0)._asdict())
                busy[slot] |= ends
        else:
            rates = [{"node": node, "packets": packets} for node in parent]
            return {"cells": cells, "rates": rates, "slots": slots, "hopping": ours.hopping}
    raise AssertionError("a cell for each link does not fit")


def per_second(result: da.ScheduleResult) -> float:
    """The sensors times the geometric mean of their rates."""
    return len(result.rates) * float(np.exp(np.mean(np.log([rate.per_second for rate in result.rates]))))


def timed(path: Path, keys: Row, hopping: tuple[int, ...] | None) -> Row:
    """With reading the survey, and importing cvxpy."""
    started = time.perf_counter()
    result = da.schedule(da.read(path, **keys), hopping=hopping)
    found = {"sensors": len(result.rates), "promised": per_second(result), "gap": result.gap}
    return found | {"cells": len(result.schedule), "seconds": time.perf_counter() - started}


def on_the_air(folder: Path) -> Iterator[Row]:
    data = Path(os.environ["DCP_ALLOC_DATA"])
    judge = runpy.run_path(str(data / "tools/air.py"))
    air = judge["split"](data / "traces/grenoble-2018.k7.gz", folder)
    earlier, later = (da.read(folder / f"{half}.k7.gz", **KEYS) for half in ("earlier", "later"))
    for channels, hopping in HOPPING.items():
        ours = da.schedule(earlier, hopping=hopping)
        fresh, again = (da.schedule(later, hopping=hopping, previous=previous) for previous in (None, ours))
        _, delivered, load = judge["judge_schedule"](air, ours.to_dict())
        _, greedy_delivered, greedy_load = judge["judge_schedule"](air, plain_greedy(ours))
        yield isolated(timed, folder / "earlier.k7.gz", KEYS, hopping) | {
            "site": "Grenoble 2018",
            "channels": channels,
            "delivered": delivered,
            "load": load,
            "greedy_delivered": greedy_delivered,
            "greedy_load": greedy_load,
            "kept": again.kept / len(ours.schedule),
            "of_fresh": per_second(again) / per_second(fresh),
        }
    dense = data / "traces/grenoble-2017-lists.k7.gz"
    yield {"site": "Grenoble 2017, dense", "channels": 16} | isolated(timed, dense, KEYS, None)


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        if "DCP_ALLOC_DATA" in os.environ:
            yield from on_the_air(Path(name))
        for sensors, side_m in FIELDS:
            x, y = np.random.default_rng(0).uniform(0, side_m, (2, sensors + 1))
            pd.DataFrame({"x": x, "y": y}).to_csv(path := Path(name, "positions.csv"), index_label="node")
            for channels in (16, 4):
                keys = KEYS | {"channels": "11-26", "fading_db": 2}
                head = {"site": f"{sensors} sensors in {side_m} × {side_m} m", "channels": channels}
                yield head | isolated(timed, path, keys, HOPPING[channels])


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    judged = results["delivered"].notna()
    air = [
        {
            "channels": run.channels,
            "sensors": run.sensors,
            "`schedule` delivers": f"{run.delivered:.1%} at {run.load:.1f}",
            "plain greedy delivers": f"{run.greedy_delivered:.1%} at {run.greedy_load:.1f}",
            "proved gap": f"{run.gap:.2%}",
            "seconds": shown(run.seconds, ".1f"),
            "cells kept on rescheduling": f"{run.kept:.0%}",
            "load after rescheduling": f"{run.of_fresh:.1%}",
        }
        for run in results[judged].itertuples()
    ]
    sites = [
        {
            "site": run.site,
            "channels": run.channels,
            "sensors served": run.sensors,
            "packets a second": f"{run.promised:.1f}",
            "proved gap": f"{run.gap:.2%}",
            "seconds": shown(run.seconds, ".1f"),
            "MB": run.peak_mb,
        }
        for run in results[~judged].itertuples()
    ]
    return {"air": air, "sites": sites}
