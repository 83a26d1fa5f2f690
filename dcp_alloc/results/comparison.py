"""Several methods, or several solvers, on one network, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan
from typing import TYPE_CHECKING

from dcp_alloc.model.network import Network
from dcp_alloc.results.layout import Section
from dcp_alloc.results.result import Result, stages
from dcp_alloc.results.words import size

if TYPE_CHECKING:
    import pandas as pd

# What each solver is, and what a warm start does on it.
SOLVERS = {
    "clarabel": ("conic interior point", "keeps its symbolic factorisation, and saves no iteration"),
    "ecos": ("conic interior point", "keeps nothing"),
    "scs": ("conic first order", "starts from the last solution, if that converged"),
    "ipopt": ("nonlinear interior point", "starts from the last solution and its multipliers"),
}


def of_comparison(results: Sequence[Result]) -> list[Section]:
    """Several methods on one network, each with a bound, then the stages of those that have any."""
    network = results[0].network
    header = ("method", "links", "fairness", "kept", "handoffs", "of optimum", "seconds")
    rows = [
        (
            result.method,
            f"{len(network.links) - len(result.unserved)} of {len(network.links)}",
            f"{result.fairness:.3f}",
            str(result.kept),
            str(result.handoffs),
            "" if result.gap is None else f"{1 - result.gap:.2%}",
            f"{result.seconds:.2f}",
        )
        for result in results
    ]
    title = f"{size(network)}: each plan is verified, and compared with the best that keeps as many channels"
    return [
        Section(title, "lrrrrrr", header, rows),
        *(stages(result) for result in results if result.milestones),
    ]


def of_solvers(network: Network, table: pd.DataFrame) -> list[Section]:
    """The table of `compare_solvers`."""
    header = [
        "solver",
        "mode",
        "start",
        "status",
        "steps",
        "iterations",
        "set-up (s)",
        "solving (s)",
        "f1",
        "violation",
    ]
    rows = [
        (
            run.solver,
            run.mode,
            "warm" if run.warm else "cold",
            run.status,
            str(run.steps),
            str(run.iterations),
            f"{run.setup_seconds:.3f}",
            f"{run.solve_seconds:.3f}",
            "" if isnan(run.fairness) else f"{run.fairness:.2f}",
            "" if isnan(run.violation) else f"{run.violation:.0e}",
        )
        for run in table.itertuples()
    ]
    solvers = [(name, *SOLVERS[name]) for name in table["solver"].unique()]
    sections = [
        Section(
            f"{size(network)}: Algorithm 1 on each solver, from the same start", "llllrrrrrr", header, rows
        ),
        _median_times(table),
        Section("The solvers", "lll", ("solver", "method", "a warm start"), solvers),
    ]
    return [section for section in sections if section.rows]


def _median_times(table: pd.DataFrame) -> Section:
    converged = table[table["status"] == "converged"]
    by_setting = converged.groupby(["solver", "mode", "warm"], as_index=False)
    medians = by_setting.agg(runs=("seconds", "size"), seconds=("seconds", "median")).sort_values("seconds")
    rows = [
        (
            each.solver,
            each.mode,
            "warm" if each.warm else "cold",
            str(each.runs),
            f"{each.seconds:.3f}",
            f"{each.seconds / medians['seconds'].min():.2f}",
        )
        for each in medians.itertuples()
    ]
    header = ("solver", "mode", "start", "runs", "seconds", "ratio to the fastest")
    return Section("Median time of the runs that converged, with set-up", "lllrrr", header, rows)
