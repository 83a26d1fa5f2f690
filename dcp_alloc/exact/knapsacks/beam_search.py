"""Beam search for plans, guided by the knapsacks. It gives the channels their sets one after another.

The knapsacks' tables say what each link can still get with the count and the budget that it has left. So a
partial plan is ranked by a bound on its completions, and an early channel seldom takes power that a later one
needs.
"""

from collections.abc import Iterator

import numpy as np

from dcp_alloc.exact.knapsacks import kernels
from dcp_alloc.exact.knapsacks.decomposition import KnapsackDecomposition
from dcp_alloc.exact.knapsacks.kernels import Beam, Stage
from dcp_alloc.exact.lagrangian import Measure
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats, Ints, Mask

# The value of an infeasible state. It is finite, so that it can be subtracted again.
INFEASIBLE = -1e6
# Children are gathered up to this many times the width of the beam, and then cut back to it.
BUFFER_WIDTHS = 4


def beam_search(
    decomposition: KnapsackDecomposition, *, min_kept: int, width: int, cutoff: float
) -> list[Mask]:
    """Valid plans, one for each number of kept pairs, the best first. `cutoff` is a weighted value.

    If the beam runs empty, they come back with their last channels unused, for the local search to fill.
    """
    pool = decomposition.pool
    sender = decomposition.arrays.sender
    cutoff = max(cutoff, INFEASIBLE / 10)
    if decomposition.bound <= cutoff:
        return []
    beam = Beam(
        counts=np.zeros((1, len(sender)), dtype=np.int64),
        budget_used=np.zeros((1, len(pool.budget_price))),
        kept=np.zeros(1, dtype=np.int64),
        base=np.array([decomposition.best_value.sum() + BUDGET * pool.budget_price.sum()]),
        bound=np.array([decomposition.bound]),
    )
    ancestry = []  # for each stage: each plan's parent, and the set that it took
    for stage in _stages(decomposition, min_kept):
        bound, parent, at = _best_children(decomposition, beam, stage, width, cutoff)
        if not len(bound) or decomposition.clock.stop_if_expired():
            break
        power = pool.power[stage.sets[at]].tocoo()
        counts = beam.counts[parent]
        counts[power.row, power.col] += 1
        budget_used = beam.budget_used[parent]
        budget_used[power.row, sender[power.col]] += power.data
        kept = beam.kept[parent] + stage.kept[at]
        beam = Beam(
            counts,
            budget_used,
            kept,
            beam.base[parent] + stage.base_change[at],
            bound - stage.kept_value_to_go[kept],
        )
        ancestry.append((parent, stage.sets[at]))

    value = beam.bound - (BUDGET - beam.budget_used) @ pool.budget_price  # budget that is left earns nothing
    best_first = np.argsort(-value, kind="stable")
    plans = best_first[_first_of_each(beam.kept[best_first])]
    use = np.zeros((len(plans), len(sender), len(decomposition.order)), dtype=np.bool_)
    for channel, (parent, sets) in reversed(list(zip(decomposition.order, ancestry, strict=False))):
        use[:, :, channel] = pool.power[sets[plans]].toarray() > 0
        plans = parent[plans]
    return list(use)


def _stages(decomposition: KnapsackDecomposition, min_kept: int) -> Iterator[Stage]:
    pool = decomposition.pool
    knapsacks = decomposition.knapsacks
    sender = decomposition.arrays.sender
    reduced_cost = decomposition.reduced_cost
    base_change = (
        pool.weights[Measure.KEPT] * decomposition.set_kept
        - pool.power @ pool.budget_price[sender]
        - decomposition.best_value[pool.channel]
    )
    first_set = decomposition.first_set
    sets_by_stage = [np.arange(first_set[s], first_set[s + 1]) for s in decomposition.order]
    kept_value_to_go = _kept_value_to_go(decomposition, sets_by_stage, min_kept)
    counts = max(knapsack.table.shape[1] for knapsack in knapsacks)
    value_to_go = np.full((len(knapsacks), counts, decomposition.grid + 1), INFEASIBLE)
    for position, sets in enumerate(sets_by_stage):
        for link, knapsack in enumerate(knapsacks):
            if position == 0 or position in knapsack.positions:
                layer = knapsack.table[np.searchsorted(knapsack.positions, position, side="right")]
                value_to_go[link, : len(layer)] = np.maximum(layer, INFEASIBLE)
        sets = sets[np.argsort(reduced_cost[sets], kind="stable")]
        yield Stage(
            sets,
            reduced_cost[sets],
            base_change[sets],
            decomposition.set_kept[sets],
            value_to_go,
            sender,
            kept_value_to_go[position + 1],
        )


def _kept_value_to_go(
    decomposition: KnapsackDecomposition, sets_by_stage: list[Ints], min_kept: int
) -> Floats:
    """(stages + 1, kept so far), by dynamic programming: minus the least reduced cost of reaching `min_kept`.

    Kept pairs beyond `min_kept` earn nothing.
    """
    kept = np.arange(decomposition.arrays.held.sum() + 1)
    if not min_kept:
        return np.zeros((len(sets_by_stage) + 1, len(kept)))
    reduced_cost = decomposition.reduced_cost
    penalty = np.full((len(sets_by_stage) + 1, len(kept)), INFEASIBLE)
    penalty[-1, min_kept:] = decomposition.pool.weights[Measure.KEPT] * (min_kept - kept[min_kept:])
    for position, sets in reversed(list(enumerate(sets_by_stage))):
        for added in np.unique(decomposition.set_kept[sets]):
            least_cost = reduced_cost[sets[decomposition.set_kept[sets] == added]].min()
            through = penalty[position + 1, added:] - least_cost
            penalty[position, : len(through)] = np.maximum(penalty[position, : len(through)], through)
    return penalty


def _best_children(
    decomposition: KnapsackDecomposition, beam: Beam, stage: Stage, width: int, cutoff: float
) -> tuple[Floats, Ints, Ints]:
    """The bounds of the best `width` children, their parents, and the indices of their sets in `stage`.

    No two have the same counts and kept pairs, which a random linear hash tells. Otherwise the beam would
    fill with plans that differ only in which link got which channel.
    """
    coefficients = np.random.default_rng(0).integers(2**40, size=len(stage.sender) + 1)
    plan_hash = beam.counts @ coefficients[1:] + beam.kept * coefficients[0]
    set_hash = (decomposition.pool.power[stage.sets] > 0) @ coefficients[1:] + stage.kept * coefficients[0]
    bounds = np.empty(BUFFER_WIDTHS * width + len(stage.sets))
    children = np.empty(len(bounds), dtype=np.int64)
    size = 0
    next_plan = 0
    while next_plan < len(beam.bound):
        added, next_plan = kernels.expand(
            decomposition.members, beam, stage, next_plan, cutoff, bounds[size:], children[size:]
        )
        best = np.argsort(-bounds[: size + added], kind="stable")
        parent, at = np.divmod(children[best], len(stage.sets))
        best = best[_first_of_each(plan_hash[parent] + set_hash[at])[:width]]
        size = len(best)
        bounds[:size] = bounds[best]
        children[:size] = children[best]
        if size == width:
            cutoff = bounds[size - 1]
    parent, at = np.divmod(children[:size], len(stage.sets))
    return bounds[:size], parent, at


def _first_of_each(keys: Ints) -> Ints:
    """The indices at which a key first appears, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])
