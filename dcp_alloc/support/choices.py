"""The options that are one of a few words."""

from typing import Literal, get_args

Method = Literal["exact", "convex", "paper", "greedy"]
Solver = Literal["clarabel", "ecos", "scs", "ipopt"]
Mode = Literal["dcp", "gp"]
Powers = Literal["least", "safest"]
Objective = Literal["sum-rate", "fair-rate", "min-rate"]

METHODS = get_args(Method)
SOLVERS = get_args(Solver)
MODES = get_args(Mode)
POWERS = get_args(Powers)
OBJECTIVES = get_args(Objective)
