"""Timing solvers against each other: Algorithm 1 on each, from one start, with no retry and no fallback."""

from __future__ import annotations

import gc
from collections.abc import Callable, Iterable
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp

from dcp_alloc.convex.condensation import PRINTED, Subproblem, condensation
from dcp_alloc.convex.model import Model, Point
from dcp_alloc.convex.stages import FAIRNESS
from dcp_alloc.convex.starts import uniform_start
from dcp_alloc.convex.stepped import MODELS
from dcp_alloc.model import objectives
from dcp_alloc.model.formulation import Function
from dcp_alloc.model.generate import random_network
from dcp_alloc.model.method import Step
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation import checks
from dcp_alloc.solvers import backends
from dcp_alloc.solvers.calls import UNSUPPORTED, Solvers
from dcp_alloc.support.clock import Clock, Progress, running
from dcp_alloc.support.errors import InputError, Interrupted

if TYPE_CHECKING:
    import pandas as pd


class Run(NamedTuple):
    repeat: int
    mode: str
    warm: bool
    solver: str


def compare_solvers(
    network: Network,
    solvers: Iterable[str] | None = None,
    *,
    gp: bool = False,
    cold: bool = False,
    repeats: int = 1,
    time_limit: float = 30.0,
    seed: int = 0,
    objective: Function | str | None = None,
    constraints: Function | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Time the paper's Algorithm 1, for fairness, on each solver. Returns one row for each run.

    Clarabel and ECOS are conic interior-point methods, IPOPT is an interior-point method for smooth nonlinear
    programs, and SCS is a first-order method. docs/solvers.md explains the table's columns.

    Args:
        solvers: Any of "clarabel", "ecos", "scs" and "ipopt". The default is all that are installed.
        gp: Also run each solver on the problem stated as a geometric program.
        cold: Also run each solver without warm starts.
        repeats: How many times each run is made.
        time_limit: Seconds for each run. One that runs out of time, or fails, has a `status` that says so.
        seed: The seed of the starting point, which all runs share.
        objective, constraints: As for `solve`.

    Raises:
        Interrupted: On Ctrl-C. It carries the rows so far.
    """
    import pandas as pd

    names = _solver_names(solvers)
    limit = checks.seconds("time_limit", time_limit)
    seed = checks.whole("seed", seed)
    runs = _runs(names, gp=gp, cold=cold, repeats=checks.whole("repeats", repeats, least=1))
    for mode, solver in {(run.mode, run.solver) for run in runs}:  # so that no library's first call is timed
        MODELS[mode](random_network(2, 2)).solve(solver)

    rows = []
    for number, run in enumerate(runs, 1):
        model = MODELS[run.mode](network, objective=objective, constraints=constraints)
        label = f"run {number} of {len(runs)}: {run.solver}, {run.mode}, {'warm' if run.warm else 'cold'}"
        gc.collect()  # or one run pays for the garbage of the others
        with running(limit, _prefixed(progress, label)) as clock:
            rows.append(_row(run, model, clock, seed))
        if clock.interrupted:
            raise Interrupted(pd.DataFrame(rows))
    return pd.DataFrame(rows)


def _solver_names(solvers: Iterable[str] | None) -> list[str]:
    if solvers is None:
        return list(backends.installed())
    names = [backends.require(name) for name in ([solvers] if isinstance(solvers, str) else solvers)]
    if not names:
        raise InputError("solvers is empty; leave it out to compare all that are installed")
    return list(dict.fromkeys(names))


def _runs(solvers: list[str], *, gp: bool, cold: bool, repeats: int) -> list[Run]:
    """The solvers take turns, so that a slow spell of the machine falls on all alike."""
    modes = ("dcp", "gp") if gp else ("dcp",)
    starts = (True, False) if cold else (True,)
    return [Run(*each) for each in product(range(1, repeats + 1), modes, starts, solvers)]


def _prefixed(progress: Progress | None, label: str) -> Callable[[str], None] | None:
    return None if progress is None else lambda doing: progress(f"{label}; {doing.rpartition(', ')[2]}")


def _row(run: Run, model: Model, clock: Clock, seed: int) -> dict[str, Any]:
    scaled = model.pairs.scaled
    history: list[Step] = []
    subproblem = Subproblem(
        FAIRNESS, model, Solvers(run.solver, clock, warm=run.warm, retries=False), history
    )
    point = condensation(subproblem, Point(uniform_start(scaled, seed)), PRINTED)
    setup_seconds = sum((step.compile_seconds for step in history), 0.0)
    solve_seconds = sum((step.solve_seconds for step in history), 0.0)
    violations = [step.violation for step in history if step.accepted and step.violation is not None]
    nothing = float("nan")
    return {
        "solver": run.solver,
        "mode": run.mode,
        "warm": run.warm,
        "repeat": run.repeat,
        "status": _status(history, clock),
        "steps": sum(step.accepted for step in history),
        "iterations": sum(step.iterations or 0 for step in history),
        "setup_seconds": setup_seconds,
        "solve_seconds": solve_seconds,
        "seconds": setup_seconds + solve_seconds,
        "fairness": nothing if point is None else objectives.fairness(scaled.network, point.x),
        "objective": nothing if point is None else model.fairness.as_given(point),
        "violation": max(violations, default=nothing),
    }


def _status(history: list[Step], clock: Clock) -> str:
    if clock.cut_short or clock.interrupted:
        return "interrupted" if clock.interrupted else "time_limit"
    last = history[-1]
    if last.status == UNSUPPORTED:
        return "unsupported"
    if last.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        return "infeasible"
    if not last.accepted:
        return "failed"
    if len(history) >= PRINTED.max_steps:
        return "step_limit"
    return "converged" if last.status == cp.OPTIMAL else "inaccurate"
