"""The arguments that several commands share."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, field, make_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias
from zipfile import is_zipfile

from cyclopts import Parameter

from dcp_alloc import InputError
from dcp_alloc.cli import terminal
from dcp_alloc.formats.keys import FILES, FOR_SCHEDULES, KEYS
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.tables.files import check_writable, fault, same_file
from dcp_alloc.formats.tables.writing import check_csv_name
from dcp_alloc.support import choices

LIMIT = "Stop after this many seconds, with the best result so far."

Input = Annotated[Path, Parameter(help="A scenario, a gains file, or a table of positions.")]


def _flag(name: str) -> tuple[str, Any, Any]:
    key = KEYS[name]
    default = "" if key.default is None else f" Default: {key.default:g}."
    return name, Annotated[key.flag | None, Parameter(help=key.help + default)], field(default=None)


def word(help: str) -> Parameter:
    """For one of a few words, in any case. The library checks it."""
    return Parameter(help=help, converter=lambda _, tokens: tokens[0].value.lower())


def _flags(keys: Iterable[str]) -> Any:
    flags = make_dataclass("Flags", map(_flag, keys), frozen=True, kw_only=True)
    flags.__module__ = __name__  # or cyclopts takes it for a type of the standard library
    group = "Scenario (a flag overrides its key)"
    return Annotated[flags | None, Parameter(name="*", allow_leading_hyphen=True, group=group)]


if TYPE_CHECKING:
    ScenarioKeys: TypeAlias = Any
    AllKeys: TypeAlias = Any
else:
    ScenarioKeys = _flags(key for key in KEYS if key not in FOR_SCHEDULES)
    AllKeys = _flags(KEYS)

Method = Annotated[choices.Method, word("The method that makes the plan.")]
Solver = Annotated[choices.Solver, word("The solver for convex, paper and --powers safest.")]
Mode = Annotated[choices.Mode, word("How convex and paper state their problems.")]
Powers = Annotated[choices.Powers, word("safest uses spare power as a margin against fading.")]
Objective = Annotated[choices.Objective | None, word("An objective of the rates, in the place of fairness.")]
Tradeoff = Annotated[str, Parameter(help="The weights of fairness and of kept channels.")]
Gap = Annotated[
    float, Parameter(help="Stop at this proved gap, as a share: 0.005 is 0.5%. 0 asks for a proof.")
]
Seed = Annotated[int, Parameter(help="The seed of every random choice.")]
Plot = Annotated[Path | None, Parameter(help="Draw it to this file: .png, .svg or .pdf.")]
Map = Annotated[Path | None, Parameter(help="Draw the nodes and links to this file. It needs positions.")]
SaveTree = Annotated[Path | None, Parameter(help="Write the tree of --sink here, as a links table.")]
Json = Annotated[bool, Parameter(help="Print one JSON object in place of the report.", show_default=False)]


def site(
    path: Path,
    keys: Any,
    *outputs: Path | None,
    timed: bool | None = False,
    plan: Path | None = None,
    table: Path | None = None,
) -> Site:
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
    return Site(scenario, timed=timed)


def require(site: Site, save_tree: Path | None, map: Path | None) -> None:
    for wanted, key, flag in ((save_tree, "sink", "--save-tree"), (map, "positions", "--map")):
        if wanted and key not in site.scenario:
            raise InputError(f"{flag} needs {key}: add the key, or --{key}")


def beside_previous(output: Path, site: Site, notes: Sequence[str]) -> Path:
    """What Ctrl-C cut short does not replace the previous plan or schedule."""
    if "interrupted" in notes and same_file(output, site.scenario.values.get("previous", "")):
        output = output.with_stem(output.stem + "-interrupted")
        terminal.complain("warning", f"the previous file stays, and the result so far is written to {output}")
    return output


def weights(tradeoff: str) -> tuple[float, float]:
    try:
        fairness, kept = map(float, tradeoff.split(","))
    except ValueError:
        raise InputError(f"--tradeoff takes two weights, such as 1,1 or 1,0, not {tradeoff!r}") from None
    return fairness, kept
