"""The report on a verdict."""

import re
from collections.abc import Sequence

from dcp_alloc.model.plan import Link
from dcp_alloc.model.remarks import SHAKY
from dcp_alloc.model.verify import Verdict
from dcp_alloc.results.layout import Section
from dcp_alloc.results.words import counted

WEAKEST = 10


def of_verdict(verdict: Verdict, notes: Sequence[str]) -> list[Section]:
    """The `notes` on the input can explain why a plan fails, as a default target does."""
    sections = of_holding(verdict)
    for part in re.split(r"\n(?! )", str(verdict)):
        title, *lines = part.split("\n  ")
        sections.append(Section(title, "l", (), [(line,) for line in lines]))
    return sections + [Section("Notes", "l", (), [(note,) for note in notes])] * bool(notes)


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
