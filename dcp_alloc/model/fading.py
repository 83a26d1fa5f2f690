"""How gains wander, and the margins that `reliability` makes of it.

A gain strays from its mean by its spread times Student's t with four degrees of freedom. Measured fades have
tails far heavier than normal ones, and a spread from a few repeats is itself a guess.
"""

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model.arrays import Floats

# A lognormal power's mean lies this many dB above its median, for each dB² of variance.
MEAN_OVER_MEDIAN = np.log(10) / 20
# No radio has a greater margin to give, and the cap keeps products of ratios inside a float.
MAX_MARGIN_DB = 200.0


def chance_within(spreads: ArrayLike) -> Floats:
    """The chance that a fade is no deeper than this many spreads."""
    t = np.clip(spreads, -1e6, 1e6)
    sine = t / np.sqrt(4 + t * t)
    return np.asarray(0.5 + sine * (3 - sine * sine) / 4)


def depth(reliability: float, heard: Floats) -> Floats:
    """The spreads of margin that make a row hold with `reliability`, given that it is only `heard` so often.

    It is the inverse of `chance_within`, but never negative; and inf if the pair is heard too seldom.
    """
    chance = np.clip(reliability / np.maximum(heard, reliability), 0.5, 1.0)
    sine = 2 * np.sin(np.arcsin(2 * chance - 1) / 3)
    return np.where(chance < 1, 2 * sine / np.sqrt(np.maximum(1 - sine * sine, 1e-300)), np.inf)


def own_margin_db(spreads: Floats, fading_db: Floats) -> Floats:
    """How far below its mean a link's own gain is taken to be; inf if no margin will do."""
    margin_db = np.where(np.isinf(spreads), 0.0, spreads) * fading_db
    return np.where(np.isinf(spreads) | (margin_db > MAX_MARGIN_DB), np.inf, margin_db)


def cross_margin_db(spreads: Floats, own_db: Floats, cross_db: Floats) -> Floats:
    """How far above its mean an interferer's gain is taken to be, beyond the link's own margin.

    The two fade independently, so together they need the root of their summed variances. Many interferers
    add up to their mean power, which lies above the mean in dB, so the margin is never less than that.
    """
    finite = np.where(np.isinf(spreads), 0.0, spreads)
    margin_db = np.maximum(finite * (np.hypot(own_db, cross_db) - own_db), MEAN_OVER_MEDIAN * cross_db**2)
    return np.asarray(np.minimum(margin_db, MAX_MARGIN_DB))
