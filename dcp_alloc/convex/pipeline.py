"""The relaxations of one run of `paper` or `convex`: it builds their models, and has them solved."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING

import numpy as np

from dcp_alloc.convex.condensation import Settings, Subproblem, condensation
from dcp_alloc.convex.formulation.functions import UnfitForModel
from dcp_alloc.convex.model import Model, Point, model_on
from dcp_alloc.convex.pairs import Pairs
from dcp_alloc.convex.record import Record
from dcp_alloc.convex.stages import Stage
from dcp_alloc.convex.starts import START_FLOOR, uniform_start
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Outcome
from dcp_alloc.model.ranking import Archive
from dcp_alloc.solvers.calls import Solvers
from dcp_alloc.solvers.memory import lack_of_memory
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock

if TYPE_CHECKING:
    from dcp_alloc.search.local_search import LocalSearch

# The share of a time limit that the solvers leave for rounding and local search.
TIME_RESERVE = 0.2


class Pipeline:
    """
    Args:
        kind: The model's class, which sets the mode.
        start: An x for the first α. The default is nearly uniform.

    Attributes:
        held: (links, channels): the previous plan's pairs that can still be used.
        whole: All pairs in range.
    """

    def __init__(
        self,
        formulation: Formulation,
        kind: type[Model],
        solver: str,
        clock: Clock,
        seed: int = 0,
        start: Floats | None = None,
    ) -> None:
        self.formulation = formulation
        self.scaled = formulation.scaled
        self.clock = clock
        self.seed = seed
        self.solvers = Solvers(solver, clock, 0.0 if math.isinf(clock.limit) else TIME_RESERVE * clock.limit)
        self.held = self.scaled.usable & self.scaled.network.held
        self.whole = Pairs(self.scaled)
        self.uniform = uniform_start(self.scaled, seed)
        self.start = self.uniform if start is None else start + START_FLOOR * self.uniform
        self.record = Record(formulation, clock)
        self._kind = kind

    def relax(
        self, stage: Stage, pairs: Pairs, start: Point, settings: Settings, round: int = 1
    ) -> Point | None:
        """Algorithm 1 on a model of `pairs`, in one round of Algorithm 2. None if it finds no point."""
        if self.solvers.stop_if_out_of_time(pairs.cones):
            return None
        if lack := lack_of_memory(pairs.cones):
            self.solvers.note(f"{stage.name}: the convex steps were skipped, since {lack}")
            return None
        model = self.whole_model if pairs is self.whole else self.smaller_model(pairs)
        if model is None:
            can_widen = not pairs.fixed.any() and not pairs.pinned
            return self.relax(stage, self.whole, start, settings, round) if can_widen else None
        subproblem = Subproblem(stage, model, self.solvers, self.record.history, round)
        point = condensation(subproblem, start, settings)
        if point is not None and round == 1 and not pairs.pinned:
            self.record.add(stage.name, "relaxation", point.x)
        return point

    def resolver(self, stage: Stage, settings: Settings) -> Callable[[Pairs, Floats], Floats | None]:
        """Step 2 of Algorithm 2: Algorithm 1 again, for the pairs that are left."""
        rounds = count(2)
        helps = stage.priority(self.formulation, self.uniform) > 0

        def resolve(pairs: Pairs, x: Floats) -> Floats | None:
            if not (pairs.free & helps).any():
                return None
            point = self.relax(stage, pairs, Point(np.where(pairs.fixed, 1.0, x)), settings, next(rounds))
            return None if point is None else point.x

        return resolve

    def local_search(self, *, for_fairness: bool = False) -> LocalSearch:
        """A new one, which gives each plan its least powers."""
        from dcp_alloc.search.local_search import LocalSearch  # it brings numba, which `paper` seldom needs

        black_box = None if for_fairness else self.formulation.black_box_at_least_powers
        return LocalSearch(Archive(self.scaled, black_box), self.clock, self.seed)

    @cached_property
    def whole_model(self) -> Model:
        """Stages share it, and so any variables of the user's own."""
        return model_on(self._kind, self.whole, self.formulation)

    def smaller_model(self, pairs: Pairs) -> Model | None:
        """None if the user's functions, which work on all pairs, need one that is left out."""
        try:
            return model_on(self._kind, pairs, self.formulation)
        except UnfitForModel:
            return None

    def outcome(self, use: Mask, relaxed: Point | None = None, power: Floats | None = None) -> Outcome:
        x = None if relaxed is None else relaxed.x
        history, milestones = list(self.record.history), list(self.record.milestones)
        return Outcome(use, x, history, milestones, list(self.solvers.notes), power=power)
