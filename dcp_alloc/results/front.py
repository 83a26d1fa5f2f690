"""What `pareto` returns, and its report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

from dcp_alloc.model.objectives import Score
from dcp_alloc.model.ranking import Candidate, Payoff, closest
from dcp_alloc.model.validation import checks
from dcp_alloc.results.layout import Displayed, Section
from dcp_alloc.results.result import Result, notes_of
from dcp_alloc.results.words import counted, size

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Front(Sequence[Result], Displayed):
    """The Pareto front, as a sequence of results: from the fairest plan to the one that keeps most channels.

    Attributes:
        complete: True if the fairness at every number of kept channels was proved to the gap asked for.
            With an objective, it says that the search and the proofs were not cut short.
        has_objective: An objective of yours takes the place of fairness.
    """

    points: tuple[Result, ...]
    complete: bool
    seconds: float
    has_objective: bool = False

    def __len__(self) -> int:
        return len(self.points)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | Sequence[Result]:
        return self.points[index]

    def choose(self, tradeoff: Sequence[float] = (1, 1)) -> Result:
        """The best result on the front for these weights of fairness and kept channels, as in `solve`."""
        plans = [
            Candidate(point.use, Score(point.served_weight, point.fairness, point.kept), self._value(point))
            for point in self
        ]
        chosen = closest(plans, Payoff.of(plans), checks.tradeoff(tradeoff))
        return next(point for point in self if point.use is chosen.use)

    def _value(self, point: Result) -> float:
        """More is better, whether an objective is maximised or minimised."""
        return -abs((point.objective or 0.0) - (self[0].objective or 0.0))

    def to_frame(self) -> pd.DataFrame:
        """A pandas table with the measures of each result."""
        import pandas as pd

        unused = ["objective", "objective_bound", "objective_gap"]
        if self.has_objective:
            unused = ["fairness_bound", "gap"]
        frame = pd.DataFrame([point.summary() for point in self])
        return frame.drop(columns=["method", "relaxed_fairness", "seconds", *unused])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "complete": self.complete,
            "seconds": self.seconds,
            "points": [point.to_dict() for point in self],
        }

    def __repr__(self) -> str:
        return f"<Front: {counted(len(self), 'point')}, complete={self.complete}>"

    def sections(self) -> list[Section]:
        return _report(self)


def _report(front: Front) -> list[Section]:
    balanced = front.choose()
    network = front[0].network
    columns = {
        "kept": [str(point.kept) for point in front],
        "handoffs": [str(point.handoffs) for point in front],
    }
    if front.has_objective:
        columns["objective"] = [f"{point.objective:.6g}" for point in front]
        columns["bound"] = ["" if p.objective_bound is None else f"{p.objective_bound:.6g}" for p in front]
        columns["gap"] = ["" if p.objective_gap is None else f"{p.objective_gap:.2%}" for p in front]
    else:
        columns["fairness"] = [f"{point.fairness:.4f}" for point in front]
        columns["gap"] = [f"{point.gap:.2%}" for point in front]
    if network.fading_db is not None:
        columns["holds"] = [f"{point.holds or 0:.1%}" for point in front]
    columns[""] = ["balanced" if point is balanced else "" for point in front]
    rows = list(zip(*columns.values(), strict=True))
    finished = "Best known" if front.has_objective else "Whole"
    title = (
        f"{finished if front.complete else 'Unfinished'} front of {size(network)}: "
        f"{counted(len(front), 'point')} at served weight {balanced.served_weight:g} ({front.seconds:.1f} s)"
    )
    header = tuple(columns)
    sections = [Section(title, "r" * (len(header) - 1) + "l", header, rows), notes_of(balanced)]
    return [section for section in sections if section.rows]
