import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.model.feasibility import Scaled
from dcp_alloc.search.branch_and_bound import best_sets
from dcp_alloc.search.kernel_data import NetworkArrays, SetProblem, Stack
from references import brute_force
from tests.networks import awkward, examples


def priced(network, seed):
    """A random problem on channel 0, and the value of every set by enumeration."""
    rng = np.random.default_rng(seed)
    links = len(network.links)
    reward, power_price = rng.uniform(-0.2, 1, links), rng.choice([0.0, 1.0], links)
    budget = 10 ** (network.max_power_dbm[network.sender] / 10)
    values = {
        members: sum(reward[i] - power_price[i] * p / budget[i] for i, p in zip(members, power, strict=True))
        for members, power in brute_force.channel_sets(network, 0)
    }
    return SetProblem(reward, power_price, np.ones(links), reward, np.zeros(0)), values


def search(network, problem, cutoff, enumerate_all=False, nodes=10**9, rows=300):
    found = np.zeros((rows, len(network.links)))
    arrays, stack = NetworkArrays.of(Scaled.of(network)), Stack.blank(len(network.links))
    count, bound = best_sets(
        arrays, 0, problem, cutoff, found, stack, np.zeros(1, np.uint8), nodes, enumerate_all
    )
    return [tuple(np.flatnonzero(row)) for row in found[:count]], bound


@examples(6)
@given(awkward(max_links=8, max_channels=1), st.integers(0, 99))
def test_the_best_set_is_found_and_a_search_cut_short_still_bounds_it(network, seed):
    problem, values = priced(network, seed)
    best = max(values.values())
    sets, bound = search(network, problem, 0.0)
    assert bound == pytest.approx(best)
    assert values[sets[0] if sets else ()] == pytest.approx(best)
    for nodes in range(4):
        assert search(network, problem, 0.0, nodes=nodes)[1] >= best - 1e-9


@examples(6)
@given(awkward(max_links=8, max_channels=1), st.integers(0, 99))
def test_enumeration_misses_no_set_above_the_cutoff(network, seed):
    problem, values = priced(network, seed)
    cutoff = max(values.values()) - 0.7
    sets, bound = search(network, problem, cutoff, enumerate_all=True)
    assert sorted(sets) == sorted(members for members, value in values.items() if members and value > cutoff)
    assert bound == cutoff
    few, bound = search(network, problem, cutoff, enumerate_all=True, rows=1)
    assert all(values[members] <= bound + 1e-9 for members in set(sets) - set(few))


def test_more_links_than_one_word_of_bits():
    network = da.random_network(150, 2, receivers="nearest")
    result = da.solve(network, "greedy", tradeoff=(1, 0))
    assert result.use[64:].sum() > 20
    assert da.verify(network, result.plan)
