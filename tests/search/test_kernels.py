import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.model.powers import Scaled
from dcp_alloc.search.kernels import search_sets
from dcp_alloc.search.tables import Offer, Stack, Tables
from tests import brute_force
from tests.networks import awkward, examples


def priced(network, seed):
    """A random offer on channel 0, and the worth of every set by enumeration."""
    rng = np.random.default_rng(seed)
    links = len(network.links)
    price, cost = rng.uniform(-0.2, 1, links), rng.choice([0.0, 1.0], links)
    budget = 10 ** (network.max_power_dbm[network.sender] / 10)
    worth = {
        members: sum(price[i] - cost[i] * p / budget[i] for i, p in zip(members, power, strict=True))
        for members, power in brute_force.channel_sets(network, 0)
    }
    return Offer(price, cost, np.ones(links), price, np.zeros(0)), worth


def search(network, offer, floor, collect=False, nodes=10**9, rows=300):
    found = np.zeros((rows, len(network.links)))
    tables, stack = Tables.of(Scaled.of(network)), Stack.blank(len(network.links))
    count, bound = search_sets(tables, 0, offer, floor, collect, nodes, np.zeros(1, np.uint8), stack, found)
    return [tuple(np.flatnonzero(row)) for row in found[:count]], bound


@examples(6)
@given(awkward(max_links=8, max_channels=1), st.integers(0, 99))
def test_the_best_set_is_found_and_a_search_cut_short_still_bounds_it(network, seed):
    offer, worth = priced(network, seed)
    best = max(worth.values())
    sets, bound = search(network, offer, 0.0)
    assert bound == pytest.approx(best)
    assert worth[sets[0] if sets else ()] == pytest.approx(best)
    for nodes in range(4):
        assert search(network, offer, 0.0, nodes=nodes)[1] >= best - 1e-9


@examples(6)
@given(awkward(max_links=8, max_channels=1), st.integers(0, 99))
def test_collecting_misses_no_set_above_the_floor(network, seed):
    offer, worth = priced(network, seed)
    floor = max(worth.values()) - 0.7
    sets, bound = search(network, offer, floor, collect=True)
    assert sorted(sets) == sorted(members for members, value in worth.items() if members and value > floor)
    assert bound == floor
    few, bound = search(network, offer, floor, collect=True, rows=1)
    assert all(worth[members] <= bound + 1e-9 for members in set(sets) - set(few))


def test_more_links_than_one_word_of_bits():
    network = da.random_network(150, 2, receivers="nearest")
    result = da.solve(network, "greedy", tradeoff=(1, 0))
    assert result.use[64:].sum() > 20
    assert da.verify(network, result.plan)
