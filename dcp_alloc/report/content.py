"""What the reports on plans say."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from dcp_alloc.model.arrays import from_db, to_db
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment, Link
from dcp_alloc.model.remarks import SHAKY
from dcp_alloc.model.verify import Verdict
from dcp_alloc.report.layout import Section, counted

if TYPE_CHECKING:
    from dcp_alloc.result import Front, Result

MAX_ROWS = 60
WEAKEST = 10


def of_result(result: Result) -> list[Section]:
    unserved = [(str(Link(link.tx, link.rx)), link.reason) for link in result.unserved]
    sections = [
        _measures(result),
        _stages(result),
        _links(result),
        Section("Not served", "ll", (), _first(unserved)),
        _notes(result),
    ]
    return [section for section in sections if section.rows]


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
    title = f"{size(network)}: each plan is verified, and compared with the best that keeps as many"
    return [
        Section(title, "lrrrrrr", header, rows),
        *(_stages(result) for result in results if result.milestones),
    ]


def of_front(front: Front) -> list[Section]:
    balanced, network = front.choose(), front[0].network
    known = network.fading_db is not None
    rows = [
        (
            str(point.kept),
            str(point.handoffs),
            f"{point.fairness:.4f}",
            f"{point.gap:.2%}",
            *[f"{point.holds or 0:.1%}"] * known,
            "balanced" * (point is balanced),
        )
        for point in front
    ]
    title = (
        f"{'Whole' if front.complete else 'Unfinished'} front of {size(network)}: "
        f"{counted(len(front), 'point')} at served weight {balanced.served_weight:g} ({front.seconds:.1f} s)"
    )
    header = ("kept", "handoffs", "fairness", "gap", *["holds"] * known, "")
    sections = [Section(title, "r" * (len(header) - 1) + "l", header, rows), _notes(balanced)]
    return [section for section in sections if section.rows]


def of_verdict(verdict: Verdict) -> list[Section]:
    title, *broken = str(verdict).split("\n")
    return [*of_holding(verdict), Section(title, "l", (), [(line.strip(),) for line in broken])]


def of_holding(verdict: Verdict) -> list[Section]:
    """One sweep in which every row holds says no more than that the plan is valid."""
    if verdict.holds is None or (verdict.sweeps == 1 and verdict.holds == 1):
        return []
    title = f"{verdict.holds:.1%} of the plan's rows " + (
        "are expected to hold at a later time"
        if verdict.sweeps is None
        else f"held, over the survey's {counted(verdict.sweeps, 'sweep')}"
    )
    weakest = [
        (str(Link(row.tx, row.rx)), str(row.channel), f"{row.holds:.0%}")
        for row in verdict.rows[:WEAKEST]
        if row.holds < 1
    ]
    sections = [
        Section(title + ". The weakest:" * bool(weakest), "lrr", ("link", "channel", "holds"), weakest)
    ]
    if verdict.holds < SHAKY:
        sections.append(Section("For a margin, plan with reliability (--reliability 0.95).", "", (), ()))
    return sections


def _measures(result: Result) -> Section:
    network = result.network
    links = len(network.links)
    weight = f"{result.served_weight:g} of {network.weight.sum():g}"
    fairness = f"{result.fairness:.3f}"
    if result.fairness_bound is not None:
        fairness += f", at most {result.fairness_bound:.3f} (gap {result.gap:.2%})"
    rows = [
        ("status", f"{result.status}, in {result.seconds:.2f} s"),
        (
            "served",
            f"{links - len(result.unserved)} of {links} links, weight {weight}",
        ),
        ("fairness", fairness),
        ("fairness index", f"{result.fairness_index:.3f}"),
        ("utilization", f"{result.utilization:.2f} links a channel"),
    ]
    if levels := network.power_levels_dbm:
        rows.append(("radio", f"{counted(len(levels), 'level')}, from {levels[0]:g} to {levels[-1]:g} dBm"))
    if network.previous:
        rows.insert(3, ("kept", f"{result.kept}, with {counted(result.handoffs, 'handoff')}"))
    if result.connected is not None:
        rows.insert(2, ("connected", f"{result.connected} of {counted(links, 'sender')} reach the sink"))
    if result.holds is not None:
        asked = "no margin" if network.reliability is None else f"a reliability of {network.reliability:g}"
        rows.append(("holds", f"{result.holds:.1%} of rows, expected at a later time, with {asked}"))
    by = "" if result.method == "given" else f" by {result.method}"
    return Section(f"Valid plan{by}: {size(network)}", "ll", (), rows)


def _notes(result: Result) -> Section:
    return Section("Notes", "l", (), [(note,) for note in (*result.network.notes, *result.notes)])


def _stages(result: Result) -> Section:
    rows = []
    for stage, milestones in groupby(result.milestones, key=lambda milestone: milestone.stage):
        steps = [step for step in result.history if step.stage == stage]
        for i, mark in enumerate(milestones):
            solves = sum((step.round == 1) == (mark.after == "relaxation") for step in steps)
            rows.append(
                (
                    "" if i else stage,
                    mark.after,
                    "" if mark.served_weight is None else f"{mark.served_weight:g}",
                    f"{mark.fairness:.3f}",
                    f"{round(mark.kept, 1):g}",
                    "" if mark.after == "local search" else str(solves),
                    f"{mark.seconds:.2f}",
                )
            )
    solvers = ", ".join(dict.fromkeys(step.solver for step in result.history))
    header = ("stage", "after", "weight", "fairness", "kept", "solves", "at (s)")
    return Section(
        f"Stages of {result.method}" + (f", on {solvers}" if solvers else ""), "llrrrrr", header, rows
    )


def _links(result: Result) -> Section:
    network = result.network
    by_link: dict[Link, list[Assignment]] = defaultdict(list)
    for row in result.plan:
        by_link[Link(row.tx, row.rx)].append(row)
    rows = [
        (
            str(link),
            f"{weight:.4g}",
            str(len(own)),
            str(sum((row.tx, row.channel) in network.previous for row in own)),
            f"{to_db(from_db([row.power_dbm for row in own]).sum()):.1f}",
            ranges(row.channel for row in own),
        )
        for link, weight in zip(network.links, network.weight, strict=True)
        if (own := by_link[link])
    ]
    return Section(
        "Links", "lrrrrl", ("link", "weight", "count", "kept", "total dBm", "channels"), _first(rows)
    )


def _first(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    if len(rows) <= MAX_ROWS:
        return rows
    return [*rows[:MAX_ROWS], (f"and {len(rows) - MAX_ROWS} more", *[""] * (len(rows[0]) - 1))]


def size(network: Network) -> str:
    return f"{counted(len(network.links), 'link')} on {counted(len(network.channels), 'channel')}"


def ranges(channels: Iterable[int]) -> str:
    """Such as "11-14 20"."""
    runs = [
        [c for _, c in run] for _, run in groupby(enumerate(sorted(channels)), key=lambda at: at[1] - at[0])
    ]
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
