"""Time, memory and gap as the network grows, for `exact` and `greedy` at the balanced trade-off."""

from collections.abc import Iterator

import pandas as pd

from benchmarks.harness import FIGURES, Row, isolated, planned, shown

SIZES = {
    "random": ("15x60", "50x64", "100x64", "200x128", "500x32", "1000x16"),
    "short": ("15x60", "50x16", "100x16", "200x16", "500x16", "1000x16"),
}
ADDRESS_SPACE = 4 * 10**9


def measure() -> Iterator[Row]:
    for kind, sizes in SIZES.items():
        for size in sizes:
            for method in ("exact", "greedy"):
                options = {"method": method, "time_limit": 60 if size == "1000x16" else 30}
                row = isolated(planned, f"{kind} {size}", options, address_space=ADDRESS_SPACE)
                yield {"kind": kind, "size": size, **options} | row


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    from dcp_alloc.plots import style

    figure, axes = style.panels(1, 2, (10, 3.6))
    for ((kind, method), runs), look in zip(
        results.groupby(["kind", "method"], sort=False), style.series(), strict=False
    ):
        axes[0].plot(runs["links"], runs["seconds"], label=f"{method}, {kind} links", **look)
        axes[1].plot(runs["links"], runs["peak_mb"], **look)
    axes[0].set(xscale="log", yscale="log", xlabel="links", ylabel="time, up to its limit (s)")
    axes[1].set(xscale="log", xlabel="links", ylabel="peak memory (MB)", ylim=(0, None))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    style.save(figure, FIGURES / "growth.png", 110)

    def plan(run: pd.Series) -> str:
        return f"{shown(run.served, '.0f')}, {shown(run.fairness, '.1f')}, {shown(run.kept, '.0f')}"

    exact, greedy = (results[results["method"] == method].iterrows() for method in ("exact", "greedy"))
    rows = [
        {
            "network": f"{run.kind} {run['size'].replace('x', ' × ')}",
            "links served, fairness, kept": plan(run),
            "proved gap": shown(run.gap, ".2%"),
            "seconds": shown(run.seconds),
            "the same by `greedy`": plan(other),
        }
        for (_, run), (_, other) in zip(exact, greedy, strict=True)
    ]
    return {"growth": rows}
