"""Fading: the outage probability of a link, and the fade margins that bound it.

A gain in dB is its mean plus σ times Student's t with four degrees of freedom. σ is `fading_db`, which is
estimated as a standard deviation. Measured fades have tails far heavier than normal ones, and a σ from a few
repeats is itself uncertain.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.support.arrays import Floats

# A lognormal power's mean lies this many dB above its median, for each dB² of variance.
MEAN_OVER_MEDIAN = np.log(10) / 20
# No radio has a greater margin to give, and the cap keeps products of ratios inside a float.
MAX_MARGIN_DB = 200.0


@dataclass(frozen=True, eq=False)
class Fading:
    """How the gains vary over time. Arrays are (senders, receivers, channels), and None if unknown."""

    fading_db: Floats | None  # σ
    heard: Floats  # the share of the time that the pair is heard at all
    pdr: Floats | None  # the packet delivery ratio
    reliability: float | None  # one minus the outage probability that the margins allow


def cdf(sigmas: ArrayLike) -> Floats:
    """The probability that a fade is no deeper than this many σ."""
    t = np.clip(sigmas, -1e6, 1e6)
    sine = t / np.sqrt(4 + t * t)
    return np.asarray(0.5 + sine * (3 - sine * sine) / 4)


def margin_sigmas(reliability: float, heard: Floats) -> Floats:
    """The fade margin, in σ, that gives `reliability` to a pair that is `heard` only a share of the time.

    It is the inverse of `cdf`, but never negative; and inf if the pair is heard too seldom.
    """
    probability = np.clip(reliability / np.maximum(heard, reliability), 0.5, 1.0)
    sine = 2 * np.sin(np.arcsin(2 * probability - 1) / 3)
    return np.where(probability < 1, 2 * sine / np.sqrt(np.maximum(1 - sine * sine, 1e-300)), np.inf)


def direct_margin_db(sigmas: Floats, fading_db: Floats) -> Floats:
    """How far below its mean a link's direct gain is taken to be; inf if no margin will do."""
    margin_db = np.where(np.isinf(sigmas), 0.0, sigmas) * fading_db
    return np.where(np.isinf(sigmas) | (margin_db > MAX_MARGIN_DB), np.inf, margin_db)


def cross_margin_db(sigmas: Floats, direct_fading_db: Floats, cross_fading_db: Floats) -> Floats:
    """How far above its mean an interferer's gain is taken to be, beyond the margin on the direct gain.

    The two fade independently, so together they need the root of their summed variances. Many interferers
    add up to their mean power, which lies above the mean in dB, so the margin is never less than that.
    """
    finite_sigmas = np.where(np.isinf(sigmas), 0.0, sigmas)
    independent_db = finite_sigmas * (np.hypot(direct_fading_db, cross_fading_db) - direct_fading_db)
    margin_db = np.maximum(independent_db, MEAN_OVER_MEDIAN * cross_fading_db**2)
    return np.asarray(np.minimum(margin_db, MAX_MARGIN_DB))
