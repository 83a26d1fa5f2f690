"""The values of a model's vocabulary at plans. An unused pair has exactly 0, whose logarithm is -inf."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.pairs import TINY, Pairs
from dcp_alloc.convex.vocabulary import CHANNELS, Word
from dcp_alloc.model.formulation import Slopes
from dcp_alloc.solvers.expressions.residuals import ValueOf
from dcp_alloc.solvers.expressions.trees import Values
from dcp_alloc.solvers.expressions.vectorised import Vectorised
from dcp_alloc.support.arrays import Floats

# A search counts a link with no channel as having this many, in `log_channels`. With ln 0, the least of those
# could not tell any two plans apart that leave a link out.
UNSERVED_CHANNELS = 0.5


class OwnValues(NamedTuple):
    """Of the user's own variables."""

    values: Values
    duals: Mapping[int, float]  # by the id of each comparison that holds one: its greatest dual variable


NO_VARIABLES = OwnValues({}, {})


@dataclass(frozen=True, eq=False)
class PlanValues:
    """
    Attributes:
        words: By the id of each expression of the vocabulary that needs a value.
        power: (plans, links, channels), as shares of the budget.
        own: All plans share them.
        unused, unserved: What an unused pair has, and the fewest channels in `log_channels`.
        factor: Multiplies every quantity.
        known_sinr: (channels, links, plans), in the place of that which `power` gives.
    """

    pairs: Pairs
    words: Mapping[int, Word]
    vectorised: Vectorised
    power: Floats
    own: OwnValues = NO_VARIABLES
    unused: float = 0.0
    unserved: float = 0.0
    factor: float = 1.0
    known_sinr: Floats | None = None

    @cached_property
    def values(self) -> Values:
        """Each has a last axis, over the plans."""
        values = {key: value[..., None] for key, value in self.own.values.items()}
        for key, (quantity, is_log) in self.words.items():
            least = self.unserved if is_log and quantity is CHANNELS else self.unused
            amount = np.maximum(self.factor * quantity.of(self.pairs, self._basis(quantity.basis)), least)
            with np.errstate(divide="ignore"):
                values[key] = np.log(amount) if is_log else amount
        return values

    @property
    def of_first_plan(self) -> Values:
        return {key: value[..., 0] for key, value in self.values.items()}

    @cached_property
    def in_the_limit(self) -> PlanValues:
        """With the x that stands for an unused pair in a relaxation."""
        return replace(self, unused=TINY, unserved=max(self.unserved, TINY))

    @cached_property
    def for_search(self) -> PlanValues:
        """With finite logarithms, so that any two plans can be compared."""
        return replace(self, unused=TINY, unserved=UNSERVED_CHANNELS)

    def with_variables(self, variables: Values) -> PlanValues:
        return replace(self, own=OwnValues(variables, {}))

    def value_of(self, expression: cp.Expression) -> Any:
        return self.vectorised.evaluate(expression, dict(self.values))

    def measured(self, measure: Callable[[ValueOf], Any]) -> Floats:
        """An entry that is indeterminate, such as 0 / 0, is taken `in_the_limit`."""
        with np.errstate(all="ignore"):
            exact = np.asarray(measure(self.value_of), dtype=np.float64)
            if not np.isnan(exact).any():
                return exact
            return np.where(np.isnan(exact), measure(self.in_the_limit.value_of), exact)

    def slopes(self, by_word: Values) -> Slopes:
        """From the slopes in the words. The amounts must not be 0, as `for_search` sees to."""
        pairs = self.pairs
        slopes = Slopes(*np.zeros((3, *self.power.T.shape)))
        for key in by_word.keys() & self.words.keys():
            quantity, is_log = self.words[key]
            in_amount = by_word[key] * np.exp(-self.values[key]) if is_log else by_word[key]
            slope = quantity.slopes_in_basis(pairs, np.nan_to_num(in_amount, posinf=1e100, neginf=-1e100))
            if quantity.basis == "sinr":
                slopes.rate[pairs.channel, pairs.link] += slope * (1 + self._sinr)
            elif quantity.basis == "rate":
                slopes.rate[pairs.channel, pairs.link] += slope / np.log(2)
            else:
                getattr(slopes, quantity.basis)[pairs.channel, pairs.link] += slope
        return slopes

    @cached_property
    def _sinr(self) -> Floats:
        sinr = self.pairs.scaled.sinr(self.power.T) if self.known_sinr is None else self.known_sinr
        return np.asarray(sinr[self.pairs.channel, self.pairs.link])

    def _basis(self, basis: str) -> Floats:
        """(pairs, plans)."""
        if basis in ("sinr", "rate"):
            return self._sinr if basis == "sinr" else np.log1p(self._sinr) / np.log(2)
        power = self.power.T[self.pairs.channel, self.pairs.link]
        return np.asarray(np.sign(power) if basis == "use" else power)
