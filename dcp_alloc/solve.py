"""Pick a method, run it, verify its plan, and report."""

import math
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from numbers import Real

from dcp_alloc.formats.plans import Plan
from dcp_alloc.model import checks, objectives
from dcp_alloc.model.arrays import frozen
from dcp_alloc.model.clock import Clock, Progress
from dcp_alloc.model.errors import InputError, check_choice
from dcp_alloc.model.history import Outcome
from dcp_alloc.model.network import Network
from dcp_alloc.model.powers import Scaled, assignments, least_powers
from dcp_alloc.model.ranking import Archive, Tradeoff
from dcp_alloc.model.unserved import explain
from dcp_alloc.model.verify import verify
from dcp_alloc.result import Interrupted, Result

METHODS = ("convex", "paper", "greedy")
SOLVERS = ("clarabel", "ecos", "scs")


def solve(
    network: Network,
    method: str = "convex",
    *,
    tradeoff: Sequence[float] = (1, 1),
    solver: str = "clarabel",
    time_limit: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Give each link its channels and powers. The plan has passed `verify`.

    Args:
        method: "convex", the paper's pipeline at its best; "paper", as printed; or "greedy", local search.
        tradeoff: The Chebyshev weights of fairness and kept. A zero leaves that objective to break ties.
        solver: "clarabel", "ecos" or "scs", for `convex` and `paper`.
        time_limit: Seconds, after which the best plan so far comes back. Loading the method is not counted.
        seed: A run that ends before its time limit repeats exactly.
        progress: Called now and then with a few words on what is being done.

    Raises:
        InputError: An option cannot be used.
        Interrupted: On Ctrl-C. It carries the best result so far.
    """
    if not isinstance(network, Network):
        raise InputError(f"solve needs a Network, not {type(network).__name__}; `read` makes one from files")
    check_choice("method", method, METHODS)
    check_choice("solver", solver, SOLVERS)
    weights, seed = _tradeoff(tradeoff), checks.whole("seed", seed)
    limit = math.inf if time_limit is None else _seconds(time_limit)
    run = _load(method, weights, solver, seed, progress)

    with _running(limit, progress) as clock:
        scaled = Scaled.of(network)
        result = _verified(scaled, run(scaled, clock), method, clock)
    if clock.interrupted:
        raise Interrupted(result)
    return result


def _load(
    method: str, tradeoff: Tradeoff, solver: str, seed: int, progress: Progress | None
) -> Callable[[Scaled, Clock], Outcome]:
    """Import and compile what the method needs, and nothing else: cvxpy and numba each take a second."""
    if progress:
        progress("loading (the first run compiles)")
    from dcp_alloc.search.local import LocalSearch, warm_up

    if method != "paper":
        warm_up()
    if method == "greedy":

        def greedy(scaled: Scaled, clock: Clock) -> Outcome:
            archive = Archive(scaled.network)
            LocalSearch(scaled, archive, clock, seed).run(tradeoff)
            return Outcome(archive.best(tradeoff).use)

        return greedy

    from dcp_alloc.convex import pipeline, settings, solvers

    solvers.require(solver)
    if method == "paper":
        return lambda scaled, clock: pipeline.Pipeline(scaled, settings.PAPER, solver, clock, seed).paper(
            tradeoff
        )
    return lambda scaled, clock: pipeline.Pipeline(scaled, settings.CONVEX, solver, clock, seed).convex(
        tradeoff
    )


@contextmanager
def _running(limit: float, progress: Progress | None) -> Iterator[Clock]:
    """A running clock, which the first Ctrl-C stops. The second is left to Python."""
    clock = Clock(limit, progress)
    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )

    def stop(*_: object) -> None:
        clock.interrupt()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    if ours:
        signal.signal(signal.SIGINT, stop)
    try:
        with clock.watching():
            yield clock
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _verified(scaled: Scaled, outcome: Outcome, method: str, clock: Clock) -> Result:
    network, use = scaled.network, outcome.use
    power = least_powers(scaled, use)
    plan = Plan(() if power is None else assignments(scaled, power))
    verdict = verify(network, plan)
    if power is None or not verdict:
        raise RuntimeError(f"{method} made a plan that is not valid, which is a bug.\n{verdict}")

    score = objectives.score(network, use)
    notes = list(outcome.notes)
    if clock.cut_short:
        notes.append(
            "interrupted" if clock.interrupted else f"stopped by the time limit of {clock.limit:g} s"
        )
    overlooked = (
        "lost in rounding"
        if method == "paper" and outcome.relaxed is not None
        else "not reached by the search"
    )
    return Result(
        network=network,
        plan=plan,
        use=frozen(use.copy()),
        method=method,
        status="time_limit" if clock.cut_short else "local",
        **score._asdict(),
        handoffs=objectives.at_stake(network) - score.kept,
        fairness_index=objectives.fairness_index(network, use),
        utilization=objectives.utilization(network, use),
        fairness_bound=None,
        gap=None,
        relaxed=outcome.relaxed,
        relaxed_fairness=None if outcome.relaxed is None else objectives.fairness(network, outcome.relaxed),
        unserved=explain(scaled, power, overlooked),
        history=tuple(outcome.history),
        milestones=tuple(outcome.milestones),
        notes=tuple(notes),
        seconds=clock.elapsed,
    )


def _tradeoff(tradeoff: Sequence[float]) -> Tradeoff:
    """Only the ratio matters, so the greater weight becomes 1."""
    weights = checks.numbers("tradeoff", tradeoff)
    if weights.shape != (2,) or not (weights.min() >= 0 and 0 < weights.max() < math.inf):
        raise InputError(
            f"tradeoff must be two weights, neither negative and not both zero, not {tradeoff!r}"
        )
    return float(weights[0] / weights.max()), float(weights[1] / weights.max())


def _seconds(time_limit: object) -> float:
    if not isinstance(time_limit, Real) or not float(time_limit) > 0:
        raise InputError(f"time_limit must be a positive number of seconds, not {time_limit!r}")
    return float(time_limit)
