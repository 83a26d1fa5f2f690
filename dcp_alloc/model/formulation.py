"""What a user adds to the paper's problem. The case with nothing added is here, since it needs no cvxpy."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.linear_constraints import LinearConstraints
from dcp_alloc.model.network import Network, require_targets
from dcp_alloc.model.objectives import fairness
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.errors import NoPlanError, some

# Takes a model, and returns its objective or its constraints.
Function = Callable[[Any], Any]


class Breach(NamedTuple):
    constraint: str  # its name and its expression
    how: str


class Slopes(NamedTuple):
    """Of a merit, in each pair's use, its power, and its rate in nats. Each is (channels, links, plans)."""

    use: Floats
    power: Floats
    rate: Floats


class Valuation(NamedTuple):
    is_met: bool  # the plan meets the user's constraints
    objective: float | None  # the user's, in its own units and sign
    value: float | None  # what ranks the plan in the place of fairness, and in the same unit


class BlackBox(Protocol):
    """An objective and constraints that can only be evaluated, at the powers of a plan. It never changes."""

    has_objective: bool  # else it is fairness
    has_constraints: bool
    depends_on_power: bool
    gains_from_power: bool  # else the least powers are the best

    def judge(self, power: Floats, *, break_ties: bool = True) -> Valuation:
        """With `break_ties`, a trace of the smoothed objective is added to the value."""

    def near(self, power: Floats) -> Self:
        """For guiding near this plan: with the user's own variables at their best values for it."""

    def guide(self, powers: Floats) -> tuple[Floats, Floats]:
        """How far each of (plans, links, channels) is from the constraints, and its smoothed value."""


class AugmentedLagrangian(Protocol):
    """A formulation as one smooth function of the powers, (channels, links, plans). It never changes."""

    @property
    def is_smooth(self) -> bool:
        """It has no `min` or `max` to smooth, and no variable of the user's. It is known once rescaled."""

    def for_sweeps(self) -> Self:
        """With exponential penalties on the inequalities that have a constant limit."""

    def sharpened(self, factor: float) -> Self:
        """With `min` and `max` smoothed that many times less, once it is rescaled."""

    def with_margin(self, margin: float) -> Self:
        """With inequalities that aim this share of their size inside their limits."""

    def rescaled(self, power: Floats) -> Self:
        """With the scales of one plan, (channels, links), and the user's variables at their best there."""

    def with_next_multipliers(self, power: Floats) -> Self:
        """After one step of the method of multipliers, at the plan that it was last rescaled to."""

    def merit(self, power: Floats, sinr: Floats, *, with_slopes: bool) -> tuple[Floats, Slopes | None]:
        """(plans,): the smoothed objective less penalties. Doubling its quantities moves it by about 1."""

    def terms_of_least(self, power: Floats) -> Floats:
        """At one plan, those of which the objective maximises the least. Other objectives have none."""

    def residuals(self, power: Floats) -> Floats:
        """(rows, plans): by what share of its size each row of the constraints is exceeded."""


class Formulation:
    """The paper's own. `convex.formulation.user` extends it. Powers are (links, channels), in budgets.

    Attributes:
        scaled: The network, with the user's resource constraints as further budgets.
        side_constraints: The user's other linear constraints, such as lower limits.
        black_box: All that the user has defined, but for the resource constraints.
        names: Of all constraints.
        nonlinear: The name and the expression of each constraint that is not linear.
        counts_channels: Something in it is about use or channels, and not only about powers.
    """

    def __init__(
        self,
        scaled: Scaled,
        side_constraints: LinearConstraints | None = None,
        black_box: BlackBox | None = None,
    ) -> None:
        self.scaled = scaled
        self.side_constraints = side_constraints
        self.black_box = black_box
        self.has_objective = black_box is not None and black_box.has_objective
        self.gains_from_power = black_box is not None and black_box.gains_from_power
        self.names: tuple[str, ...] = ()
        self.nonlinear: dict[str, str] = {}
        self.has_equality = False
        self.counts_channels = False
        self.sense = 1.0  # -1 if the user's objective is minimised

    @property
    def black_box_at_least_powers(self) -> BlackBox | None:
        """For a search that gives each plan its least powers, and so cannot value what gains from more."""
        return None if self.gains_from_power else self.black_box

    def stated_on(self, model: Any) -> tuple[Any, list[Any]]:
        """For a relaxation: the user's objective if there is one, and the constraints that are not linear."""
        return None, []

    def rewritten_for(self, model: Any) -> tuple[Any, list[tuple[str, Any]]]:
        """The objective and all named constraints, in the variables of a model that may have fewer pairs."""
        return None, []

    def covers_silence(self, may_be_silent: Mask, bound: float | None) -> bool:
        """Whether a bound, or else infeasibility, for positive powers holds if those links are silent."""
        return True

    def augmented_lagrangian(self) -> AugmentedLagrangian:
        """With no multipliers yet. Only a formulation that gains from power has one."""
        raise NotImplementedError

    @property
    def obstacle_to_a_bound(self) -> str | None:
        """Why the decomposition by channel cannot take it, if it cannot."""
        return "it has the paper's own objective, and only linear constraints"

    def master_problem(self, goal: Any) -> Any:
        """Of that decomposition."""
        raise NotImplementedError

    def master_value(self, power: Floats) -> float:
        """What the master maximises: the objective times `sense`, or else fairness."""
        objective = self.objective_at(power)
        return fairness(self.scaled.network, power > 0) if objective is None else self.sense * objective

    def linear_part(self) -> "Formulation":
        """With the linear constraints alone."""
        return self

    def write_variables(self, power: Floats) -> None:
        """Give the user's own variables their values at the plan that is returned."""

    def objective_at(self, power: Floats) -> float | None:
        """In its own units and sign; None if there is none."""
        return None

    def relaxed_value(self, value: float) -> float:
        """From the value that ranks a plan to the objective as a relaxation maximises it."""
        return value

    def breaches(self, power: Floats, tolerance_db: float = 0.0) -> list[Breach]:
        """A constraint is forgiven if it holds with all powers and SINRs `tolerance_db` higher, or lower."""
        return []

    def proved_infeasible(self, by: str) -> NoPlanError:
        which = some(list(self.nonlinear.values()) or self.names, 3)
        together = " together with the other constraints," * (0 < len(self.nonlinear) < len(self.names))
        return NoPlanError(f"no valid plan meets {which},{together} as {by} has proved")

    def require_met(self, power: Floats, who: str, *, proved: bool = False) -> None:
        """`power` is the plan that `who` found. With `proved`, no plan can do better."""
        if breaches := self.breaches(power):
            which = f"{breaches[0].constraint},"
            if len(self.names) > 1:
                which += " together with the other constraints,"
            if proved:
                raise NoPlanError(f"no valid plan meets {which} as {who} has proved")
            raise NoPlanError(f"{who} found no plan that meets {which} though one may exist")


def require_targets_for_fairness(network: Network, objective: Function | str | None) -> None:
    if objective is None:
        require_targets(network, "fairness counts channels, which needs a target; give one, or an objective")
