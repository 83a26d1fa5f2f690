"""Redo the paper's section 5: run its experiments, and keep their tables."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path

import pandas as pd

from dcp_alloc.formats.tables.files import PathLike, fault, make_folder, write_text
from dcp_alloc.model.validation import checks
from dcp_alloc.results.layout import Displayed, Section, of_frame
from dcp_alloc.solvers import backends
from dcp_alloc.studies import findings
from dcp_alloc.studies.experiments import MEASURES, figure_1_experiment, layout_experiment, paper_experiment
from dcp_alloc.studies.runner import study
from dcp_alloc.support.clock import Progress
from dcp_alloc.support.errors import NoPlanError

# Figure 5's INSR of -10, -13 and -7 dB.
TARGETS_DB = (10, 13, 7)
FULL = {"networks": 60, "sensors": 15, "channels": 60}
QUICK = {"networks": 3, "sensors": 6, "channels": 16}
# Draws of the shadowing on each layout. `paper` is slow, so it gets the layouts with the highest index alone.
DRAWS = {False: 20, True: 2}
BEST_LAYOUTS = 2
LAYOUT_COLUMNS = ["seed", "draw", "method", *MEASURES]


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Displayed):
    """The pandas tables of `reproduce`.

    The columns `delta1` and `delta2` are the weights of fairness and of kept channels. So (1, 0) is the
    paper's Ω(f1), for fairness alone, and (0, 1) is its Ω(f2), for kept channels alone.

    Attributes:
        plans: A row for each network, SINR target and trade-off, with the measures of the relaxed solution,
            of the plan rounded from it, and of the proved optimum.
        steps: A row for each step of Algorithm 1 on Ω(f1).
        values: A row for each relaxed value in the paper's Figure 1.
        failures: A row for each sample that failed.
        layouts: A row for each placement of the sensors, draw of the shadowing, and method. It is empty if
            `read` finds no layouts.csv.
    """

    plans: pd.DataFrame
    steps: pd.DataFrame
    values: pd.DataFrame
    failures: pd.DataFrame
    layouts: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=LAYOUT_COLUMNS))

    def sections(self) -> list[Section]:
        failed = [of_frame("Samples that failed", self.failures)] if len(self.failures) else []
        return [*findings.sections(self.plans), *findings.of_layouts(self.layouts), *failed]

    def write(self, folder: PathLike) -> None:
        """Write each table as CSV."""
        make_folder(folder)
        for table in fields(self):
            text = getattr(self, table.name).to_csv(index=False, float_format="%.7g", lineterminator="\n")
            write_text(Path(folder, table.name + ".csv"), text)

    @classmethod
    def read(cls, folder: PathLike) -> Reproduction:
        """The tables that `write` left in a folder."""
        paths = [Path(folder, table.name + ".csv") for table in fields(cls)]
        try:
            return cls(*(pd.read_csv(path) for path in paths if path.stem != "layouts" or path.exists()))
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
        folder: Where the tables are written. Samples are saved in its subfolder `samples`, so a run resumes.
        quick: Use 3 networks of 6 sensors and 16 channels, and not 60 networks of 15 sensors and 60 channels.
        networks: The number of networks, in place of 60 or 3.
        workers, scheduler: As for `study`.
    """
    solver = backends.require(solver)
    size = dict(QUICK if quick else FULL)
    usual = size.pop("networks")
    seeds = range(usual if networks is None else checks.whole("networks", networks, 1))
    samples = [
        {"seed": seed, "min_sinr_db": db, **size, "solver": solver} for seed in seeds for db in TARGETS_DB
    ]
    saved = None if folder is None else Path(folder, "samples")
    run = partial(study, folder=saved, workers=workers, scheduler=scheduler, progress=progress)
    values = run(figure_1_experiment, [{"seed": 0, "solver": solver}])
    rows = run(paper_experiment, samples)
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
    layouts = layouts_study(run, seeds, DRAWS[quick], size, solver)
    failures = pd.concat([values, rows, layouts]).query("error != ''")[["seed", "min_sinr_db", "error"]]
    layouts = layouts.query("error == ''").reindex(columns=LAYOUT_COLUMNS)
    reproduction = Reproduction(
        part("plans"), steps, values.drop(columns=["error", "solver"]), failures, layouts
    )
    if folder is not None:
        reproduction.write(folder)
    return reproduction


def layouts_study(
    run: Callable[..., pd.DataFrame], seeds: Iterable[int], draws: int, size: dict[str, int], solver: str
) -> pd.DataFrame:
    """The paper averages over "random channels", most likely on one layout. This does so on each layout."""

    def on(seeds: Iterable[int], solver: str | None) -> pd.DataFrame:
        samples = [
            {"seed": s, "draw": draw, **size, "solver": solver} for s in seeds for draw in range(draws)
        ]
        return run(layout_experiment, samples)

    near = on(seeds, None)
    if "fairness_index" not in near:
        return near
    best = near.groupby("seed")["fairness_index"].mean().nlargest(BEST_LAYOUTS).index
    return pd.concat([near, on(best, solver)], ignore_index=True)
