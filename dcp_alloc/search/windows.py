"""A sweep for sets of many dozens of links: change one neighbourhood at a time, and hold the rest.

The members that are held still answer any change with their least powers. That answer is linear, so they
can be eliminated. What is left is a small network, whose best set can be found.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.clock import Clock
from dcp_alloc.model.powers import Scaled, channel_powers
from dcp_alloc.search import kernels, sweeps
from dcp_alloc.search.neighbourhoods import OVERLAP, neighbourhoods
from dcp_alloc.search.tables import Aim, Offer, Stack, Tables, Tally

WINDOW = 50
NODES = 1000
# From this many members a set on, windows do better than a search of the whole channel.
MEMBERS = 75
# A set that is nearly singular anywhere has high powers everywhere, and lets nobody else in. So a noisy sweep
# charges this share of a link's worth, times its heat, for each multiple of the power that it needs alone.
CALM = 3e-4

_libraries = cache(ThreadpoolController)


class Members(NamedTuple):
    """A set with the inverse of its I - F, which is far quicker to update than to work out again."""

    links: Ints
    inverse: Floats

    def without(self, links: Ints) -> Members:
        leaves = np.isin(self.links, links, kind="table")
        order, n = np.argsort(leaves, kind="stable"), len(leaves) - leaves.sum()
        m = self.inverse.take(order, axis=0).take(order, axis=1)
        return Members(self.links[order[:n]], m[:n, :n] - m[:n, n:] @ (np.linalg.inv(m[n:, n:]) @ m[n:, :n]))

    def joined_by(self, links: Ints, coupling: Floats) -> Members:
        n, eye = len(self.links), np.eye(len(links))
        suffered = _block(coupling, links, self.links)
        answer = self.inverse @ _block(coupling, self.links, links)
        pivots = _system(coupling, links) - suffered @ answer
        inverse = np.vstack([answer, eye]) @ (
            np.linalg.inv(pivots) @ np.hstack([suffered @ self.inverse, eye])
        )
        inverse[:n, :n] += self.inverse
        return Members(np.concatenate([self.links, links]), inverse)


class Windows:
    def __init__(self, scaled: Scaled, tables: Tables, clock: Clock, rng: np.random.Generator) -> None:
        self._scaled, self._tables, self._clock, self._rng = scaled, tables, clock, rng
        self._offer, self._stack = Offer.blank(tables), Stack.blank(WINDOW)
        self._windows: dict[int, Ints] = {}

    def suit(self, tally: Tally) -> bool:
        """Power levels and rations do not answer linearly."""
        linear = not self._tables.levels.size and not self._tables.ration.size
        return linear and len(tally.counts) > WINDOW and tally.counts.sum() >= MEMBERS * len(tally.power)

    def sweep(self, tally: Tally, aim: Aim, order: Ints, heat: float) -> int:
        """As `sweeps.sweep`, through windows that cover each link about once."""
        tables, offer, changed = self._tables, self._offer, 0
        # On matrices this small, threads gain little, and on a busy machine they lose much.
        with _libraries().limit(limits=1, user_api="blas"):
            for s in order:
                if self._clock.expired():
                    break
                least_kept = min(aim.min_kept, tally.kept[0])
                sweeps.book(tables, tally, s, -1)
                sweeps.appraise(tables, tally, aim, s, offer)
                offer.cost[:] += CALM * heat * (tables.weight + aim.keeping / 5) / tables.need[s]
                changed += self._improve(s, tally.power[s], self._draw(s, tally), least_kept - tally.kept[0])
                sweeps.book(tables, tally, s, 1)
        return changed

    def _draw(self, s: int, tally: Tally) -> Ints:
        """Some windows of channel `s`. Those with a link that has no channel come first."""
        if s not in self._windows:
            self._windows[s] = neighbourhoods(self._scaled, s, WINDOW)
        windows = self._rng.permutation(self._windows[s])
        waiting = (tally.counts == 0) & self._scaled.usable[:, s] & (tally.power[s] == 0)
        return windows[np.argsort(~waiting[windows].any(axis=1), kind="stable")[: len(windows) // OVERLAP]]

    def _improve(self, s: int, power: Floats, windows: Ints, least_kept: int) -> bool:
        """Write a better set into `power`, if the windows give one."""
        coupling, links = self._tables.coupling[s], np.flatnonzero(power)
        first = now = Members(links, np.asarray(np.linalg.inv(_system(coupling, links)), float))
        for window in windows:
            held = now.without(window)
            new = self._better(s, held, window, np.isin(window, now.links, kind="table"))
            if new is not None and self._tables.held[s, np.append(held.links, new)].sum() >= least_kept:
                now = held.joined_by(new, coupling)
        if now is first:
            return False
        # Updates gather rounding errors, so the powers are worked out afresh.
        links = now.links
        least = channel_powers(self._scaled, np.array([s]), links[None])[0]
        if valid := bool((least <= self._offer.cap[links]).all()):
            power[:], power[links] = 0.0, least
        return valid

    def _better(self, s: int, held: Members, window: Ints, present: Mask) -> Ints | None:
        """Links of `window` that can join `held`, and are worth more than those that are `present`."""
        coupling, need, offer = self._tables.coupling[s], self._tables.need[s], self._offer
        # The powers of `held` are base + rise @ the powers in the window.
        base, rise = held.inverse @ need[held.links], held.inverse @ _block(coupling, held.links, window)
        suffered, clash = _block(coupling, window, held.links), self._scaled.clash[s, window]
        inner = _block(coupling, window, window) + suffered @ rise
        free = (inner.diagonal() < 1 - kernels.SINGULAR) & ~clash[:, held.links].any(axis=1)
        pivot = np.where(free, 1 - inner.diagonal(), 1.0)
        np.fill_diagonal(inner, 0.0)
        inner, alone = inner / pivot[:, None], (need[window] + suffered @ base) / pivot
        small = Tables.bare(inner[None], alone[None], (clash[:, window] | (inner * inner.T >= 1))[None])

        room = np.maximum(offer.cap[held.links] - base, 1e-30)
        cap = np.minimum(offer.cap[window], 1 / (rise / room[:, None]).max(axis=0, initial=0.5))
        price, cost = offer.price[window], offer.cost[window] + offer.cost[held.links] @ rise
        before = np.linalg.solve(_system(inner, np.flatnonzero(present)), alone[present])
        worth = (price[present] - cost[present] * before).sum()
        within, found = (
            Offer(price, cost, np.where(free, cap, -1.0), price, offer.room),
            np.zeros((1, WINDOW)),
        )
        floor = max(worth + 1e-13 * abs(worth), 0.0)
        rows, _ = kernels.search_sets(
            small, 0, within, floor, False, NODES, self._clock.flag, self._stack, found
        )
        differs = (rows or worth < 0) and ((found[0] > 0) != present).any()
        return window[found[0] > 0] if differs and (rise @ found[0] <= room).all() else None


def _system(coupling: Floats, links: Ints) -> Floats:
    """I - F."""
    return np.eye(len(links)) - _block(coupling, links, links)


def _block(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows[:, None] * len(matrix) + columns)
