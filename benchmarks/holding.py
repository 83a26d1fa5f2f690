"""The share of assignments that was promised and that held later, beside a fixed margin of equal cost."""

import bisect
import gzip
import os
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import dcp_alloc as da
from benchmarks.harness import FIGURES, Row
from dcp_alloc.formats.generated import generate
from dcp_alloc.formats.links import write_links
from dcp_alloc.model.objectives import mean_channels

PROMISES = (0.9, 0.95, 0.99)
FLAT_DB = np.arange(0, 16, 0.25)
EARLIER_SWEEPS = 9


def grenoble(folder: Path) -> tuple[Path, Path]:
    """The first nine sweeps of the trace of 2018, and the rest."""
    with gzip.open(Path(os.environ["DCP_ALLOC_DATA"], "traces/grenoble-2018.k7.gz"), "rt") as trace:
        head, rows = trace.readline(), pd.read_csv(trace)
    time = pd.to_datetime(rows["datetime"])
    starts = time.groupby([rows["src"], rows["channel"]]).diff().dt.total_seconds().fillna(np.inf) > 600
    early = starts.groupby([rows["src"], rows["channel"]]).cumsum() <= EARLIER_SWEEPS
    for name, part in (("earlier.k7", early), ("later.k7", ~early)):
        (folder / name).write_text(head + rows[part].to_csv(index=False))
    return folder / "earlier.k7", folder / "later.k7"


def rough_day(folder: Path) -> tuple[Path, Path]:
    """A made-up dense site. Its survey fades by 0.4 dB; later, 5% of gains are 2 dB down, and 1% 4 dB."""
    rng = np.random.default_rng(0)
    mean_db = da.random_network(50, 16, side_m=30).gain_db - 80
    tx, rx, channel = np.nonzero(np.isfinite(mean_db))
    size = (8, len(tx))
    for name, fade in (
        ("quiet.csv", rng.normal(0, 0.4, size)),
        ("rough.csv", 0.85 * rng.standard_t(3, size)),
    ):
        sweeps = (mean_db[tx, rx, channel] + np.clip(each, -40, 15) for each in fade)
        frames = (pd.DataFrame({"tx": tx, "rx": rx, "channel": channel, "gain_db": each}) for each in sweeps)
        pd.concat(frames).to_csv(folder / name, index=False, float_format="%.2f")
    return folder / "quiet.csv", folder / "rough.csv"


def sites(folder: Path) -> Iterator[tuple[str, Path, Path, Row]]:
    """A name, the two surveys, and the keys of `read`."""

    def short_tree(survey: Path) -> Row:
        tree = da.read(survey, sink="auto", tree="short", min_sinr_db=6, reliability=max(PROMISES))
        write_links(folder / "tree.csv", tree)
        return {"links": folder / "tree.csv", "min_sinr_db": 6}

    if "DCP_ALLOC_DATA" in os.environ:
        earlier, later = grenoble(folder)
        yield "Grenoble, `--sink auto`", earlier, later, {"sink": "auto", "min_sinr_db": 6}
        yield "Grenoble, one short tree", earlier, later, short_tree(earlier)
    quiet, rough = rough_day(folder)
    yield "made up: a rough day", quiet, rough, short_tree(quiet)
    generate(folder, 15, 60, 0, 8)
    keys = {"links": folder / "links.csv", "noise_dbm": -70, "min_sinr_db": 10}
    yield "`generate --sweeps 8`", folder / "gains.csv", folder / "later.csv", keys


def channels(result: da.Result) -> float:
    return mean_channels(result.served_weight, result.fairness)


def site_rows(earlier: Path, later: Path, keys: Row) -> Iterator[Row]:
    network = da.read(earlier, **keys)
    plain = {key: value for key, value in keys.items() if key not in ("sink", "links")}

    def row(plan: str, result: da.Result) -> Row:
        served = len(result.network.links) - len(result.unserved)
        held = da.judge(later, result, **plain).holds
        return {
            "plan": plan,
            "served": served,
            "channels": channels(result),
            "expected": result.holds,
            "held": held,
        }

    @cache
    def flat(margin_db: float) -> da.Result:
        return da.solve(network.replace(min_sinr_db=network.min_sinr_db + margin_db), "greedy")

    def flat_margin(result: da.Result) -> Row:
        """The greatest fixed margin that costs no more weight and no more channels."""

        def dearer(margin_db: float) -> bool:
            other = flat(margin_db)
            return other.served_weight < result.served_weight - 1e-9 or channels(other) < channels(result)

        margin_db = FLAT_DB[max(bisect.bisect_left(FLAT_DB, True, key=dearer) - 1, 0)]
        return {"flat_db": margin_db, "flat_held": row("", flat(margin_db))["held"]}

    yield row("no margin", flat(0.0))
    yield row("`--powers safest`", da.solve(network, "greedy", powers="safest"))
    for promise in PROMISES:
        result = da.solve(da.read(earlier, reliability=promise, **keys), "greedy")
        yield row(f"`--reliability {promise:g}`", result) | ({} if "sink" in keys else flat_margin(result))


def measure() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        for site, *given in sites(Path(name)):
            yield from ({"site": site} | row for row in site_rows(*given))


def report(results: pd.DataFrame) -> dict[str, list[Row]]:
    from dcp_alloc.plots import style

    results = results.assign(
        kept=results["channels"] / results.groupby("site")["channels"].transform("first")
    )
    figure, (ax,) = style.panels(1, 1, (7, 3.8))
    for (site, runs), look in zip(results.groupby("site", sort=False), style.series(), strict=False):
        if "sink" not in site:  # its tree changes with the margin
            margins = runs[~runs["plan"].str.contains("safest")]
            ax.plot(100 * margins["kept"], 100 * margins["held"], label=site.strip("`"), **look)
    ax.set(
        xlabel="channels a link, against no margin (%)",
        ylabel="assignments that held later (%)",
        ylim=(0, 104),
    )
    ax.legend(frameon=False, loc="lower left", title="from the right: no margin, 0.9, 0.95, 0.99")
    style.save(figure, FIGURES / "holding.png", 110)
    rows = [
        {
            "site": run.site if run.plan == "no margin" else "",
            "plan": run.plan,
            "links served": run.served,
            "channels a link": f"{run.channels:.2f} ({run.kept:.0%})",
            "expected": f"{run.expected:.1%}",
            "held": f"{run.held:.1%}",
            "held with a fixed margin of equal cost": ""
            if pd.isna(run.flat_db)
            else f"{run.flat_held:.1%} at {run.flat_db:g} dB",
        }
        for run in results.itertuples()
    ]
    return {"holding": rows}
