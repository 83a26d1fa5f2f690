"""Redo the paper's section 5: run its experiments, and keep their tables."""

from __future__ import annotations

from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd

from dcp_alloc import report
from dcp_alloc.convex import solvers
from dcp_alloc.formats.text import PathLike, fault, make_folder, write_text
from dcp_alloc.model import checks
from dcp_alloc.model.clock import Progress
from dcp_alloc.model.errors import NoPlanError
from dcp_alloc.studies import findings
from dcp_alloc.studies.experiments import figure_1_experiment, paper_experiment
from dcp_alloc.studies.runner import study

# Figure 5's INSR of -10, -13 and -7 dB.
TARGETS_DB = (10, 13, 7)
FULL = {"networks": 60, "sensors": 15, "channels": 60}
QUICK = {"networks": 3, "sensors": 6, "channels": 16}


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(report.Displayed):
    """Tidy tables. A problem is named by `delta1` and `delta2`; (1, 0) is Ω(f1), and (0, 1) is Ω(f2).

    Attributes:
        plans: A row for each network, target and problem, with the measures of the relaxed point, of its
            rounding, and of the proved optimum.
        steps: A row for each step of Algorithm 1.
        values: A row for each relaxed value of Figure 1.
        failures: A row for each sample that failed.
    """

    plans: pd.DataFrame
    steps: pd.DataFrame
    values: pd.DataFrame
    failures: pd.DataFrame

    def sections(self) -> list[report.Section]:
        failed = [report.of_frame("Samples that failed", self.failures)] if len(self.failures) else []
        return [*findings.sections(self.plans), *failed]

    def write(self, folder: PathLike) -> None:
        make_folder(folder)
        for field in fields(self):
            text = getattr(self, field.name).to_csv(index=False, float_format="%.7g", lineterminator="\n")
            write_text(Path(folder, field.name + ".csv"), text)

    @classmethod
    def read(cls, folder: PathLike) -> Reproduction:
        """The tables that `write` left in a folder."""
        try:
            return cls(*(pd.read_csv(Path(folder, field.name + ".csv")) for field in fields(cls)))
        except (OSError, ValueError) as error:
            raise fault(folder, None, f"this does not hold the tables of a reproduction: {error}") from None


def reproduce(
    folder: PathLike | None = None,
    *,
    quick: bool = False,
    networks: int | None = None,
    solver: str = "clarabel",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Reproduction:
    """Run the paper's experiments by `method="paper"`, with the proved optimum beside each.

    Args:
        folder: Samples are saved in its `samples`, so that a run resumes, and the tables beside that.
        quick: 3 networks of 6 sensors and 16 channels, in place of 60 of 15 and 60.
        networks: How many, in place of 60 or 3.
    """
    solvers.require(solver)
    size = dict(QUICK if quick else FULL)
    usual = size.pop("networks")
    seeds = range(usual if networks is None else checks.whole("networks", networks, 1))
    samples = [
        {"seed": seed, "min_sinr_db": db, **size, "solver": solver} for seed in seeds for db in TARGETS_DB
    ]
    saved = None if folder is None else Path(folder, "samples")
    values, rows = (
        study(task, wanted, saved, workers=workers, scheduler=scheduler, progress=progress)
        for task, wanted in (
            (figure_1_experiment, [{"seed": 0, "solver": solver}]),
            (paper_experiment, samples),
        )
    )
    failures = pd.concat([values, rows]).query("error != ''")[["seed", "min_sinr_db", "error"]]
    if "table" not in rows:
        raise NoPlanError(f"every sample failed; the first with {rows['error'].iloc[0]}")

    def part(name: str) -> pd.DataFrame:
        return (
            rows[rows["table"] == name]
            .drop(columns=["table", "error"])
            .dropna(axis=1, how="all")
            .reset_index(drop=True)
        )

    steps = part("steps").drop(columns=[*size, "solver"])
    reproduction = Reproduction(part("plans"), steps, values.drop(columns=["error", "solver"]), failures)
    if folder is not None:
        reproduction.write(folder)
    return reproduction
