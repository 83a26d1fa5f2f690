"""The commands that make many plans."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import dcp_alloc as da
from dcp_alloc.cli import arguments, pictures, terminal
from dcp_alloc.cli.arguments import Gap, Json, Method, Objective, Plot, ScenarioKeys, Seed, Solver
from dcp_alloc.formats.reading import network_of
from dcp_alloc.formats.tables.files import write_text
from dcp_alloc.results.layout import Section, as_markdown
from dcp_alloc.studies.epochs import Dynamics, windows


def simulate(
    input: Annotated[Path, Parameter(help="A scenario, a gains file, or a trace to replay.")],
    /,
    *,
    epochs: Annotated[
        int | None, Parameter(help="How many. Default: 20, or all windows of a replay.")
    ] = None,
    tradeoff: Annotated[
        tuple[str, ...],
        Parameter(help="Two weights, or none to ignore the previous plan. Repeat it to compare policies."),
    ] = ("1,1", "none"),
    replay: Annotated[
        bool, Parameter(help="Take the gains from the trace's windows of time.", show_default=False)
    ] = False,
    window_hours: Annotated[
        float | None, Parameter(help="The length of a window; implies --replay. Default: 3.")
    ] = None,
    method: Method = "exact",
    objective: Objective = None,
    gap: Gap = 0.005,
    time_limit: Annotated[
        float | None, Parameter(help="Seconds for each plan. Default: 30 for exact, else none.")
    ] = None,
    seed: Seed = 0,
    output: Annotated[
        Path | None, Parameter(alias="-o", help="Write a row for each policy and epoch, as CSV.")
    ] = None,
    plot: Plot = None,
    json: Json = False,
    dynamics: Annotated[
        Dynamics | None, Parameter(name="*", group="Changes in each epoch (not for a replay)")
    ] = None,
    keys: ScenarioKeys = None,
) -> int:
    """Plan epoch after epoch, and count the handoffs."""
    tradeoffs = [None if text.lower() == "none" else arguments.weights(text) for text in tradeoff]
    pictures.check(plot)
    timed = replay or window_hours is not None
    site = arguments.site(input, keys, plot, timed=timed, table=output)
    source = windows(site, 3.0 if window_hours is None else window_hours) if timed else network_of(site)
    options: dict[str, Any] = {"method": method, "gap": gap, "time_limit": time_limit, "seed": seed}
    simulation = terminal.watch(
        da.simulate, source, epochs, tradeoffs=tradeoffs, dynamics=dynamics, objective=objective, **options
    )
    if output:
        write_text(output, simulation.to_frame().to_csv(index=False, lineterminator="\n"))
    pictures.draw(simulation, plot)
    terminal.answer(simulation.to_dict(), simulation.sections(), as_json=json)
    return 0


def reproduce(
    folder: Annotated[
        Path | None, Parameter(help="Where to write. Default: reproduction, or reproduction-quick.")
    ] = None,
    /,
    *,
    quick: Annotated[
        bool, Parameter(help="3 small networks in place of 60 of the paper's.", show_default=False)
    ] = False,
    networks: Annotated[int | None, Parameter(help="How many networks.")] = None,
    solver: Solver = "clarabel",
    workers: Annotated[int | None, Parameter(help="Processes. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, Parameter(help="The address of a Dask scheduler.")] = None,
) -> int:
    """Redo the paper's Figures 1 to 5 and Table 2. Run it again to resume."""
    from dcp_alloc.plots.paper import save_figures

    folder = folder or Path("reproduction-quick" if quick else "reproduction")
    with terminal.progress_bar() as progress:
        done = da.reproduce(
            folder,
            quick=quick,
            networks=networks,
            solver=solver,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    save_figures(done, folder)
    write_text(folder / "tables.md", as_markdown(done.sections()))
    terminal.show([*done.sections(), Section(f"The figures and tables are in {folder}", "", (), ())])
    return 0
