"""The record of one run of `paper` or `convex`: each call to a solver, and where each stage stood."""

import math
from dataclasses import dataclass, field

import numpy as np

from dcp_alloc.model import objectives
from dcp_alloc.model.feasibility import powers_of_valid
from dcp_alloc.model.formulation import Formulation
from dcp_alloc.model.method import Milestone, Step
from dcp_alloc.support.arrays import Floats, Mask
from dcp_alloc.support.clock import Clock


@dataclass(frozen=True)
class Record:
    formulation: Formulation
    clock: Clock
    history: list[Step] = field(default_factory=list)
    milestones: list[Milestone] = field(default_factory=list)

    def add(self, stage: str, after: str, x: Floats | Mask, power: Floats | None = None) -> None:
        """A milestone, for a relaxed x or a plan. The default `power` is the least."""
        scaled = self.formulation.scaled
        served = objectives.served_weight(scaled.network, x > 0) if x.dtype == np.bool_ else None
        if served and power is None and not self.formulation.gains_from_power:
            power = powers_of_valid(scaled, x > 0)
        value = None if power is None else self.formulation.objective_at(power)
        objective = value if value is not None and math.isfinite(value) else None
        measures = objectives.fairness(scaled.network, x), objectives.kept(scaled.network, x)
        self.milestones.append(Milestone(stage, after, served, *measures, self.clock.elapsed, objective))
