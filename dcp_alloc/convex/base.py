"""What the two statements of the relaxation have in common, and all that the loops know of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.convex import solvers
from dcp_alloc.convex.amgm import Objective, Tangent
from dcp_alloc.convex.memory import dpp_fits, require_memory
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.settings import PAPER
from dcp_alloc.model import checks
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.errors import InputError, NoPlanError
from dcp_alloc.model.network import Network
from dcp_alloc.model.powers import Scaled

# Stands in for x = 0, which has no logarithm; small enough to be nothing, large enough to be sharpened.
TINY = 1e-30
# z is minimised in per cent. At its own size, beside thousands of cones, the solvers stall.
PER_CENT = 100.0


class Scale(NamedTuple):
    """One objective's part in the Chebyshev problem: δ, and its value at each optimum, as in (16)."""

    delta: float
    best: float
    worst: float

    def distance(self, value: float) -> float:
        return self.delta * (self.best - value) / (self.best - self.worst)


class Minorant(ABC):
    """The condensed form (12) of an objective, as a cvxpy expression whose parameters hold α."""

    expression: cp.Expression

    def __init__(self, objective: Objective, pairs: Pairs) -> None:
        self.objective, self.pairs = objective, pairs
        self.condense(np.ones(pairs.free.shape))

    def condense(self, x: Floats, sharpness: float = 1.0) -> None:
        """Set α from x, (links, channels). At a `sharpness` of 1 the minorant touches the objective there."""
        self.tangent = self.objective.tangent(self._flat(x), sharpness)
        self._set_parameters(self.tangent)

    def at(self, x: Floats) -> float:
        """(12) at x, with the present α."""
        return float(self.objective.weight * self.tangent.alpha @ np.log(self._flat(x))) + self.tangent.offset

    def exact(self, x: Floats) -> float:
        """The objective itself at x."""
        return self.objective.value(self._flat(x))

    def _flat(self, x: Floats) -> Floats:
        return np.maximum(self.pairs.flat(x), TINY)

    @abstractmethod
    def _set_parameters(self, tangent: Tangent) -> None: ...


class Model(ABC):
    """The relaxation of a network: x may lie anywhere between its floor and 1.

    Variables are vectors over the pairs of link and channel that are in range. Power is a share of the
    sender's budget.

    Attributes:
        constraints: (9), half duplex and the bounds, then those given to `add`.
        gp: What to pass as `gp` to `Problem.solve`.
    """

    gp: ClassVar[bool]
    constraints: list[cp.Constraint]
    fairness: Minorant
    kept: Minorant

    def __init__(self, network: Network | Pairs) -> None:
        self.pairs = Pairs(Scaled.of(network)) if isinstance(network, Network) else network
        if not self.pairs.free_size:
            raise InputError("no link is in range on any channel, so there is nothing to relax")
        require_memory(self.pairs)
        self._build()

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
        self.fairness.condense(checks.spread("x", point, self.index.shape, "links and channels"))

    def solve(self, solver: str = "clarabel") -> Floats:
        """Step 4 of Algorithm 1: solve `problem` warm, with the options of `paper`. Returns `relaxed()`."""
        solvers.require(solver)
        chosen = solvers.options(solver, PAPER.tolerance)
        dpp = dpp_fits(self.pairs, PAPER.dpp_bytes)
        call = solvers.call(self.problem, solver, chosen, gp=self.gp, dpp=dpp, warm=True)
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

    def maximise(self, minorant: Minorant) -> cp.Problem:
        return cp.Problem(cp.Maximize(minorant.expression), self.constraints)

    def point(self) -> tuple[Floats, Floats]:
        """β and γ after the last solve, (pairs,) each."""
        values = self._log_values()
        if values is None:
            raise InputError("the model has no solution yet: solve its problem, and check its status")
        return np.pad(values[0], (0, self.pairs.size - self.pairs.free_size)), values[1]

    @abstractmethod
    def stability(self) -> cp.Problem:
        """Ω(f2) in the paper's form (13)."""

    @abstractmethod
    def chebyshev(self, fairness: Scale, kept: Scale, *, condensed: bool) -> cp.Problem:
        """(19) and (20). `kept` measures f2, `condensed`, or else minus the logarithm of (13)."""

    @abstractmethod
    def _build(self) -> None: ...

    @abstractmethod
    def _log_values(self) -> tuple[Floats, Floats] | None: ...
