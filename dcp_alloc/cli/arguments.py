"""The arguments that several commands share."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal
from zipfile import is_zipfile

from cyclopts import Parameter

from dcp_alloc import InputError
from dcp_alloc.formats.keys import FILES, Keys
from dcp_alloc.formats.reading import Reading
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.table import check_csv_name
from dcp_alloc.formats.text import check_writable, fault, same_file

LIMIT = "Seconds, after which the best so far comes back."

Input = Annotated[Path, Parameter(help="A scenario, a gains file, or a table of positions.")]
ScenarioKeys = Annotated[
    Keys | None, Parameter(name="*", allow_leading_hyphen=True, group="Scenario (a flag overrides its key)")
]
Method = Annotated[Literal["exact", "convex", "paper", "greedy"], Parameter(help="How to plan.")]
Solver = Annotated[
    Literal["clarabel", "ecos", "scs"], Parameter(help="The conic solver of convex and paper.")
]
Mode = Annotated[Literal["dcp", "gp"], Parameter(help="How convex and paper state their problems.")]
Tradeoff = Annotated[str, Parameter(help="The weights of fairness and of kept channels.")]
Gap = Annotated[
    float, Parameter(help="Stop at this proved gap, as a share: 0.005 is 0.5%. 0 asks for a proof.")
]
Seed = Annotated[int, Parameter(help="The seed of every random choice.")]
Plot = Annotated[Path | None, Parameter(help="Draw it to this file: .png, .svg or .pdf.")]
Json = Annotated[bool, Parameter(help="Print one JSON object in place of the report.", show_default=False)]


def reading(
    path: Path,
    keys: Keys | None,
    *outputs: Path | None,
    timed: bool | None = False,
    plan: Path | None = None,
    table: Path | None = None,
) -> Reading:
    """Open the input, and make sure that no output will be refused at the end, or destroy an input.

    The output `plan` alone may replace the previous plan, which is the usual way to go on.
    """
    scenario = Scenario(path, asdict(keys) if keys else {})
    for name in filter(None, (plan, table)):
        check_csv_name(name)
    inputs = {key: scenario.values[key] for key in FILES if key in scenario.values} | {"scenario": path}
    written = [output for output in (*outputs, plan, table) if output]
    for output in written:
        check_writable(output)
        if sum(output.resolve() == other.resolve() for other in written) > 1:
            raise fault(output, None, "two outputs have this name")
        for key, given in inputs.items():
            if same_file(output, given) and (key != "previous" or output is not plan or is_zipfile(given)):
                raise fault(output, None, "this is an input, so it is not overwritten")
    return Reading(scenario, timed=timed)


def weights(tradeoff: str) -> tuple[float, float]:
    try:
        fairness, kept = map(float, tradeoff.split(","))
    except ValueError:
        raise InputError(f"--tradeoff takes two weights, such as 1,1 or 1,0, not {tradeoff!r}") from None
    return fairness, kept
