"""What `solve` returns: a verified plan, its measures, and how it came about."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any, overload

from dcp_alloc import report
from dcp_alloc.formats.plans import Plan
from dcp_alloc.model import checks, objectives, remarks
from dcp_alloc.model.arrays import Floats, Mask, frozen
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.errors import check_choice
from dcp_alloc.model.history import Milestone, Outcome, Step
from dcp_alloc.model.network import Network
from dcp_alloc.model.objectives import Score
from dcp_alloc.model.powers import Scaled, assignments, least_powers
from dcp_alloc.model.ranking import Candidate, Payoff, closest
from dcp_alloc.model.unserved import Unserved, explain
from dcp_alloc.model.verify import powers_mw, verify

if TYPE_CHECKING:
    import pandas as pd

OPTIMAL = 1e-4


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(report.Displayed):
    """A plan that has passed `verify`. Print it for a report.

    Attributes:
        status: "optimal", "within_gap", "time_limit", or "local" if no proof was sought.
        fairness, kept: f1 over the served links, and f2.
        handoffs: Previous pairs of sender and channel, of senders that still have a link, that are not kept.
        fairness_index, utilization: (21) and (22).
        fairness_bound: No valid plan with at least this served weight and this many kept is fairer.
        gap: The shortfall from that bound in the weighted geometric mean of channels a link.
        holds: The share of rows that are expected to meet their plain target at a later time; None if nothing
            is known of fading.
        connected: Where the links are a tree, how many senders have every hop to the sink served.
        relaxed, relaxed_fairness: The relaxed x that rounding began with, (links, channels), and its f1.
        use: (links, channels), true where the plan has a row.
        history: Every call to a conic solver.
        milestones: Where each stage stood after relaxation, rounding and local search.
        notes: Solver trouble, and limits that were reached.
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

    def summary(self) -> dict[str, Any]:
        """The method, the status and the measures: one row of a table of results."""
        names = (
            "method status served_weight fairness kept handoffs fairness_index utilization "
            "fairness_bound gap relaxed_fairness seconds holds connected"
        )
        return {name: getattr(self, name) for name in names.split()}

    def to_frame(self, table: str = "plan") -> pd.DataFrame:
        """The "plan", with a column `kept`; or the "history", "milestones" or "unserved"."""
        import pandas as pd

        kinds = {"history": Step, "milestones": Milestone, "unserved": Unserved}
        check_choice("table", table, ("plan", *kinds))
        if table == "plan":
            return self.plan.to_frame().assign(
                kept=[(row.tx, row.channel) in self.network.previous for row in self.plan]
            )
        return pd.DataFrame(
            map(asdict, getattr(self, table)), columns=[field.name for field in fields(kinds[table])]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.summary() | {
            "unserved": [asdict(link) for link in self.unserved],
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

    def sections(self) -> list[report.Section]:
        return report.of_result(self)


@dataclass(frozen=True, eq=False, repr=False)
class Front(Sequence[Result], report.Displayed):
    """The non-dominated plans, from the fairest to the most stable.

    Attributes:
        complete: Every number of kept pairs was proved to the gap that was asked for.
    """

    points: tuple[Result, ...]
    complete: bool
    seconds: float

    def __len__(self) -> int:
        return len(self.points)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.points[index]

    def choose(self, tradeoff: Sequence[float] = (1, 1)) -> Result:
        """The point that comes first at a trade-off."""
        plans = [
            Candidate(point.use, Score(point.served_weight, point.fairness, point.kept)) for point in self
        ]
        chosen = closest(plans, Payoff(plans[0].score, plans[-1].score), checks.tradeoff(tradeoff))
        return next(point for point in self if point.use is chosen.use)

    def to_frame(self) -> pd.DataFrame:
        """A row for each point."""
        import pandas as pd

        return pd.DataFrame([point.summary() for point in self]).drop(
            columns=["method", "relaxed_fairness", "seconds"]
        )

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "complete": self.complete,
            "seconds": self.seconds,
            "points": [point.to_dict() for point in self],
        }

    def __repr__(self) -> str:
        return f"<Front: {report.counted(len(self), 'point')}, complete={self.complete}>"

    def sections(self) -> list[report.Section]:
        return report.of_front(self)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a search. `result` is what the call would have returned, had its time run out."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the best result so far is this exception's `result`")
        self.result = result


def verified(
    scaled: Scaled, outcome: Outcome, method: str, wanted_gap: float, clock: Clock, plan: Plan | None = None
) -> Result:
    """The result of a method, with the least powers unless a `plan` is given. An invalid plan is a bug."""
    network, use = scaled.network, outcome.use
    power = least_powers(scaled, use)
    if plan is None and power is not None:
        plan = Plan(assignments(scaled, power))
    if plan is None or not (verdict := verify(network, plan)):
        raise RuntimeError(
            f"{method} made a plan that is not valid, which is a bug. {'' if plan is None else verdict}"
        )
    if power is None:  # a given plan that is valid only within the allowance of `verify`
        power = powers_mw(network, plan)[0] / scaled.budget_mw[:, None]

    score = objectives.score(network, use)
    notes = [*remarks.on_holding(network, verdict.holds), *remarks.on_the_tree(scaled, use), *outcome.notes]
    gap, status = None, "local"
    if outcome.fairness_bound is not None and outcome.served_bound is not None:
        gap = objectives.gap(score, outcome.fairness_bound)
        unproved = 1 - score.served_weight / outcome.served_bound if outcome.served_bound > 0 else 0.0
        if max(gap, unproved) <= max(wanted_gap, OPTIMAL):
            status = "optimal" if max(gap, unproved) <= OPTIMAL else "within_gap"
        if unproved > OPTIMAL:
            notes.append(f"no valid plan serves more weight than {outcome.served_bound:g}")
    if clock.cut_short:
        status = "time_limit"
        notes.append(
            "interrupted" if clock.interrupted else f"stopped by the time limit of {clock.limit:g} s"
        )

    return Result(
        network=network,
        plan=plan,
        use=frozen(use.copy()),
        method=method,
        status=status,
        **score._asdict(),
        handoffs=objectives.at_stake(network) - score.kept,
        fairness_index=objectives.fairness_index(network, use),
        utilization=objectives.utilization(network, use),
        fairness_bound=outcome.fairness_bound,
        gap=gap,
        relaxed=outcome.relaxed,
        relaxed_fairness=None if outcome.relaxed is None else objectives.fairness(network, outcome.relaxed),
        unserved=explain(scaled, power, outcome.overlooked),
        history=tuple(outcome.history),
        milestones=tuple(outcome.milestones),
        notes=tuple(notes),
        holds=verdict.holds,
        connected=remarks.connected(network, use),
        seconds=clock.elapsed,
    )
