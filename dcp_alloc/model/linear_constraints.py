"""User-defined constraints that are linear in use and power, such as an interference limit or a quota."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats, Ints

# A row is met if it is exceeded by no more than this share of its terms. It is the tolerance of a budget.
LINEAR_TOLERANCE = BUDGET - 1


class LinearConstraints(NamedTuple):
    """Rows Σ (per_use × x + per_power × x p) <= limit, as a list of terms. p is a share of the budget.

    `per_power` is never negative. If no `per_use` is either, and every limit is 1, they are resource
    constraints: taking a pair out of a plan never breaks one.
    """

    names: tuple[str, ...]  # (rows,)
    limit: Floats  # (rows,)
    limit_slope: Floats  # (rows,): of `limit`, in the logarithm of the number that the user wrote
    # These run over the terms.
    row: Ints
    link: Ints
    channel: Ints
    per_use: Floats
    per_power: Floats

    @property
    def rows(self) -> int:
        return len(self.limit)

    @classmethod
    def joined(
        cls, first: LinearConstraints | None, second: LinearConstraints | None
    ) -> LinearConstraints | None:
        if first is None or second is None:
            return first or second
        second = second._replace(row=second.row + first.rows)
        arrays = (np.concatenate(both) for both in zip(first[1:], second[1:], strict=True))
        return cls(first.names + second.names, *arrays)

    def usage(self, power: Floats) -> Floats:
        """(rows,): the left side of each constraint, for the plan `power`, (links, channels)."""
        return self._by_row(self.terms(power))

    def excess(self, power: Floats) -> Floats:
        """(rows,): how far each is beyond its limit, and 0 where it is within the tolerance."""
        terms = self.terms(power)
        excess = self._by_row(terms) - self.limit
        return np.where(excess > LINEAR_TOLERANCE * self._by_row(abs(terms)), excess, 0.0)

    def priced(self, price: Floats, shape: tuple[int, int]) -> tuple[Floats, Floats]:
        """(links, channels): what each pair pays for its use, and for its power, at a price for each row."""
        for_use, for_power = np.zeros((2, *shape))
        np.add.at(for_use, (self.link, self.channel), price[self.row] * self.per_use)
        np.add.at(for_power, (self.link, self.channel), price[self.row] * self.per_power)
        return for_use, for_power

    def peak_usage(self, power: Floats) -> Floats:
        """(links, channels): the most that each pair would take of any one resource, alone at its `power`."""
        pair = np.ravel_multi_index((self.link, self.channel), power.shape)
        keys, which = np.unique(self.row * power.size + pair, return_inverse=True)
        finite_power = np.minimum(power.ravel()[pair], 2.0)
        usage = np.bincount(which, self.per_use + finite_power * self.per_power)
        peak = np.zeros(power.size)
        np.maximum.at(peak, keys % power.size, usage)
        return peak.reshape(power.shape)

    def terms(self, power: Floats) -> Floats:
        """(terms,): the value of each."""
        sent = power[self.link, self.channel]
        return np.asarray((sent > 0) * self.per_use + sent * self.per_power)

    def _by_row(self, terms: Floats) -> Floats:
        return np.asarray(np.bincount(self.row, terms, self.rows), dtype=np.float64)
