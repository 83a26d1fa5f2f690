"""Quality against time: the gap that `exact` proves within a time limit."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import FIGURES, Row, available, isolated, planned

LIMITS = (0.1, 0.3, 1, 3, 10)
CURVES = ("random 15x60", "low-power 15x60", "grenoble-sparse", "trace", "random 100x64", "short 100x16")


def measure() -> Iterator[Row]:
    for name in available(CURVES):
        for limit in LIMITS:
            yield {"network": name, "limit": limit} | isolated(planned, name, {"gap": 0, "time_limit": limit})


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    from dcp_alloc.plots import style

    figure, (ax,) = style.panels(1, 1, (7, 3.8))
    for (name, runs), look in zip(results.groupby("network", sort=False), style.series(), strict=False):
        ax.plot(runs["limit"], 100 * runs["gap"], label=name.replace("x", " × "), clip_on=False, **look)
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set(xscale="log", xlabel="time limit (s)", ylabel="proved gap (%)", ylim=(0, 100))
    ax.set_xticks(LIMITS, map(str, LIMITS))
    ax.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    figure.legend(loc="outside right upper", frameon=False)
    style.save(figure, FIGURES / "anytime.png", 110)
    return {}
