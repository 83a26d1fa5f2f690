"""What `solve` returns: a verified plan, its measures, and its report."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import asdict, dataclass, field, fields
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model.feasibility import active_sets
from dcp_alloc.model.method import Milestone, Step
from dcp_alloc.model.network import Network, has_target, interference_channel
from dcp_alloc.model.plan import Assignment, Link
from dcp_alloc.model.verify import powers_mw
from dcp_alloc.results.layout import Displayed, Section
from dcp_alloc.results.unserved import Unserved
from dcp_alloc.results.words import abridged, counted, ranges, size
from dcp_alloc.support.arrays import Floats, Mask, from_db, to_db
from dcp_alloc.support.errors import check_choice, some

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """A plan that has passed `verify`. Print it for a report.

    Attributes:
        plan: The channels and powers.
        unserved: The links that are left out, each with a reason.
        status: "time_limit" if the run was cut short. Otherwise "optimal" if served weight and fairness are
            proved to within 0.01%, "within_gap" if to within the gap asked for, and else "local". `certify`
            says "bounded" in place of "local" if it has proved that no plan serves more weight. With an
            objective of your own, the status is about that, and "bounded" says that its gap is wider.
        served_weight: The total weight of the links that have a channel.
        fairness: The sum of weight × ln(number of channels) over the served links: the paper's f1.
        kept: The number of channels that their sender also had in the previous plan: the paper's f2.
        objective: The value of your own objective at the plan, or `fairness` if you gave none.
        objective_bound: No valid plan that meets your constraints, with at least as much served weight and as
            many kept channels, has a better objective. It is None if nothing is proved of your own objective.
        objective_gap: The distance from `objective` to that bound, over the greater of their magnitudes.
        constraints: The names of your own constraints, which the plan meets.
        duals: For each of those names, the dual variable of each row, on the plan's own channels. It is the
            objective's slope in the row's limit, in your units and with cvxpy's sign. There are none if no
            convex step gave the powers.
        handoffs: The number of previous channels that senders have lost. Senders with no link do not count.
        fairness_index: Jain's index of the links' channels per unit of weight: the paper's equation (21).
        utilization: The mean number of links on a channel: the paper's equation (22).
        fairness_bound: No valid plan with at least as much served weight and as many kept channels is fairer.
            It is None unless `exact`, `pareto` or `certify` proved it for fairness, and so is `gap`.
        gap: The share by which the weighted geometric mean of channels per link falls short of that bound.
        holds: The share of assignments that are expected to meet their SINR target at a later time; None if
            fading is unknown.
        connected: If the links form a tree, the number of senders whose every hop to the sink is served.
        relaxed: (links, channels): the relaxed channel use x before rounding; None if there was none.
        relaxed_fairness: The fairness of `relaxed`. It is not an upper bound, since condensation is local.
        use: (links, channels): true where the plan gives the link the channel.
        history: A record of each call to a solver during condensation.
        milestones: The measures after each relaxation, rounding and local search of `convex` or `paper`.
        notes: Remarks on the run, such as solver trouble and limits that were reached.
    """

    network: Network
    plan: Plan
    use: Mask
    method: str
    status: str
    served_weight: float
    fairness: float
    kept: int
    handoffs: int
    fairness_index: float
    utilization: float
    fairness_bound: float | None
    gap: float | None
    relaxed: Floats | None
    relaxed_fairness: float | None
    seconds: float
    unserved: tuple[Unserved, ...]
    history: tuple[Step, ...]
    milestones: tuple[Milestone, ...]
    notes: tuple[str, ...]
    holds: float | None = None
    connected: int | None = None
    objective: float | None = None
    constraints: tuple[str, ...] = ()
    objective_bound: float | None = None
    objective_gap: float | None = None
    duals: dict[str, Floats] = field(default_factory=dict)

    @property
    def power_mw(self) -> Floats:
        """(links, channels): the plan's powers in mW, with 0 where the link does not use the channel."""
        return powers_mw(self.network, self.plan)[0]

    @property
    def rate(self) -> Floats:
        """(links,): Σ log2(1 + SINR) over each link's channels, in bit/s/Hz, with no fade margin."""
        power_mw = self.power_mw
        rate = np.zeros(len(power_mw))
        for s, links in active_sets(power_mw):
            sinr_db = interference_channel(self.network, s, links).sinr_db(power_mw[links, s])
            rate[links] += np.log1p(from_db(sinr_db)) / np.log(2)
        return rate

    def summary(self) -> dict[str, Any]:
        """The method, the status and the measures: one row of a table of results."""
        names = (
            "method status served_weight fairness kept handoffs fairness_index utilization "
            "fairness_bound gap relaxed_fairness seconds holds connected "
            "objective objective_bound objective_gap"
        )
        return {name: getattr(self, name) for name in names.split()}

    def to_frame(self, table: str = "plan") -> pd.DataFrame:
        """A pandas table of the "plan", with a column `kept`, or of "history", "milestones" or "unserved"."""
        import pandas as pd

        kinds = {"history": Step, "milestones": Milestone, "unserved": Unserved}
        table = check_choice("table", table, ("plan", *kinds))
        if table == "plan":
            return self.plan.to_frame().assign(
                kept=[(row.tx, row.channel) in self.network.previous for row in self.plan]
            )
        return pd.DataFrame(
            map(asdict, getattr(self, table)), columns=[each.name for each in fields(kinds[table])]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.summary() | {
            "objective": self.objective
            if self.objective is not None and math.isfinite(self.objective)
            else None,
            "unserved": [asdict(link) for link in self.unserved],
            "cut_off": list(self.network.cut_off),
            "plan": [row._asdict() for row in self.plan],
            "milestones": [asdict(milestone) for milestone in self.milestones],
            "history": [asdict(step) for step in self.history],
            "notes": [*self.network.notes, *self.notes],
        }

    def __repr__(self) -> str:
        return (
            f"<Result of {self.method}: {self.status}, served weight {self.served_weight:g}, "
            f"fairness {self.fairness:.3f}, kept {self.kept}>"
        )

    def sections(self) -> list[Section]:
        return _report(self)


def _report(result: Result) -> list[Section]:
    unserved = [(str(Link(link.tx, link.rx)), link.reason) for link in result.unserved]
    sections = [
        _measures(result),
        stages(result),
        _links(result),
        Section("Not served", "ll", (), abridged(unserved)),
        notes_of(result),
    ]
    return [section for section in sections if section.rows]


def _measures(result: Result) -> Section:
    network = result.network
    links = len(network.links)
    weight = f"{result.served_weight:g} of {network.weight[has_target(network)].sum():g}"
    fairness = f"{result.fairness:.3f}"
    if result.fairness_bound is not None:
        fairness += f", at most {result.fairness_bound:.3f} (gap {result.gap:.2%})"
    rows = [
        ("status", f"{result.status}, in {result.seconds:.2f} s"),
        (
            "served",
            f"{result.use.any(axis=1).sum()} of {links} links, weight {weight}",
        ),
        ("fairness", fairness),
        ("fairness index", f"{result.fairness_index:.3f}"),
        ("utilization", f"{result.utilization:.2f} links a channel"),
    ]
    if not has_target(network).any():  # so weight and fairness mean nothing
        rows[1:4] = [("served", f"{result.use.any(axis=1).sum()} of {links} links")]
    if levels := network.power_levels_dbm:
        rows.append(("radio", f"{counted(len(levels), 'level')}, from {levels[0]:g} to {levels[-1]:g} dBm"))
    if result.constraints:
        rows.append(("meets", some(result.constraints)))
    if result.objective_bound is not None:
        side = "least" if result.objective_bound < (result.objective or 0.0) else "most"
        proof = f"at {side} {result.objective_bound:.6g} (gap {result.objective_gap:.2%})"
        rows.insert(2, ("objective", f"{result.objective:.6g}, {proof}"))
    elif result.objective not in (None, result.fairness):
        caveat = "nothing is proved of it, so a better plan may exist"
        if result.fairness_bound is not None:
            caveat = "the bound and the gap are for fairness alone"
        rows.insert(2, ("objective", f"{result.objective:.6g}; {caveat}"))
    if network.previous:
        rows.insert(3, ("kept", f"{result.kept}, with {counted(result.handoffs, 'handoff')}"))
    if result.connected is not None:
        rows.insert(2, ("connected", f"{result.connected} of {counted(links, 'sender')} reach the sink"))
    if result.holds is not None:
        asked = "no margin" if network.reliability is None else f"a reliability of {network.reliability:g}"
        rows.append(("holds", f"{result.holds:.1%} of the assignments are expected to hold, with {asked}"))
    by = "" if result.method == "given" else f" by {result.method}"
    return Section(f"Valid plan{by}: {size(network)}", "ll", (), rows)


def notes_of(result: Result) -> Section:
    return Section("Notes", "l", (), [(note,) for note in (*result.network.notes, *result.notes)])


def stages(result: Result) -> Section:
    has_objective = any(mark.objective is not None for mark in result.milestones)
    rows = []
    for stage, milestones in groupby(result.milestones, key=lambda milestone: milestone.stage):
        steps = [step for step in result.history if step.stage == stage]
        for i, mark in enumerate(milestones):
            solves = sum((step.round == 1) == (mark.after != "rounding") for step in steps)
            rows.append(
                (
                    "" if i else stage,
                    mark.after,
                    "" if mark.served_weight is None else f"{mark.served_weight:g}",
                    f"{mark.fairness:.3f}",
                    *(["" if mark.objective is None else f"{mark.objective:.6g}"] if has_objective else []),
                    f"{round(mark.kept, 1):g}",
                    str(solves)
                    if mark.after in ("relaxation", "rounding", "condensation", "geometric program")
                    else "",
                    f"{mark.seconds:.2f}",
                )
            )
    solvers = ", ".join(dict.fromkeys(step.solver for step in result.history))
    header = (
        "stage",
        "after",
        "weight",
        "fairness",
        *["objective"] * has_objective,
        "kept",
        "solves",
        "at (s)",
    )
    return Section(
        f"Stages of {result.method}" + (f", on {solvers}" if solvers else ""),
        "ll".ljust(len(header), "r"),
        header,
        rows,
    )


def _links(result: Result) -> Section:
    network = result.network
    by_link: dict[Link, list[Assignment]] = defaultdict(list)
    for row in result.plan:
        by_link[Link(row.tx, row.rx)].append(row)
    has_objective = result.objective not in (None, result.fairness) or result.objective_bound is not None
    has_formulation = result.constraints or has_objective
    rows = [
        (
            str(link),
            f"{weight:.4g}",
            str(len(its_rows)),
            str(sum((row.tx, row.channel) in network.previous for row in its_rows)),
            f"{to_db(from_db([row.power_dbm for row in its_rows]).sum()):.1f}",
            *([f"{rate:.2f}"] if has_formulation else []),
            ranges(row.channel for row in its_rows),
        )
        for link, weight, rate in zip(network.links, network.weight, result.rate, strict=True)
        if (its_rows := by_link[link])
    ]
    numbers = ("weight", "count", "kept", "total dBm", *(["bit/s/Hz"] if has_formulation else []))
    return Section("Links", f"l{'r' * len(numbers)}l", ("link", *numbers, "channels"), abridged(rows))
