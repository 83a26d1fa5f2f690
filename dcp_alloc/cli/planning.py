"""The commands that make and check one plan."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

import dcp_alloc as da
from dcp_alloc import report
from dcp_alloc.cli import arguments, terminal
from dcp_alloc.cli.arguments import Input, Json, Method, ScenarioKeys, Seed, Solver, TimeLimit, Tradeoff
from dcp_alloc.formats import generated


def demo(*, seed: Seed = 0) -> int:
    """Plan the paper's network by each quick method, side by side."""
    network = da.random_network(seed=seed)
    with terminal.progress_bar() as progress:
        results = [da.solve(network, method, seed=seed, progress=progress) for method in ("convex", "greedy")]
    terminal.show(report.of_comparison(results))
    return 0


def solve(
    input: Input,
    /,
    *,
    method: Method = "convex",
    tradeoff: Tradeoff = "1,1",
    solver: Solver = "clarabel",
    time_limit: TimeLimit = None,
    seed: Seed = 0,
    output: Annotated[Path | None, Parameter(alias="-o", help="Write the plan here, as CSV.")] = None,
    json: Json = False,
    keys: ScenarioKeys = None,
) -> int:
    """Give each link its channels and powers. Ctrl-C gives the best plan so far."""
    weights = arguments.weights(tradeoff)
    network = arguments.reading(input, keys, output).network()
    try:
        with terminal.progress_bar() as progress:
            result = da.solve(
                network,
                method,
                tradeoff=weights,
                solver=solver,
                time_limit=time_limit,
                seed=seed,
                progress=progress,
            )
    except da.Interrupted as interrupted:
        result = interrupted.result
    if output:
        result.plan.write(output)
    if json:
        terminal.show_json(result.to_dict())
    else:
        terminal.show(report.of_result(result))
    return 0


def verify(
    input: Input,
    plan: Annotated[Path, Parameter(help="The plan to check.")],
    /,
    *,
    json: Json = False,
    keys: ScenarioKeys = None,
) -> int:
    """Check a plan, and list every rule that it breaks."""
    reading = arguments.reading(input, keys)
    verdict = da.verify(
        reading.network(), da.Plan.read(plan, encoding=reading.scenario.values.get("encoding"))
    )
    if json:
        terminal.show_json(
            {"valid": verdict.valid, "violations": [asdict(broken) for broken in verdict.violations]}
        )
    else:
        terminal.show(report.of_verdict(verdict))
    return 0 if verdict else 1


def generate(
    folder: Annotated[Path, Parameter(help="Where to write it.")],
    /,
    *,
    sensors: Annotated[int, Parameter(help="Each sends to one other.")] = 15,
    channels: Annotated[int, Parameter(help="How many are idle.")] = 60,
    seed: Seed = 0,
) -> int:
    """Write a random network with the paper's settings, as a scenario and its tables."""
    print(f"Wrote {generated.generate(folder, sensors, channels, seed)}")
    return 0
