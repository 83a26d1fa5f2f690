"""Large neighbourhood search, for sets of many dozens of links: free one cluster at a time, and fix the rest.

The fixed members respond to any change with their least powers. That response is linear, so they can be
eliminated from p = F p + u by a Schur complement. What is left is a small network, whose best set branch and
bound finds.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.search.branch_and_bound import SINGULAR, best_sets
from dcp_alloc.search.clusters import OVERLAP, overlapping_clusters
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from dcp_alloc.search.sweep import (
    FULL_EFFORT_LINKS,
    MIN_IMPROVEMENT,
    NODE_LIMIT,
    PlanState,
    SweepObjective,
    build_set_problem,
    sweep,
    update_totals,
)
from dcp_alloc.support.arrays import Floats, Ints, Mask
from dcp_alloc.support.clock import Clock

# The links that are freed at once, and the nodes of branch and bound for them. It seldom needs more.
CLUSTER_SIZE = 50
CLUSTER_NODE_LIMIT = 1000
# Where sets average at least this many links, this does better than a search of the whole channel.
MIN_MEMBERS = 75
# A set that is nearly singular anywhere has high powers everywhere, and lets nobody else in. So a sweep
# charges this share of a link's weight, times its `sigma`, for each multiple of the power that the link needs
# alone.
POWER_PENALTY = 3e-4

_libraries = cache(ThreadpoolController)


class InvertedSet(NamedTuple):
    """A set with the inverse of its I - F. Block updates of that are far quicker than inverting again."""

    links: Ints
    inverse: Floats

    def without(self, links: Ints) -> InvertedSet:
        leaves = np.isin(self.links, links, kind="table")
        order = np.argsort(leaves, kind="stable")
        n = len(leaves) - leaves.sum()
        m = self.inverse.take(order, axis=0).take(order, axis=1)
        inverse = m[:n, :n] - m[:n, n:] @ (np.linalg.inv(m[n:, n:]) @ m[n:, :n])
        return InvertedSet(self.links[order[:n]], inverse)

    def with_links(self, links: Ints, coupling: Floats) -> InvertedSet:
        n = len(self.links)
        identity = np.eye(len(links))
        from_members = _block(coupling, links, self.links)
        response = self.inverse @ _block(coupling, self.links, links)
        schur = _system(coupling, links) - from_members @ response
        new_rows = np.linalg.inv(schur) @ np.hstack([from_members @ self.inverse, identity])
        inverse = np.vstack([response, identity]) @ new_rows
        inverse[:n, :n] += self.inverse
        return InvertedSet(np.concatenate([self.links, links]), inverse)


class FairnessSweeper:
    """The `Sweeper` for the paper's objectives. It searches whole channels, unless sets are large."""

    def __init__(self, scaled: Scaled, arrays: NetworkArrays, clock: Clock, rng: np.random.Generator) -> None:
        self._scaled = scaled
        self._arrays = arrays
        self._clock = clock
        self._rng = rng
        self._problem = SetProblem.blank(arrays)  # of the whole channel
        self._stack = Stack.blank(CLUSTER_SIZE)
        self._clusters: dict[int, Ints] = {}  # by channel
        links = len(arrays.weight)
        self._scratch = Stack.blank(links), np.zeros((1, links))
        self.effort = min(1.0, FULL_EFFORT_LINKS / links)

    def climb_sweeps(self, wanted: int) -> int:
        """Large sets always offer one more small gain, so there the cap ends a climb. It falls as effort²."""
        return math.ceil(math.ceil(wanted * self.effort) * self.effort)

    def has_large_sets(self, state: PlanState) -> bool:
        """Whether sets are large, and can be eliminated. With power levels or resources they cannot."""
        channels, links = state.power.shape
        linear = not self._arrays.levels.size and not self._arrays.resource_row.size
        return linear and links > CLUSTER_SIZE and state.counts.sum() >= MIN_MEMBERS * channels

    def sweep(self, state: PlanState, objective: SweepObjective, channels: Ints, sigma: float) -> int:
        """Large sets go through clusters that cover each link about once."""
        arrays = self._arrays
        if not self.has_large_sets(state):
            node_limit = NODE_LIMIT + len(state.counts) // 4
            stop = self._clock.stop_flag
            return sweep(arrays, state, objective, channels, node_limit, stop, self._problem, *self._scratch)
        changed = 0
        # On matrices this small, threads gain little, and on a busy machine they lose much.
        with _libraries().limit(limits=1, user_api="blas"):
            for s in channels:
                if self._clock.stop_if_expired():
                    break
                min_kept = min(objective.min_kept, state.kept[0])
                update_totals(arrays, state, s, -1)
                build_set_problem(arrays, state, objective, s, self._problem)
                weight = arrays.weight + objective.kept_price / 5
                self._problem.power_price[:] += POWER_PENALTY * sigma * weight / arrays.noise[s]
                changed += self._improve(
                    s, state.power[s], self._random_clusters(s), min_kept - state.kept[0]
                )
                update_totals(arrays, state, s, 1)
        return changed

    def _random_clusters(self, s: int) -> Ints:
        if s not in self._clusters:
            self._clusters[s] = overlapping_clusters(self._scaled, s, CLUSTER_SIZE)
        clusters = self._rng.permutation(self._clusters[s])
        return clusters[: len(clusters) // OVERLAP]

    def _improve(self, s: int, power: Floats, clusters: Ints, min_kept: int) -> bool:
        """Write a better set into `power`, if the clusters give one that keeps `min_kept` pairs."""
        coupling = self._arrays.coupling[s]
        links = np.flatnonzero(power)
        first = InvertedSet(links, np.asarray(np.linalg.inv(_system(coupling, links)), float))
        present = first
        for cluster in clusters:
            fixed = present.without(cluster)
            chosen = self._better_choice(s, fixed, cluster, np.isin(cluster, present.links, kind="table"))
            if chosen is not None and self._arrays.held[s, np.append(fixed.links, chosen)].sum() >= min_kept:
                present = fixed.with_links(chosen, coupling)
        if present is first:
            return False
        # Updates gather rounding errors, so the powers are worked out afresh.
        (least,) = self._scaled.set_powers(np.array([s]), present.links[None])
        if not (least <= self._problem.max_power[present.links]).all():
            return False
        power[:] = 0.0
        power[present.links] = least
        return True

    def _better_choice(self, s: int, fixed: InvertedSet, cluster: Ints, present: Mask) -> Ints | None:
        """Links of `cluster` that can join `fixed`, and have more value than those that are `present`."""
        coupling = self._arrays.coupling[s]
        noise = self._arrays.noise[s]
        whole = self._problem
        # The powers of the fixed links are base + response @ the powers in the cluster.
        base = fixed.inverse @ noise[fixed.links]
        response = fixed.inverse @ _block(coupling, fixed.links, cluster)

        # F and u of the cluster, with that response folded in.
        from_fixed = _block(coupling, cluster, fixed.links)
        reduced_coupling = _block(coupling, cluster, cluster) + from_fixed @ response
        conflict = self._scaled.conflict[s, cluster]
        can_join = (reduced_coupling.diagonal() < 1 - SINGULAR) & ~conflict[:, fixed.links].any(axis=1)
        pivot = np.where(can_join, 1 - reduced_coupling.diagonal(), 1.0)
        np.fill_diagonal(reduced_coupling, 0.0)
        reduced_coupling = reduced_coupling / pivot[:, None]
        reduced_noise = (noise[cluster] + from_fixed @ base) / pivot
        reduced_conflict = conflict[:, cluster] | (reduced_coupling * reduced_coupling.T >= 1)
        reduced = NetworkArrays.of_subnetworks(
            reduced_coupling[None], reduced_noise[None], reduced_conflict[None]
        )

        # A link pays for the power that it costs the fixed ones, and cannot take them past their limits.
        headroom = np.maximum(whole.max_power[fixed.links] - base, 1e-30)
        within_headroom = 1 / (response / headroom[:, None]).max(axis=0, initial=0.5)
        max_power = np.where(can_join, np.minimum(whole.max_power[cluster], within_headroom), -1.0)
        reward = whole.reward[cluster]
        power_price = whole.power_price[cluster] + whole.power_price[fixed.links] @ response
        problem = SetProblem(reward, power_price, max_power, reward, whole.resource_left)

        present_power = np.linalg.solve(
            _system(reduced_coupling, np.flatnonzero(present)), reduced_noise[present]
        )
        present_value = (reward[present] - power_price[present] * present_power).sum()
        cutoff = max(present_value + MIN_IMPROVEMENT * abs(present_value), 0.0)
        found = np.zeros((1, CLUSTER_SIZE))
        rows, _ = best_sets(
            reduced,
            0,
            problem,
            cutoff,
            found,
            self._stack,
            self._clock.stop_flag,
            CLUSTER_NODE_LIMIT,
            enumerate_all=False,
        )
        chosen = found[0] > 0
        is_better = (rows or present_value < 0) and (chosen != present).any()
        return cluster[chosen] if is_better and (response @ found[0] <= headroom).all() else None


def _system(coupling: Floats, links: Ints) -> Floats:
    """I - F."""
    return np.eye(len(links)) - _block(coupling, links, links)


def _block(matrix: Floats, rows: Ints, columns: Ints) -> Floats:
    return matrix.take(rows[:, None] * len(matrix) + columns)
