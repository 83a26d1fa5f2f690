"""Plans from the knapsacks: a beam search that fills the channels in turn.

The knapsacks' tables say what each link can still get with the count and the budget that it has left. So a
plan is judged by a bound on its completion, and an early channel seldom takes power that a later one needs.
"""

from collections.abc import Iterator

import numpy as np

from dcp_alloc.exact import kernels
from dcp_alloc.exact.bounds import KEPT
from dcp_alloc.exact.kernels import Beam, Step
from dcp_alloc.exact.knapsacks import Knapsacks
from dcp_alloc.model.arrays import Floats, Ints, Mask
from dcp_alloc.model.powers import BUDGET

# The worth of a dead end. It is finite, so that it can be taken back.
DEAD = -1e6


def beam_search(knapsacks: Knapsacks, min_kept: int, width: int, above: float) -> list[Mask]:
    """Valid plans, one for each number of kept pairs, the best first. It seeks a worth of more than `above`.

    At a dead end they come back with their last channels empty, for the local search to fill.
    """
    pool, sender = knapsacks.pool, knapsacks.tables.sender
    above = max(above, DEAD / 10)
    if knapsacks.total <= above:
        return []
    beam = Beam(
        counts=np.zeros((1, len(sender)), dtype=np.int64),
        spent=np.zeros((1, len(pool.cost))),
        kept=np.zeros(1, dtype=np.int64),
        gained=np.array([knapsacks.best.sum() + BUDGET * pool.cost.sum()]),
        hope=np.array([knapsacks.total]),
    )
    trail = []
    for step in _steps(knapsacks, min_kept):
        hope, parent, at = _most_hopeful(knapsacks, beam, step, width, above)
        if not len(hope) or knapsacks.clock.expired():
            break
        power = pool.power[step.sets[at]].tocoo()
        count, spent, kept = beam.counts[parent], beam.spent[parent], beam.kept[parent] + step.kept[at]
        count[power.row, power.col] += 1
        spent[power.row, sender[power.col]] += power.data
        beam = Beam(count, spent, kept, beam.gained[parent] + step.gain[at], hope - step.steering[kept])
        trail.append((parent, step.sets[at]))

    best_first = np.argsort((BUDGET - beam.spent) @ pool.cost - beam.hope, kind="stable")
    plans = best_first[np.sort(np.unique(beam.kept[best_first], return_index=True)[1])]
    use = np.zeros((len(plans), len(sender), len(knapsacks.order)), dtype=np.bool_)
    for s, (parent, sets) in reversed(list(zip(knapsacks.order, trail, strict=False))):
        use[:, :, s], plans = pool.power[sets[plans]].toarray() > 0, parent[plans]
    return list(use)


def _steps(knapsacks: Knapsacks, min_kept: int) -> Iterator[Step]:
    pool, packs, sender = knapsacks.pool, knapsacks.packs, knapsacks.tables.sender
    loss = knapsacks.loss
    gain = (
        pool.measures[KEPT] * knapsacks.kept - pool.power @ pool.cost[sender] - knapsacks.best[pool.channel]
    )
    by_turn = [np.arange(knapsacks.start[s], knapsacks.start[s + 1]) for s in knapsacks.order]
    steering = _steering(knapsacks, by_turn, loss, min_kept)
    ahead = np.full((len(packs), max(pack.table.shape[1] for pack in packs), knapsacks.grid + 1), DEAD)
    for turn, sets in enumerate(by_turn):
        for link, (turns, _, _, table) in enumerate(packs):
            if not turn or turn in turns:
                layer = table[np.searchsorted(turns, turn, side="right")]
                ahead[link, : len(layer)] = np.maximum(layer, DEAD)
        sets = sets[np.argsort(loss[sets], kind="stable")]
        yield Step(sets, loss[sets], gain[sets], knapsacks.kept[sets], ahead, sender, steering[turn + 1])


def _steering(knapsacks: Knapsacks, by_turn: list[Ints], loss: Floats, min_kept: int) -> Floats:
    """(turns + 1, kept so far): minus the least that is lost on the way to `min_kept`. More earns nothing."""
    kept = np.arange(knapsacks.tables.held.sum() + 1)
    steering = np.zeros((len(by_turn) + 1, len(kept)))
    if min_kept:
        steering[:] = DEAD
        steering[-1, min_kept:] = knapsacks.pool.measures[KEPT] * (min_kept - kept[min_kept:])
        for turn, sets in reversed(list(enumerate(by_turn))):
            for more in np.unique(knapsacks.kept[sets]):
                then = steering[turn + 1, more:] - loss[sets[knapsacks.kept[sets] == more]].min()
                steering[turn, : len(then)] = np.maximum(steering[turn, : len(then)], then)
    return steering


def _most_hopeful(
    knapsacks: Knapsacks, beam: Beam, step: Step, width: int, floor: float
) -> tuple[Floats, Ints, Ints]:
    """The hopes of the best ways to go on, with their plans and sets. No two have the same counts and kept,
    or the beam would fill with plans that differ only in which link got which channel."""
    stamps = np.random.default_rng(0).integers(2**40, size=len(step.sender) + 1)
    of_plan = beam.counts @ stamps[1:] + beam.kept * stamps[0]
    of_set = (knapsacks.pool.power[step.sets] > 0) @ stamps[1:] + step.kept * stamps[0]
    hopes, found = np.empty(4 * width + len(of_set)), np.empty(4 * width + len(of_set), dtype=np.int64)
    size = plan = 0
    while plan < len(beam.hope):
        more, plan = kernels.extend(knapsacks.members, beam, step, plan, floor, hopes[size:], found[size:])
        best = np.argsort(-hopes[: size + more], kind="stable")
        parent, at = np.divmod(found[best], len(of_set))
        best = best[np.sort(np.unique(of_plan[parent] + of_set[at], return_index=True)[1])[:width]]
        size = len(best)
        hopes[:size], found[:size] = hopes[best], found[best]
        floor = hopes[size - 1] if size == width else floor
    return hopes[:size], *np.divmod(found[:size], len(of_set))
