"""What `solve` returns: a verified plan, its measures, and how it came about."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from dcp_alloc import report
from dcp_alloc.formats.plans import Plan
from dcp_alloc.model.arrays import Floats, Mask
from dcp_alloc.model.history import Milestone, Step
from dcp_alloc.model.network import Network
from dcp_alloc.model.unserved import Unserved


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A plan that has passed `verify`. Print it for a report.

    Attributes:
        status: "optimal", "within_gap", "time_limit", or "local" if no proof was sought.
        fairness, kept: f1 over the served links, and f2.
        handoffs: Previous pairs of sender and channel, of senders that still have a link, that are not kept.
        fairness_index, utilization: (21) and (22).
        fairness_bound: No valid plan with at least this served weight and this many kept is fairer.
        gap: The shortfall from that bound in the weighted geometric mean of channels a link.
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

    def summary(self) -> dict[str, Any]:
        """The method, the status and the measures: one row of a table of results."""
        names = (
            "method status served_weight fairness kept handoffs fairness_index utilization "
            "fairness_bound gap relaxed_fairness seconds"
        )
        return {name: getattr(self, name) for name in names.split()}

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

    def __str__(self) -> str:
        return report.as_text(report.of_result(self))

    def _repr_html_(self) -> str:
        return report.as_html(report.of_result(self))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a search. `result` is the best that had been found."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the best result so far is this exception's `result`")
        self.result = result
