"""Running one measurement in a process of its own, and keeping the results."""

import multiprocessing
import os
import re
import resource
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import pandas as pd

import dcp_alloc as da

Row = dict[str, Any]

RESULTS = Path(__file__).parent / "results"
DOCS = Path(__file__).parent.parent / "docs"
FIGURES = DOCS / "figures"

NAMES = (
    "holding",
    "schedules",
    "stopping",
    "speed",
    "quality",
    "constraints",
    "formulations",
    "rates",
    "rate_proofs",
    "many_links",
    "levels",
    "rate_studies",
    "solvers",
    "sizes",
    "startup",
    "proofs",
    "anytime",
    "growth",
    "reading",
)
ADDRESS_SPACE = 8 * 10**9
PATIENCE_SECONDS = 600

GENERATED = re.compile(r"(random|low-power|short) (\d+)x(\d+)(?: #(\d+))?")
TRACES: dict[str, Row] = {"trace": {}, "trace with a radio": {"radio": "at86rf231", "min_sinr_db": 6}}


def isolated(function: Callable[..., Row], *arguments: Any, address_space: int = ADDRESS_SPACE) -> Row:
    """The function's row, with the peak memory of its process, libraries included. A crash is a row too."""
    context = multiprocessing.get_context("spawn")
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(sending, function, arguments, address_space))
    process.start()
    sending.close()
    try:
        row: Row = receiving.recv() if receiving.poll(PATIENCE_SECONDS) else {"status": "hung"}
    except EOFError:
        row = {"status": "crashed"}
    process.kill()
    process.join()
    return row


def _child(
    pipe: Connection, function: Callable[..., Row], arguments: tuple[Any, ...], address_space: int
) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (address_space, address_space))
    row = function(*arguments)
    # Not getrusage, whose peak is inherited from the parent.
    peak_kb = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    pipe.send(row | {"peak_mb": round(int(peak_kb) * 1024 / 1e6)})


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def after_ctrl_c(work: Callable[[], object], delay: float) -> float:
    """The seconds from Ctrl-C to an answer that carries a result. They are 0 if the work ends before it."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    started = time.perf_counter()
    timer.start()
    try:
        work()
    except da.Interrupted:
        return time.perf_counter() - started - delay
    finally:
        timer.cancel()
    return 0.0


def network(name: str) -> da.Network:
    """Such as "random 100x64", "short 100x16", "low-power 15x60 #3" for seed 3, one of TRACES, or a folder of
    DCP_ALLOC_DATA's cases."""
    if match := GENERATED.fullmatch(name):
        links, channels, seed = int(match[2]), int(match[3]), int(match[4] or 0)
        kinds: dict[str, Row] = {
            "random": {},
            "low-power": {"max_power_dbm": -35},
            "short": {"receivers": "nearest", "side_m": 100 * (links / 15) ** 0.5},
        }
        return da.random_network(links, channels, seed, **kinds[match[1]])
    data = Path(os.environ["DCP_ALLOC_DATA"])
    if name in TRACES:
        with warnings.catch_warnings(action="ignore", category=da.InputWarning):
            return da.read(data / "traces" / "grenoble-2018.k7.gz", sink="auto", **TRACES[name])
    return da.read(data / "cases" / name / "scenario.toml")


def available(names: Iterable[str]) -> list[str]:
    return [name for name in names if GENERATED.fullmatch(name) or "DCP_ALLOC_DATA" in os.environ]


def planned(name: str, options: Row) -> Row:
    """Solve a named network."""
    given = network(name)
    result = da.solve(given, **options)
    served = {"links": len(given.links), "served": len(given.links) - len(result.unserved)}
    return served | result.summary() | {"valid": da.verify(given, result.plan).valid}


def balanced(seed: int, options: Row) -> Row:
    """Solve one of the paper's networks."""
    da.solve(da.random_network(3, 3), **options)  # so that no library's first call is timed
    given = da.random_network(seed=seed)
    result = da.solve(given, **options)
    return result.summary() | {
        "compile_seconds": sum(step.compile_seconds for step in result.history),
        "share": 1 - da.certify(given, result).gap if options.get("method") == "convex" else None,
    }


def save(name: str, rows: Iterable[Row]) -> None:
    kept = []
    for row in rows:
        print(name, row, file=sys.stderr, flush=True)
        kept.append(row)
    RESULTS.mkdir(exist_ok=True)
    pd.DataFrame(kept).to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.8g")


def load(name: str) -> pd.DataFrame:
    return pd.read_csv(RESULTS / f"{name}.csv")


def publish(marker: str, rows: list[Row]) -> None:
    """Put a table between `<!-- marker -->` and `<!-- end -->` in the docs."""
    from dcp_alloc.results.layout import as_markdown, of_frame

    table = as_markdown([of_frame("", pd.DataFrame(rows))])
    start = f"<!-- {marker} -->\n"
    (page,) = (page for page in DOCS.glob("benchmarks/*.md") if start in page.read_text(encoding="utf-8"))
    before, _, rest = page.read_text(encoding="utf-8").partition(start)
    page.write_text(before + start + table + rest[rest.index("<!-- end -->") :], encoding="utf-8")


def shown(value: float, form: str = ".3g") -> str:
    return "–" if pd.isna(value) else format(value, form)
