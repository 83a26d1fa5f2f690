"""The options that are one of a few words."""

from typing import Literal, get_args

Method = Literal["exact", "convex", "paper", "greedy"]
Solver = Literal["clarabel", "ecos", "scs"]
Mode = Literal["dcp", "gp"]
Powers = Literal["least", "safest"]

METHODS, SOLVERS, MODES, POWERS = map(get_args, (Method, Solver, Mode, Powers))
