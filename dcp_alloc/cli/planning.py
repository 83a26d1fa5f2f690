"""The commands that make and check one plan."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import dcp_alloc as da
from dcp_alloc.cli import arguments, pictures, terminal
from dcp_alloc.cli.arguments import (
    LIMIT,
    AllKeys,
    Gap,
    Input,
    Json,
    Map,
    Method,
    Mode,
    Objective,
    Plot,
    Powers,
    SaveTree,
    ScenarioKeys,
    Seed,
    Solver,
    Tradeoff,
)
from dcp_alloc.formats import generated, schedules
from dcp_alloc.formats.holdout import judged
from dcp_alloc.formats.links import write_links
from dcp_alloc.formats.names import natural_order
from dcp_alloc.formats.plans import read_plan, respelt
from dcp_alloc.formats.reading import network_of
from dcp_alloc.formats.tables.files import make_folder, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.writing import as_csv
from dcp_alloc.model.plan import Link
from dcp_alloc.results.comparison import of_comparison
from dcp_alloc.results.verdicts import of_holding, of_verdict, other_settings
from dcp_alloc.support.errors import some


def demo(*, seed: Seed = 0) -> int:
    """Plan the paper's network by each quick method, side by side."""
    network = da.random_network(seed=seed)
    with terminal.progress_bar() as progress:
        results = [
            da.solve(network, method, gap=0, seed=seed, progress=progress)
            for method in ("exact", "convex", "greedy")
        ]
        results = [da.certify(network, result, gap=0, progress=progress) for result in results]
    terminal.show(of_comparison(results))
    return 0


def solve(
    input: Input,
    /,
    *,
    method: Method = "exact",
    objective: Objective = None,
    tradeoff: Tradeoff = "1,1",
    max_handoffs: Annotated[int | None, Parameter(help="A hard limit on handoffs.")] = None,
    gap: Gap = 0.005,
    solver: Solver = "clarabel",
    mode: Mode = "dcp",
    time_limit: Annotated[float | None, Parameter(help=f"{LIMIT} Default: 30 for exact, else none.")] = None,
    seed: Seed = 0,
    output: Annotated[Path | None, Parameter(alias="-o", help="Write the plan here, as CSV.")] = None,
    powers: Powers = "least",
    save_tree: SaveTree = None,
    plot: Plot = None,
    map: Map = None,
    json: Json = False,
    keys: ScenarioKeys = None,
) -> int:
    """Give each link its channels and powers. Ctrl-C gives the best plan so far."""
    weights = arguments.weights(tradeoff)
    pictures.check(plot, map)
    site = arguments.site(input, keys, plot, map, plan=output, table=save_tree)
    arguments.require(site, save_tree, map)
    if (
        method in ("exact", "greedy")
        and not objective
        and (mode != "dcp" or (solver != "clarabel" and powers == "least"))
    ):
        terminal.complain("warning", f"--solver and --mode are for --method convex or paper, not {method}")
    result = terminal.watch(
        da.solve,
        network_of(site),
        method,
        tradeoff=weights,
        max_handoffs=max_handoffs,
        gap=gap,
        solver=solver,
        mode=mode,
        time_limit=time_limit,
        seed=seed,
        powers=powers,
        objective=objective,
    )
    if result.status == "time_limit" and not result.plan.rows:
        raise da.NoPlanError(f"{result.notes[-1]} before any link was served")
    if output:
        result.plan.write(arguments.beside_previous(output, site, result.notes))
    if save_tree:
        write_links(save_tree, result.network)
    pictures.draw(result, plot)
    pictures.draw_map(result, map)
    terminal.answer(result.to_dict(), result.sections(), as_json=json)
    return 0


def pareto(
    input: Input,
    /,
    *,
    objective: Objective = None,
    gap: Gap = 0.0,
    time_limit: Annotated[float, Parameter(help=LIMIT)] = 600,
    seed: Seed = 0,
    output: Annotated[Path | None, Parameter(alias="-o", help="Write the points here, as CSV.")] = None,
    plans: Annotated[Path | None, Parameter(help="Write each point's plan into this folder.")] = None,
    plot: Plot = None,
    json: Json = False,
    keys: ScenarioKeys = None,
) -> int:
    """List every non-dominated point of fairness, or another objective, and kept channels."""
    pictures.check(plot)
    earlier = [path for path in plans.glob("kept-*.csv") if path.stem[5:].isdigit()] if plans else []
    network = network_of(arguments.site(input, keys, plot, *earlier, table=output))
    if plans:
        make_folder(plans)
    front = terminal.watch(da.pareto, network, gap=gap, time_limit=time_limit, seed=seed, objective=objective)
    if output:
        columns = ("fairness", "kept", "handoffs", "served_weight", "fairness_bound", "gap")
        if objective:
            columns = ("objective", "kept", "handoffs", "served_weight", "objective_bound", "objective_gap")
        write_text(output, as_csv(columns, ([getattr(point, name) for name in columns] for point in front)))
    if plans:
        for point in front:
            point.plan.write(plans / f"kept-{point.kept}.csv")
    pictures.draw(front, plot)
    terminal.answer(front.to_dict(), front.sections(), as_json=json)
    return 0


def verify(
    input: Input,
    plan: Annotated[Path, Parameter(help="The plan or the schedule to check.")],
    /,
    *,
    bound: Annotated[
        bool, Parameter(help="Also prove how much better a plan could be.", show_default=False)
    ] = False,
    objective: Objective = None,
    time_limit: Annotated[float, Parameter(help="Seconds for the bound.")] = 30,
    json: Json = False,
    keys: AllKeys = None,
) -> int:
    """Check a plan or a schedule: every rule that it breaks, and how much of it holds on the survey.

    With no links and no sink, it uses the plan's links.
    """
    if objective and not bound:
        raise da.InputError("--objective says what --bound is about, so give both")
    site = arguments.site(input, keys, timed=None)
    source = Source(plan, site.scenario.values.get("encoding"), "plan")
    source.corrections = site.scenario.corrections
    is_schedule = schedules.recognises(source)
    given = (
        schedules.read_schedule(source, site.names) if is_schedule else respelt(read_plan(source), site.names)
    )
    site.notes += source.notes if given.rows else [*source.notes, f"{plan.name} has no row below its header"]
    if bound and isinstance(given, da.Schedule):
        raise da.InputError("--bound is for plans; `schedule` reports the bound for a schedule's links")
    links = [Link(row.tx, row.rx) for row in given]
    if is_schedule and "sink" in site.scenario and given.rows:
        scheduled = {node for link in links for node in link} | set(site.excluded)
        if without := sorted(set(site.survey.nodes) - scheduled, key=natural_order):
            site.notes.append(f"nodes of the survey that have no cell: {some(without)}")
    network = network_of(site, links, prefer_links=isinstance(given, da.Schedule))
    verdict = judged(site, network, given.rows) if isinstance(given, da.Plan) else da.verify(network, given)
    content = verdict.to_dict() | {"notes": list(network.notes)}
    if verdict and bound:
        result = terminal.watch(da.certify, network, given, time_limit=time_limit, objective=objective)
        terminal.answer(
            result.to_dict() | verdict.to_dict(), [*result.sections(), *of_holding(verdict)], as_json=json
        )
    else:
        for note in network.notes if verdict and not json else ():
            terminal.complain("note", note)
        terminal.answer(content, of_verdict(verdict, () if verdict else network.notes), as_json=json)
        for hint in () if json else other_settings(verdict, site.scenario.values, site.scenario.defaults):
            terminal.complain("note", hint)
    return 0 if verdict else 1


def generate(
    folder: Annotated[Path, Parameter(help="Where to write it.")],
    /,
    *,
    sensors: Annotated[int, Parameter(help="How many sensors. Each sends to one other.")] = 15,
    channels: Annotated[int, Parameter(help="How many idle channels.")] = 60,
    seed: Seed = 0,
    sweeps: Annotated[
        int | None,
        Parameter(help="Write the gains as a survey of this many sweeps, and a later one beside it."),
    ] = None,
) -> int:
    """Write a random network with the paper's settings, as a scenario and its tables."""
    print(f"Wrote {generated.generate(folder, sensors, channels, seed, sweeps)}")
    return 0
