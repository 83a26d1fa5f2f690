"""Branch and bound for the maximum-weight feasible set of links on one channel, compiled by numba.

    maximise    Σ (reward - power_price × p)    over the members of the set
    subject to  p = F p + u,   0 < p <= max_power

F is the normalized gain matrix, and u the power that each link needs with no interference.

The search is depth first, and adds one link at a time. Every subset of a feasible set is feasible, so a link
that does not fit is dropped for the whole branch. Feasibility is tested by Gaussian elimination on I - F,
one row for each new member. The bound is a weighted clique cover of the conflict graph, as in algorithms for
the maximum-weight independent set: a feasible set has at most one link of each clique.

`s` is the index of the channel throughout.
"""

import math
from collections.abc import Callable
from typing import cast

import numpy as np

from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.search import kernel_data
from dcp_alloc.search.compiling import compiler, inlined
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack, StopFlag
from dcp_alloc.support.arrays import Floats, Ints

# Below this a Schur complement is rounding noise: the powers would be 1e12 times those with no interference.
SINGULAR = 1e-12
# With more candidates than this, a clique cover costs more time than its pruning saves.
MAX_COVER_CANDIDATES = 128

# numba compiles a function again for each literal that is passed to it. These hide the literal.
integer = cast(Callable[[int], int], np.int64)
boolean = cast(Callable[[bool], bool], np.bool_)

_compiled = compiler(kernel_data, BUDGET)


@_compiled
def best_sets(
    arrays: NetworkArrays,
    s: int,
    problem: SetProblem,
    cutoff: float,
    found: Floats,
    stack: Stack,
    stop: StopFlag,
    node_limit: int,
    enumerate_all: bool,
) -> tuple[int, float]:
    """Find the best set whose value is above `cutoff`; or with `enumerate_all`, every such set.

    Each set is written to a row of `found`, (rows, links), as its least powers, while there are rows left.

    Returns:
        The number of rows written, and a bound on the value of every non-empty set that was not written. The
        bound holds also when the search is cut short. A finished search gives `cutoff`, or the best set's
        value.
    """
    rows = 0
    nodes = 0
    depth = integer(0)
    _start(arrays, s, problem, stack, enumerate_all)
    _bound_by_cliques(arrays, s, problem, stack, depth)
    while depth >= 0:
        at = stack.cursor[depth]
        if at == stack.size[depth] or stack.value[depth] + stack.tail_bound[depth, at] <= cutoff:
            depth -= 1
            continue
        if nodes >= node_limit or stop[0] or (enumerate_all and rows == len(found)):
            break
        nodes += 1
        stack.cursor[depth] += 1
        stack.members[depth] = stack.candidates[depth, at]
        if arrays.levels.size:
            feasible = _least_levels(arrays, s, problem, stack, depth)
        else:
            feasible = _back_substitute(problem, stack, depth)
        if not feasible or not _within_resources(arrays, s, problem, stack, depth + 1):
            continue
        _evaluate(problem, stack, depth + 1)
        _eliminate(arrays, s, problem, stack, depth, enumerate_all)
        depth += 1
        _bound_by_cliques(arrays, s, problem, stack, depth)
        if stack.value[depth] > cutoff:
            if enumerate_all:
                rows += 1
            else:
                rows = 1
                cutoff = stack.value[depth]
            write_set(stack, depth, found[rows - 1])

    return rows, max(cutoff, _open_bound(stack, depth))


@_compiled
def best_sets_of_channels(
    arrays: NetworkArrays,
    first: int,
    problems: SetProblem,
    bound: Floats,
    found: Floats,
    rows: Ints,
    stack: Stack,
    stop: StopFlag,
    node_limit: int,
    enumerate_all: bool,
) -> None:
    """`best_sets` on the channels from `first` on, one for each layer of `found`.

    `problems` has a row of rewards, of power prices and of priorities for each channel. `bound` holds the
    cutoffs, and is overwritten. A channel whose cutoff is inf is passed over.
    """
    for s in range(first, first + len(found)):
        if bound[s] < math.inf:
            problem = SetProblem(
                problems.reward[s],
                problems.power_price[s],
                problems.max_power,
                problems.priority[s],
                problems.resource_left,
            )
            rows[s], bound[s] = best_sets(
                arrays, s, problem, bound[s], found[s - first], stack, stop, node_limit, enumerate_all
            )


@inlined
def _open_bound(stack: Stack, depth: int) -> float:
    """A bound on the branches that are still open. Each is also within the bounds of its ancestors."""
    bound = -math.inf
    ancestors_bound = math.inf
    for d in range(depth + 1):
        at = stack.cursor[d]
        if at < stack.size[d]:
            bound = max(bound, min(ancestors_bound, stack.value[d] + stack.tail_bound[d, at]))
        if d < depth:
            ancestors_bound = min(ancestors_bound, stack.value[d] + stack.tail_bound[d, at - 1])
    return bound


@inlined
def _is_candidate(problem: SetProblem, link: int, power: float, enumerate_all: bool) -> bool:
    """A link that loses value on joining is never in a best set, since powers only rise."""
    if power > problem.max_power[link]:
        return False
    return enumerate_all or problem.reward[link] > problem.power_price[link] * power


@inlined
def _start(arrays: NetworkArrays, s: int, problem: SetProblem, stack: Stack, enumerate_all: bool) -> None:
    """The root: the empty set, with its candidates put in order of priority by insertion."""
    size = 0
    for link in range(len(problem.reward)):
        if _is_candidate(problem, link, arrays.noise[s, link], enumerate_all):
            at = size
            while at > 0 and problem.priority[stack.candidates[0, at - 1]] < problem.priority[link]:
                stack.candidates[0, at] = stack.candidates[0, at - 1]
                at -= 1
            stack.candidates[0, at] = link
            stack.pivot[0, link] = 1.0
            stack.right_side[0, link] = arrays.noise[s, link]
            size += 1
    stack.size[0] = size
    stack.cursor[0] = 0
    stack.value[0] = 0.0


@inlined
def _back_substitute(problem: SetProblem, stack: Stack, depth: int) -> bool:
    """The least continuous powers with the newest member. False if one exceeds its limit."""
    for d in range(depth, -1, -1):
        member = stack.members[d]
        power = stack.right_side[d, member] / stack.pivot[d, member]
        for later in range(d + 1, depth + 1):
            power += stack.upper[stack.members[later], d] * stack.power[depth + 1, later]
        if power > problem.max_power[member]:
            return False
        stack.power[depth + 1, d] = power
    return True


@inlined
def _least_levels(arrays: NetworkArrays, s: int, problem: SetProblem, stack: Stack, depth: int) -> bool:
    """The least power levels with the newest member, by the Foschini–Miljanic iteration p ← F p + u.

    Each step rounds up to the next level. Continuous powers are never higher, so what the elimination and the
    bound conclude from them still holds.
    """
    power = stack.power[depth + 1]
    for d in range(depth):
        power[d] = stack.power[depth, d]
    power[depth] = 0.0
    raised = True
    while raised:
        raised = False
        for d in range(depth, -1, -1):
            member = stack.members[d]
            required = arrays.noise[s, member]
            for other in range(depth + 1):
                required += arrays.coupling[s, member, stack.members[other]] * power[other]
            if power[d] * BUDGET < required:
                raised = True
                power[d] = math.inf
                for level in arrays.levels[s, member]:
                    if level * BUDGET >= required:
                        power[d] = level
                        break
                if power[d] > problem.max_power[member]:
                    return False
    return True


@inlined
def _within_resources(arrays: NetworkArrays, s: int, problem: SetProblem, stack: Stack, depth: int) -> bool:
    for entry in range(len(problem.resource_left)):
        usage = 0.0
        for d in range(depth):
            usage += resource_usage(arrays, s, entry, stack.members[d], stack.power[depth, d])
        if usage > problem.resource_left[entry]:
            return False
    return True


@inlined
def resource_usage(arrays: NetworkArrays, s: int, entry: int, link: int, power: float) -> float:
    return float(arrays.resource_per_use[s, entry, link] + arrays.resource_per_power[s, entry, link] * power)


@inlined
def _evaluate(problem: SetProblem, stack: Stack, depth: int) -> None:
    stack.value[depth] = 0.0
    for d in range(depth):
        member = stack.members[d]
        stack.value[depth] += problem.reward[member] - problem.power_price[member] * stack.power[depth, d]


@inlined
def _eliminate(
    arrays: NetworkArrays, s: int, problem: SetProblem, stack: Stack, depth: int, enumerate_all: bool
) -> None:
    """Eliminate the newest member from I - F, and pass on the later candidates that still fit."""
    new = stack.members[depth]
    new_pivot = stack.pivot[depth, new]
    new_power = stack.right_side[depth, new] / new_pivot
    size = 0
    for at in range(stack.cursor[depth], stack.size[depth]):
        link = stack.candidates[depth, at]
        if _has_bit(arrays.conflict[s, new, link >> 6], link):
            continue
        # The coupling between the two, directly and through the earlier members.
        from_new = arrays.coupling[s, link, new]
        to_new = arrays.coupling[s, new, link]
        for d in range(depth):
            from_new += stack.lower[link, d] * stack.upper[new, d]
            to_new += stack.lower[new, d] * stack.upper[link, d]
        pivot = stack.pivot[depth, link] - from_new * to_new / new_pivot
        right_side = stack.right_side[depth, link] + from_new * new_power
        if pivot > SINGULAR and _is_candidate(problem, link, right_side / pivot, enumerate_all):
            stack.lower[link, depth] = from_new
            stack.upper[link, depth] = to_new / new_pivot
            stack.pivot[depth + 1, link] = pivot
            stack.right_side[depth + 1, link] = right_side
            stack.candidates[depth + 1, size] = link
            size += 1
    stack.size[depth + 1] = size
    stack.cursor[depth + 1] = 0


@inlined
def _bound_by_cliques(arrays: NetworkArrays, s: int, problem: SetProblem, stack: Stack, depth: int) -> None:
    """Bound each tail of the candidates by the weight of a greedy clique cover.

    From the last candidate back, each joins cliques until their weights cover its value, and else starts one.
    """
    words = arrays.conflict.shape[2]
    use_cliques = depth == 0 or stack.size[depth] <= MAX_COVER_CANDIDATES
    cliques = 0
    total = 0.0
    for at in range(stack.size[depth] - 1, -1, -1):
        link = stack.candidates[depth, at]
        power_cost = problem.power_price[link] * stack.right_side[depth, link] / stack.pivot[depth, link]
        uncovered = problem.reward[link] - power_cost
        for clique in range(cliques if use_cliques else 0):
            if uncovered <= 0:
                break
            if _has_bit(stack.clique_neighbours[clique, link >> 6], link):
                uncovered -= stack.clique_weight[clique]
                for word in range(words):
                    stack.clique_neighbours[clique, word] &= arrays.conflict[s, link, word]
        if uncovered > 0:
            for word in range(words):
                stack.clique_neighbours[cliques, word] = arrays.conflict[s, link, word]
            stack.clique_weight[cliques] = uncovered
            cliques += 1
            total += uncovered
        stack.tail_bound[depth, at] = total


@inlined
def _has_bit(word: np.uint64, link: int) -> bool:
    """`word` is number `link >> 6` of a set of bits."""
    return bool(word >> np.uint64(link & 63) & np.uint64(1))


@inlined
def write_set(stack: Stack, depth: int, row: Floats) -> None:
    for link in range(len(row)):
        row[link] = 0.0
    for d in range(depth):
        row[stack.members[d]] = stack.power[depth, d]
