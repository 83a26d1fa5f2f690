"""Quality against time: the gap that `exact` proves within a time limit, and how soon it meets a target."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import FIGURES, Row, available, isolated, planned, shown

LIMITS = (0.1, 0.3, 1, 3, 10)
CURVES = ("random 15x60", "grenoble-sparse", "grenoble-dense", "random 100x64", "short 100x16")
# The gap to prove, and the time limit.
TARGETS = {
    "grenoble-sparse": (0.005, 10),
    "grenoble-dense": (0.005, 10),
    "random 100x64": (0.01, 20),
    "random 200x128": (0.01, 60),
}


def measure() -> Iterator[Row]:
    runs = [(name, 0.0, limit) for name in available(CURVES) for limit in LIMITS]
    for name, gap, limit in [*runs, *((name, *TARGETS[name]) for name in available(TARGETS))]:
        yield {"network": name, "asked": gap, "limit": limit} | isolated(
            planned, name, {"gap": gap, "time_limit": limit}
        )


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    from dcp_alloc.plots import style

    figure, (ax,) = style.panels(1, 1, (7, 3.8))
    for (name, runs), look in zip(
        results[results["asked"] == 0].groupby("network", sort=False), style.series(), strict=False
    ):
        ax.plot(runs["limit"], 100 * runs["gap"], label=name.replace("x", " × "), clip_on=False, **look)
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set(xscale="log", xlabel="time limit (s)", ylabel="proved gap (%)", ylim=(0, 100))
    ax.set_xticks(LIMITS, map(str, LIMITS))
    ax.set_yticks([0, 0.1, 1, 10, 100], ["0", "0.1", "1", "10", "100"])
    figure.legend(loc="outside right upper", frameon=False)
    style.save(figure, FIGURES / "anytime.png", 110)
    rows = [
        {
            "network": run.network.replace("x", " × "),
            "asked": f"{run.asked:.1%} in {run.limit:g} s",
            "status": f"`{run.status}`",
            "served weight": shown(run.served_weight, ".5g"),
            "fairness": shown(run.fairness, ".2f"),
            "proved gap": shown(run.gap, ".2%"),
            "seconds": shown(run.seconds),
        }
        for run in results[results["asked"] > 0].itertuples()
    ]
    return {"targets": rows}
