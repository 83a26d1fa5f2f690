"""What the DCP and the GP form of the relaxation have in common. The algorithms use nothing else of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.convex.amgm import Objective, Tangent
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.solvers import conic
from dcp_alloc.convex.solvers.compiled import Compiled
from dcp_alloc.convex.solvers.memory import require_memory
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation import checks
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.errors import InputError, NoPlanError

# Stands in for x = 0, which has no logarithm. It is small enough to be nothing, and can still be squared.
TINY = 1e-30
# z is minimised in per cent. At its own size, beside thousands of cones, the solvers stall.
PER_CENT = 100.0


class ChebyshevTerm(NamedTuple):
    """One objective's term in the Chebyshev distance: its weight δ, and its ideal and nadir values, (16)."""

    delta: float
    best: float
    worst: float

    def distance(self, value: float) -> float:
        return self.delta * (self.best - value) / (self.best - self.worst)


class Minorant(ABC):
    """The condensed form (12) of an objective: a lower bound that touches it, with α in its parameters."""

    expression: cp.Expression
    parameters: tuple[cp.Parameter, cp.Parameter]

    def __init__(self, objective: Objective, pairs: Pairs) -> None:
        self.objective = objective
        self.pairs = pairs
        self.condense(np.ones(pairs.free.shape))

    def condense(self, x: Floats) -> None:
        """Set α from x, (links, channels). The minorant then touches the objective there."""
        self.tangent = self.objective.tangent(self._flat(x))
        self._set_parameters(self.tangent)

    def at(self, x: Floats) -> float:
        """(12) at x, with the present α."""
        return float(self.objective.weight * self.tangent.alpha @ np.log(self._flat(x))) + self.tangent.offset

    def exact(self, x: Floats) -> float:
        """The objective itself at x."""
        return self.objective.value(self._flat(x))

    def _flat(self, x: Floats) -> Floats:
        return np.maximum(self.pairs.flat(x), TINY)

    @contextmanager
    def with_sentinel(self, sentinel: float) -> Iterator[None]:
        """For the time of the block, `affine` has a slope of `sentinel` and no intercept."""
        values = [parameter.value for parameter in self.parameters]
        self._set_sentinel(sentinel)
        try:
            yield
        finally:
            for parameter, value in zip(self.parameters, values, strict=True):
                parameter.value = value

    @abstractmethod
    def affine(self) -> tuple[Floats, float]:
        """The slope in the β that it depends on, and the intercept, that the parameters stand for now."""

    @abstractmethod
    def _set_parameters(self, tangent: Tangent) -> None: ...

    @abstractmethod
    def _set_sentinel(self, sentinel: float) -> None: ...


class Model(ABC):
    """The relaxation of a network: x may lie anywhere between its floor and 1.

    Variables are vectors over the pairs of link and channel that are in range. Power is a share of the
    sender's budget.

    Attributes:
        link, channel: (pairs,): the index of each pair's link and channel in the network.
        gp: What to pass as `gp` to `Problem.solve`.
    """

    gp: ClassVar[bool]
    variables: tuple[cp.Variable, cp.Variable]  # of use and of power
    fairness: Minorant
    kept: Minorant

    def __init__(self, network: Network | Pairs) -> None:
        self.pairs = Pairs(Scaled.of(network)) if isinstance(network, Network) else network
        if not self.pairs.free_size:
            raise InputError("no link is in range on any channel, so there is nothing to relax")
        if isinstance(network, Network):
            require_memory(self.pairs)
        self.link = self.pairs.link
        self.channel = self.pairs.channel
        self._resource_constraints: list[tuple[Ints, cp.Constraint]] = []
        self._compiled_problem: Compiled | None = None
        self._declare()

    @cached_property
    def constraints(self) -> list[cp.Constraint]:
        """The bounds, (9) and half duplex, then those given to `add`."""
        return self._constrain()

    @property
    def in_range(self) -> Mask:
        """(links, channels): the pair has a variable. It has none if it is out of range, or avoided."""
        return self.pairs.free

    @property
    def index(self) -> Ints:
        """(links, channels): where each pair stands in the variables; out of bounds unless `in_range`."""
        return np.where(self.in_range, self.pairs.index, self.pairs.size)

    @cached_property
    def problem(self) -> cp.Problem:
        """Step 4 of Algorithm 1: maximise (12) subject to `constraints`. It is DPP."""
        return self.maximise(self.fairness)

    def add(self, *constraints: cp.Constraint) -> None:
        """Add constraints of your own. `problem` is built again."""
        self.constraints += constraints
        vars(self).pop("problem", None)

    def condense(self, x: ArrayLike) -> None:
        """Steps 2 and 3 of Algorithm 1: set the α of `problem` by (11) at x, (links, channels)."""
        point = checks.numbers("x", x)
        checks.require("x", point, np.isfinite(point) & (point >= 0), "zero or more")
        self.fairness.condense(checks.broadcast("x", point, self.index.shape, "links and channels"))

    def solve(self, solver: str = "clarabel") -> Floats:
        """Step 4 of Algorithm 1: solve `problem` warm, with the options of `paper`. Returns `relaxed()`."""
        solver = conic.require(solver)
        if self._compiled_problem is None or self._compiled_problem.problem is not self.problem:
            self._compiled_problem = self.compiled(self.problem)
        call = conic.call(self._compiled_problem, solver, conic.options(solver, conic.TOLERANCE))
        if call.interrupted:
            raise KeyboardInterrupt
        if not call.has_point:
            raise NoPlanError(f"{solver} ended with the status {call.status}")
        return self.relaxed()

    def relaxed(self) -> Floats:
        """(links, channels): x after the last solve."""
        return self.pairs.table(np.exp(np.minimum(self.point()[0], 0.0)))

    def feasible(self) -> tuple[Floats, float]:
        """x after the last solve, lowered until it satisfies (9), and the worst violation before that."""
        beta, gamma = self.point()
        excess = self.pairs.excess(beta, gamma)
        x = self.pairs.table(np.maximum(np.exp(beta - excess), TINY))
        return np.where(self.pairs.fixed, 1.0, x), float(excess.max())

    def compiled(self, problem: cp.Problem) -> Compiled:
        """A problem on this model. If a user's constraint holds α, it is compiled again for each α."""
        used = {parameter.id for constraint in self.constraints for parameter in constraint.parameters()}
        minorants = [
            each for each in (self.fairness, self.kept) if used.isdisjoint(p.id for p in each.parameters)
        ]
        return Compiled(problem, minorants, gp=self.gp)

    def ration_prices(self) -> Floats:
        """The dual variable of each linear resource constraint in `problem`, in units of fairness."""
        resources = self.pairs.scaled.resources
        prices = np.zeros(resources.rows if resources else 0)
        for rows, constraint in self._resource_constraints:
            prices[rows] = np.nan_to_num(np.asarray(constraint.dual_value, dtype=np.float64))
        return np.maximum(prices, 0.0) / self._objective_scale(self.fairness)

    def point(self) -> tuple[Floats, Floats]:
        """β and γ after the last solve, (pairs,) each."""
        values = self._log_values()
        if values is None:
            raise InputError("the model has no solution yet: solve its problem, and check its status")
        return np.pad(values[0], (0, self.pairs.size - self.pairs.free_size)), values[1]

    @abstractmethod
    def maximise(self, minorant: Minorant) -> cp.Problem: ...

    @abstractmethod
    def stability(self) -> cp.Problem:
        """Ω(f2) in the paper's form (13)."""

    @abstractmethod
    def chebyshev(self, fairness: ChebyshevTerm, kept: ChebyshevTerm, *, condensed: bool) -> cp.Problem:
        """(19) and (20). `kept` measures f2, `condensed`, or else minus the logarithm of (13)."""

    @abstractmethod
    def _declare(self) -> None:
        """The variables, and the two minorants."""

    @abstractmethod
    def _constrain(self) -> list[cp.Constraint]: ...

    @abstractmethod
    def _objective_scale(self, minorant: Minorant) -> float:
        """What the solver's objective is multiplied by, to bring it to a size that suits it."""

    @abstractmethod
    def _log_values(self) -> tuple[Floats, Floats] | None: ...
