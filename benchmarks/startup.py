"""The whole of `dcp-alloc solve` on the paper's network: with an empty compile cache, and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.harness import DOCS, RELEASE, Row, release_folder, shown

FIRST_RUNS = 3
WARM_RUNS = 5  # after each


def command(package: Path | str, folder: str, *arguments: str) -> float:
    """Seconds, with the package in `package` and the compile cache in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(package), "NUMBA_CACHE_DIR": folder}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    started = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "dcp_alloc", *arguments],
        cwd=folder,
        env=environment,
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - started


def measure() -> Iterator[Row]:
    for _ in range(FIRST_RUNS):
        for version, package in (("now", DOCS.parent), (RELEASE, release_folder())):
            with tempfile.TemporaryDirectory() as folder:
                command(package, folder, "generate", "example")
                for run in ("first", *["warm"] * WARM_RUNS):
                    seconds = command(package, folder, "solve", "example/scenario.toml")
                    yield {"version": version, "run": run, "seconds": seconds}


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    seconds = results.groupby(["run", "version"])["seconds"].median().unstack()
    rows = [
        {
            "run": run,
            "seconds": shown(times["now"]),
            f"at {RELEASE}": shown(times[RELEASE]),
            "ratio": f"{times['now'] / times[RELEASE]:.2f}",
        }
        for run, times in seconds.iterrows()
    ]
    return {"startup": rows}
