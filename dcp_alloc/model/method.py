"""What a method is asked for, and what it hands back: a plan, and the record of how it came about."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dcp_alloc.model.feasibility import Scaled, powers_of_valid
from dcp_alloc.model.ranking import Tradeoff
from dcp_alloc.support.arrays import Floats, Mask


class Request(NamedTuple):
    """What is asked of a method, already checked."""

    tradeoff: Tradeoff
    min_kept: int
    gap: float
    seed: int
    start: Floats | None = None  # an x, (links, channels)
    start_power: Floats | None = None  # if that is a plan: its powers, as shares of the budget


@dataclass(frozen=True)
class Step:
    """One call to a solver.

    Attributes:
        stage: "fairness", "stability", "tradeoff", or "powers" for the powers of fixed channels.
        round: The iteration of Algorithm 2, from 1. Later rounds are its re-solves.
        objective: The optimal value in the paper's terms: (12), ln f2 condensed or ln (13), or z.
        fairness, kept: f1 and f2 at the relaxed point.
        violation: The solver's worst excess in (9), in natural-log units, before x was lowered to remove it.
        status: cvxpy's word, which is recorded but not trusted.
        accepted: The point passed the checks and was used.
        pairs: The pairs of link and channel that the problem left free.
        compiled: cvxpy compiled the problem for this step. Otherwise only α was written into its data.
    """

    stage: str
    round: int
    solver: str
    status: str
    accepted: bool
    objective: float | None
    fairness: float | None
    kept: float | None
    violation: float | None
    iterations: int | None
    compile_seconds: float
    solve_seconds: float
    pairs: int
    compiled: bool = True


@dataclass(frozen=True)
class Milestone:
    """Where a stage stood after "relaxation", "rounding", "local search", "diving" or "condensation".

    A problem that is convex as it stands has the one milestone "geometric program".
    Where the convex steps on the powers were skipped, `after` is "ascent: " and the reason. The stage was
    `seconds` into the run. `objective` is the value of a user-defined one, at a plan.
    """

    stage: str
    after: str
    served_weight: float | None
    fairness: float
    kept: float
    seconds: float
    objective: float | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method hands to `solve`. Nothing in it is verified yet.

    Attributes:
        unserved_reason: Why the method leaves out a link that could be served.
        power: (links, channels), as shares of the budget; None for the least.
    """

    use: Mask
    relaxed: Floats | None = None
    history: list[Step] = field(default_factory=list)
    milestones: list[Milestone] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    fairness_bound: float | None = None
    served_bound: float | None = None
    unserved_reason: str | None = None
    power: Floats | None = None
    objective_bound: float | None = None
    duals: dict[str, Floats] = field(default_factory=dict)

    def powers(self, scaled: Scaled) -> Floats:
        return powers_of_valid(scaled, self.use) if self.power is None else self.power
