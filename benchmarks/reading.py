"""Time and memory of reading a survey, as its rows grow tenfold."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import Row, isolated, shown

NODES = 100
FORMS = {
    "CSV": ("tx,rx,channel,gain_db\n", "n{},n{},{},{:.2f}\n"),
    "semicolons, decimal commas": ("From;To;Channel;RSSI (dBm)\n", "n{};n{};{};{:.0f},25\n"),
    "K7": ("{}\ndatetime,src,dst,channel,mean_rssi,pdr\n", "2018-01-11T16:32:22.0,n{},n{},{},{:.2f},1.0\n"),
}


def read(folder: Path) -> Row:
    started = time.perf_counter()
    da.read(folder / "gains", links=folder / "links")
    return {"seconds": time.perf_counter() - started}


def best_of_three(folder: Path) -> Row:
    """A shared machine's speed varies."""
    return min((isolated(read, folder) for _ in range(3)), key=lambda run: run["seconds"])


def measure() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "links").write_text("tx,rx\n" + "".join(f"n{i},n{i + 1}\n" for i in range(NODES - 1)))
        for form, (header, line) in FORMS.items():
            for rows in (10_000, 100_000, 1_000_000):
                columns = (
                    *rng.integers(NODES, size=(2, rows)),
                    rng.integers(11, 27, rows),
                    rng.uniform(-90, -50, rows),
                )
                size = (folder / "gains").write_text(header + "".join(map(line.format, *columns)))
                head = {"form": form, "rows": rows, "file_mb": size / 1e6}
                yield head | (best_of_three(folder) if rows == 1_000_000 else isolated(read, folder))


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    rows = [
        {"form": form}
        | {
            f"{run.rows:,} rows": f"{shown(run.seconds, '.2f')} s, {run.peak_mb} MB"
            for run in runs.itertuples()
        }
        for form, runs in results.groupby("form", sort=False)
    ]
    return {"reading": rows}
