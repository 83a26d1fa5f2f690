"""The whole of `dcp-alloc solve` on the paper's network: with an empty compile cache, and with a full one."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import Row, shown

FIRST_RUNS = 3
WARM_RUNS = 5  # after each


def command(folder: str, *arguments: str) -> float:
    """Seconds, with the compile cache in `folder`."""
    environment = os.environ | {"NUMBA_CACHE_DIR": folder}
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
        with tempfile.TemporaryDirectory() as folder:
            command(folder, "generate", "example")
            for run in ("first", *["warm"] * WARM_RUNS):
                yield {"run": run, "seconds": command(folder, "solve", "example/scenario.toml")}


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    seconds = results.groupby("run")["seconds"].median()
    return {"startup": [{"run": run, "seconds": shown(median)} for run, median in seconds.items()]}
