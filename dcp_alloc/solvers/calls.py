"""One timed call to a solver, and the loop that has its answer checked, tries again and falls back."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple, TypeVar

import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict

from dcp_alloc.solvers import backends
from dcp_alloc.solvers.compiled import Compiled
from dcp_alloc.solvers.guests import contained, hearing_ctrl_c
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.clock import Clock, running_clocks

# The status of a solver that lacks a cone of the problem.
UNSUPPORTED = "unsupported"
# A rough solve that was refused would be refused again, so the second try is at least this accurate.
RETRY_TOLERANCE = 1e-3
# A solver that fails this many problems in a row goes to the back of the queue.
MAX_FAILURES = 2
# A generous guess at the work that cannot be interrupted, for each exponential cone of a small problem.
SECONDS_TO_SET_UP = 2e-5

Answer = TypeVar("Answer")


class Call(NamedTuple):
    """What a solver did. After a failure the variables still hold the solve before, and must not be read.

    Attributes:
        conic_dual: Clarabel's dual variables, for all rows of its data.
    """

    solver: str
    status: str
    iterations: int | None
    compile_seconds: float
    solve_seconds: float = 0.0
    interrupted: bool = False
    compiled: bool = False
    conic_dual: Floats | None = None

    @property
    def has_point(self) -> bool:
        return self.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE, cp.USER_LIMIT)

    @property
    def is_unbounded(self) -> bool:
        return self.status in (cp.UNBOUNDED, cp.UNBOUNDED_INACCURATE)


class Solvers:
    """The chosen solver, and the others behind it. They stop `reserve` seconds before the time limit.

    Args:
        warm: Let a solver reuse what it can of its last solve.
        retries: A failed solve is tried again cold and carefully, and then on each other solver.

    Attributes:
        notes: The trouble so far, for a report.
    """

    def __init__(
        self, chosen: str, clock: Clock, reserve: float = 0.0, *, warm: bool = True, retries: bool = True
    ) -> None:
        self.clock = clock
        self.notes: list[str] = []
        self._chosen = chosen
        self._reserve = reserve
        self._warm = warm
        self._retries = retries
        self._failures = dict.fromkeys((chosen, *backends.installed()), 0)
        self._unsupported: set[str] = set()

    def solve(
        self,
        subject: str,
        problem: Compiled,
        tolerance: float,
        check: Callable[[Call], Answer | None],
        cones: int = 1,
    ) -> Answer | None:
        """The first answer that `check` makes of a call. None if time is up, or it refuses them all.

        Args:
            subject: What the notes call the problem.
            cones: Its size, in exponential cones.
        """
        queue = sorted(self._failures, key=lambda name: self._failures[name] >= MAX_FAILURES)
        first = queue[0]
        for attempt, solver in enumerate([first, *queue] if self._retries else [first]):
            if self.stop_if_out_of_time(cones):
                return None
            done = self._attempt(problem, solver, tolerance, cones, careful=attempt > 0)
            if (answer := check(done)) is not None:
                self._failures[first] = 0 if solver == first else self._failures[first] + 1
                self._note_trouble(subject, done, attempt)
                return answer
        if not self.stop_if_out_of_time(0):
            self.note(f"{subject}: every solver failed on a step, so the steps stopped there")
        return None

    def stop_if_out_of_time(self, cones: int) -> bool:
        """As `Clock.stop_if_expired`, if a problem of this size could no longer be set up."""
        return self.clock.stop_if_expired(self._reserve + SECONDS_TO_SET_UP * cones * (1 + cones / 1e5))

    def note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _attempt(
        self, problem: Compiled, solver: str, tolerance: float, cones: int, *, careful: bool
    ) -> Call:
        clock = self.clock
        seconds = max(clock.remaining - self._reserve, 1e-3)
        tolerance = min(tolerance, RETRY_TOLERANCE) if careful else tolerance
        options = backends.options(solver, tolerance, careful=careful, seconds=seconds, cones=cones)
        done = call(problem, solver, options, warm=self._warm and not careful)
        if done.interrupted:
            clock.interrupt()
        if done.status == UNSUPPORTED:
            self._unsupported.add(solver)
        is_capped = done.status == cp.USER_LIMIT and (done.iterations or 0) < 100 and clock.limit < np.inf
        if is_capped or (done.status != cp.OPTIMAL and clock.expired(self._reserve)):
            clock.mark_cut_short()  # ECOS has no time limit, so the time left caps its iterations
        return done

    def _note_trouble(self, subject: str, done: Call, attempt: int) -> None:
        if done.solver != self._chosen and self._chosen in self._unsupported:
            self.note(f"{backends.lacks_a_cone(self._chosen)}, so {done.solver} took over")
        elif done.solver != self._chosen:
            self.note(f"{subject}: {self._chosen} failed, and {done.solver} took over")
        elif attempt:
            self.note(f"{subject}: {done.solver} failed on a step, and solved it on a careful retry")
        elif done.status != cp.OPTIMAL:
            self.note(f"{subject}: {done.solver} gave an inaccurate point, which was made feasible and used")


def call(program: Compiled, solver: str, chosen: dict[str, Any], *, warm: bool = True) -> Call:
    """`problem.solve`, taken apart so that compiling and solving are timed on one clock for all solvers."""
    started = time.perf_counter()
    problem = program.problem
    ready = program.is_ready(solver)
    try:
        data, chain, inverse, _ = program.data(solver)
    except cp.SolverError:
        return Call(solver, UNSUPPORTED, None, time.perf_counter() - started)
    compiled = time.perf_counter()
    status = cp.SOLVER_ERROR
    iterations = None
    interrupted = False
    dual = None
    with np.errstate(all="ignore"), contained() if solver in ("ecos", "scs") else nullcontext():
        try:
            if solver == "scs":
                answer = _scs(data, chosen, program.scs_iterates, warm=warm)
            else:
                answer = chain.solve_via_data(problem, data, warm_start=warm, solver_opts=dict(chosen))
            interrupted = _interrupted(solver, answer)
            dual = np.array(answer.z) if solver == "clarabel" else None
            solution = chain.invert(answer, inverse)
            if solution.status == cp.OPTIMAL:
                problem.unpack_results(answer, chain, inverse)
            else:  # the same, without the warning: the caller checks the point
                problem.unpack(solution)
            status = solution.status
            iterations = solution.attr.get(cp.settings.NUM_ITERS)
        except (cp.SolverError, ValueError):  # ValueError: cvxpy refuses a point that holds NaN
            pass
    solve_seconds = time.perf_counter() - compiled
    return Call(solver, status, iterations, compiled - started, solve_seconds, interrupted, not ready, dual)


def _scs(data: dict[str, Any], chosen: dict[str, Any], iterates: dict[str, Any], *, warm: bool) -> Any:
    """As cvxpy calls SCS, but with the set-up apart, since SCS forgets a Ctrl-C that comes during it."""
    arrays = {key: data[key] for key in ("P", "A", "b", "c") if key in data}
    with hearing_ctrl_c():
        solver = scs.SCS(arrays, dims_to_solver_dict(data["dims"]), verbose=False, **chosen)
    if any(clock.interrupted for clock in running_clocks()):
        raise cp.SolverError("interrupted")
    answer = solver.solve(warm_start=True, **(iterates if warm else {}))
    if answer["info"]["status_val"] == scs.SOLVED:
        iterates.update({key: answer[key] for key in "xys"})
    return answer


def _interrupted(solver: str, answer: Any) -> bool:
    """All but Clarabel catch Ctrl-C themselves, and report it as a failure."""
    if solver == "ipopt":
        return bool(answer["interrupted"])
    if solver == "ecos":
        return bool(answer["info"]["exitFlag"] == -4)
    return solver == "scs" and answer["info"]["status_val"] == -5
