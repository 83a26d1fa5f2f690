"""Which pairs of link and channel a relaxation covers, and which terms of (9) tie them together."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.support.arrays import Floats, Ints, Mask

# The paper lets β fall to -inf, where a subproblem need not attain its optimum. γ needs no floor of its
# own, since c1 keeps it above β + ln u.
FLOOR = -12.0
# Stands in for x = 0 in a relaxation, which needs its logarithm. Its square is still no underflow.
TINY = 1e-30

# A row is padded to join a block if it has this share of the block's width. Padding of up to this many
# terms in all is allowed anyway, since it costs less than compiling one more constraint.
MIN_FILL = 0.6
CHEAP_PADDING = 300


class Block(NamedTuple):
    """Rows of Σ e^(log_factor) × (sent power of `pair`), as a rectangle for one vectorised constraint.

    A short row is padded by splitting its terms into equal parts, which leaves its sum as it is. Every
    cvxpy constraint costs compile time, so blocks are few.
    """

    row: Ints  # (rows,)
    pair: Ints  # (rows, terms)
    log_factor: Floats  # (rows, terms)


class Pairs:
    """Numbers the pairs that are `free`, then those `fixed` at x = 1. All others are left out, at x = 0.

    Args:
        pinned: The free pairs have variables, which are held at x = 1, so that only the powers are left.
        is_coupled: Otherwise (9) has no interference, which spares links² × channels terms. That is for a
            model that is never solved: at a plan, its SINRs and rates are computed from the gains.

    Attributes:
        link, channel: (pairs,), the indices of each pair.
        budget_mw: (pairs,), the budget of each pair's sender.
        index: (links, channels), each pair's number, or -1.
    """

    def __init__(
        self,
        scaled: Scaled,
        free: Mask | None = None,
        fixed: Mask | None = None,
        *,
        pinned: bool = False,
        is_coupled: bool = True,
    ) -> None:
        self._is_coupled = is_coupled
        self.pinned = pinned
        self.scaled = scaled
        self.free = scaled.usable if free is None else free
        self.fixed = scaled.empty() if fixed is None else fixed
        self.link, self.channel = np.concatenate([np.argwhere(self.free), np.argwhere(self.fixed)]).T
        self.budget_mw = scaled.budget_mw[self.link]
        self.size = len(self.link)
        self.free_size = int(self.free.sum())
        self.index = np.full(self.free.shape, -1, dtype=np.int64)
        self.index[self.link, self.channel] = np.arange(self.size)

    def flat(self, x: Floats) -> Floats:
        """(links, channels) to (pairs,)."""
        return np.asarray(x[self.link, self.channel])

    def table(self, x: Floats) -> Floats:
        """(pairs,) to (links, channels)."""
        table = np.zeros(self.free.shape)
        table[self.link, self.channel] = x
        return table

    @cached_property
    def of_links(self) -> sparse.csr_array:
        """(links, pairs): sums over the pairs of each link."""
        entries = self.link, np.arange(self.size)
        return sparse.csr_array((np.ones(self.size), entries), shape=(len(self.free), self.size))

    @cached_property
    def held(self) -> Ints:
        """The pairs that the previous plan had."""
        return np.flatnonzero(self.scaled.network.held[self.link, self.channel])

    @cached_property
    def cones(self) -> int:
        """The exponential cones in (9). It is cheap to ask before anything is built."""
        return 2 * self.size + sum(int(np.count_nonzero(block)) for _, block in self._couplings())

    @cached_property
    def interference(self) -> list[Block]:
        """The rows of c1, one for each pair: its F and u. Noise is pair number `size`, which sends 1.

        A zero gain has no logarithm, so its term is left out.
        """
        victim = [np.arange(self.size)]
        source = [np.full(self.size, self.size)]
        factor = [self.flat(self.scaled.noise)]
        for numbers, block in self._couplings() if self._is_coupled else ():
            rows, columns = np.nonzero(block)
            victim.append(numbers[rows])
            source.append(numbers[columns])
            factor.append(block[rows, columns])
        return _blocks(np.concatenate(victim), np.concatenate(source), np.log(np.concatenate(factor)))

    @cached_property
    def budgets(self) -> list[Block]:
        """The rows of c2, one for each sender."""
        return _blocks(self.scaled.network.sender[self.link], np.arange(self.size), np.zeros(self.size))

    @cached_property
    def quotas(self) -> list[Block]:
        """The rows of Σ x / max_channels <= 1, for the links that could exceed it."""
        most = self.scaled.network.max_channels[self.link]
        capped = np.flatnonzero(np.bincount(self.link)[self.link] > most)
        return _blocks(self.link[capped], capped, -np.log(most[capped]))

    @cached_property
    def resources(self) -> list[Block]:
        """The rows of the linear resource constraints. Terms index the x of all pairs, then their x p."""
        if (resources := self.scaled.resources) is None:
            return []
        pair = self.index[resources.link, resources.channel]
        factor = np.concatenate([resources.per_use, resources.per_power])
        present = (factor > 0) & (np.tile(pair, 2) >= 0)
        term = np.concatenate([pair, self.size + pair])
        return _blocks(np.tile(resources.row, 2)[present], term[present], np.log(factor[present]))

    @cached_property
    def lowest_power(self) -> Floats | None:
        """(pairs,): the radio's lowest level. The relaxation allows every power at or above it."""
        levels_mw = self.scaled.levels_mw
        return np.minimum(levels_mw[0] / self.budget_mw, 0.99) if len(levels_mw) else None

    @cached_property
    def highest_power(self) -> Floats | float:
        """The budget; or the radio's highest level, where these powers are to be those of a plan."""
        levels_mw = self.scaled.levels_mw
        return np.minimum(levels_mw[-1] / self.budget_mw, 1.0) if self.pinned and len(levels_mw) else 1.0

    @cached_property
    def exclusions(self) -> Ints:
        """(rows, 2): free pairs on one channel whose links are exclusive."""
        first, second = np.nonzero(np.triu(self.scaled.exclusive))
        both = self.free[first] & self.free[second]
        return np.column_stack([self.index[first][both], self.index[second][both]])

    @cached_property
    def floor(self) -> float:
        """The least β. It goes below FLOOR where a coupling is so strong that FLOOR would be infeasible."""
        loads = [np.logaddexp.reduce(block.log_factor, axis=1).max() for block in self.interference]
        return float(min(FLOOR, -max(loads) / 2 - 2))

    def excess(self, beta: Floats, gamma: Floats) -> Floats:
        """(pairs,): how far each pair's constraints are exceeded at a point, in natural-log units.

        Every constraint falls as β does, so `beta - excess` is feasible, the floor aside.
        """
        capped = np.minimum(gamma, 0.0)
        sent = np.append(beta + capped, 0.0)
        excess = np.maximum(beta, 0.0)
        for i, j, factor in self.interference:
            excess[i] = np.maximum(
                excess[i], beta[i] - capped[i] + np.logaddexp.reduce(sent[j] + factor, axis=1)
            )
        sums = [(j, sent[j] + factor) for _, j, factor in self.budgets]
        sums += [(j, beta[j] + factor) for _, j, factor in self.quotas]
        sums += [(j % self.size, np.append(beta, sent)[j] + factor) for _, j, factor in self.resources]
        for members, terms in [*sums, (self.exclusions, beta[self.exclusions])]:
            np.maximum.at(excess, members, np.logaddexp.reduce(terms, axis=1, keepdims=True))
        return excess

    def _couplings(self) -> Iterator[tuple[Ints, Floats]]:
        for s, numbers in enumerate(self.index.T):
            links = np.flatnonzero(numbers >= 0)
            yield numbers[links], self.scaled.coupling[s][links[:, None], links]


def _blocks(row: Ints, pair: Ints, log_factor: Floats) -> list[Block]:
    """Arrange a list of terms, each with the row that it belongs to, as a few rectangles."""
    order = np.argsort(row, kind="stable")
    counts = np.bincount(row)
    starts = np.cumsum(counts) - counts
    blocks = []
    left = counts > 0
    while left.any():
        width = counts[left].max()
        rows = np.flatnonzero(left)
        rows = rows[np.argsort(-counts[rows], kind="stable")]
        cheap = np.cumsum(width - counts[rows]) <= CHEAP_PADDING
        rows = np.sort(rows[cheap | (counts[rows] >= MIN_FILL * width)])
        left[rows] = False
        count = counts[rows, None]
        position = np.arange(width) % count
        copies = width // count + (position < width % count)
        terms = order[starts[rows, None] + position]
        blocks.append(Block(rows, pair[terms], log_factor[terms] - np.log(copies)))
    return blocks
