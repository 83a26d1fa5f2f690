"""The penalty on one constraint, in two methods of multipliers. Arrays are (rows, 1), or (rows, plans).

A margin makes an inequality aim that share of its size inside its limit.
"""

from typing import NamedTuple, Self

import numpy as np

from dcp_alloc.support.arrays import Floats

# The weight of the square of a relative violation. It grows while the violation does not halve.
FIRST_STIFFNESS = 100.0
STIFFNESS_GROWTH = 4.0
NEGLIGIBLE_VIOLATION = 1e-3
# A row's size is at least this share of the greatest in its constraint. That of an unused pair would be 0.
LEAST_SIZE = 0.1
LEAST_SIZE_KEPT = 0.5  # from one plan to the next

# The exponential penalty's first multipliers add up to this, for a row on each link. It then starts inside.
FIRST_MULTIPLIERS = 8.0
MAX_CHANGE = 10.0  # of a multiplier, as a factor for each step
FIRST_EXPONENT = 4.0
EXPONENT_GROWTH = 1.2
# Under this share of a floor, the logarithm goes on as a straight line.
FAR_UNDER = 1e-3


class Quadratic(NamedTuple):
    """That of the augmented Lagrangian method.

    Attributes:
        is_sizing_slowly: A sweep can switch off all that a row is about. Its size must not fall to nothing.
    """

    is_equality: bool
    size: Floats | float = 1.0
    multiplier: Floats | float = 0.0
    stiffness: float = FIRST_STIFFNESS
    violation: float = np.inf
    is_sizing_slowly: bool = False

    def rescaled(self, size: Floats) -> Self:
        if self.is_sizing_slowly and self.violation < np.inf:
            size = np.maximum(size, LEAST_SIZE_KEPT * self.size)
        return self._replace(size=np.maximum(size, LEAST_SIZE * size.max() or 1.0))

    def at(self, excess: Floats, margin: float) -> tuple[Floats, Floats]:
        """The penalty on each row, and its slope."""
        multiplier = self._next_multiplier(excess, margin)
        return (multiplier**2 - np.square(self.multiplier)) / (2 * self.stiffness), multiplier / self.size

    def following(self, excess: Floats, margin: float) -> Self:
        violation = float((abs(excess) if self.is_equality else excess).max() / np.max(self.size))
        growth = STIFFNESS_GROWTH if _is_stalled(violation, self.violation) else 1.0
        return self._replace(
            multiplier=self._next_multiplier(excess, margin),
            stiffness=growth * self.stiffness,
            violation=violation,
        )

    def _next_multiplier(self, excess: Floats, margin: float) -> Floats:
        relative = np.clip(excess / self.size + margin, -1e6, 1e6)
        multiplier = np.asarray(self.multiplier + self.stiffness * relative)
        return multiplier if self.is_equality else np.maximum(multiplier, 0.0)


class Exponential(NamedTuple):
    """That of Tseng and Bertsekas, on the logarithm of each row's ratio to its limit.

    Each row's curvature follows its own multiplier. On a large network those lie orders of magnitude apart,
    and under one stiffness for all, an ascent would barely move along the limits.

    Attributes:
        constant: In each row's excess. It is positive for a floor, negative for an upper limit, and never 0.
    """

    constant: Floats
    multiplier: Floats
    exponent: float = FIRST_EXPONENT
    violation: float = np.inf

    @classmethod
    def first(cls, constant: Floats, links: int) -> Self:
        return cls(constant, np.full(constant.shape, FIRST_MULTIPLIERS / max(len(constant), links)))

    def rescaled(self, size: Floats) -> Self:
        return self

    def at(self, excess: Floats, margin: float) -> tuple[Floats, Floats]:
        log_ratio, slope = self._log_ratio(excess)
        factor = self._factor(log_ratio + margin)
        penalty = np.where(factor > 1, (factor**2 + 1) / 2, factor) / self.exponent
        return self.multiplier * penalty, self.multiplier * factor * slope

    def following(self, excess: Floats, margin: float) -> Self:
        log_ratio, _ = self._log_ratio(excess)
        factor = np.clip(self._factor(log_ratio + margin), 1 / MAX_CHANGE, MAX_CHANGE)
        violation = float(log_ratio.max())
        growth = EXPONENT_GROWTH if _is_stalled(violation, self.violation) else 1.0
        return self._replace(
            multiplier=factor * self.multiplier, exponent=growth * self.exponent, violation=violation
        )

    def _factor(self, log_ratio: Floats) -> Floats:
        """Past the limit it grows in a straight line, so that it cannot overflow."""
        power = self.exponent * log_ratio
        return np.where(power > 0, 1 + power, np.exp(np.clip(power, -100.0, 0.0)))

    def _log_ratio(self, excess: Floats) -> tuple[Floats, Floats]:
        """It has the sign of the excess. Also its slope."""
        ratio = np.clip(1 - excess / self.constant, -1e6, 1e30)
        least = np.where(self.constant > 0, FAR_UNDER, 1.0)
        tangent_at = np.maximum(ratio, least)
        log = np.log(tangent_at) + ratio / tangent_at - 1
        return -np.sign(self.constant) * log, 1 / (abs(self.constant) * tangent_at)


def _is_stalled(violation: float, last_violation: float) -> bool:
    return violation > max(last_violation / 2, NEGLIGIBLE_VIOLATION)
