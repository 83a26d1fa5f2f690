"""Plans for rates stay as good as the best that are known. Each network needs the move that is named."""

import pytest

import dcp_alloc as da
from references import rate_problems as rates
from references.power_baselines import Channel

# Each value is that of a valid plan. Its tolerance is less than what the search loses without the move.
KNOWN = {
    "exchanged": (rates.MAX_MIN, "the paper's", (8, 20), 1, 38.017, 0.02),
    "at_random": (rates.MAX_MIN, "the paper's", (4, 4), 1, 14.077, 0.005),
    "filled": (rates.SUM, "short links", (8, 20), 1, 6809.59, 0.001),
    "pruned": (rates.MAX_MIN, "the paper's", (8, 20), 0, 37.139, 0.005),
    "climbed": (rates.SUM, "short links", (15, 30), 0, 15613.586, 0.002),
}
# Of the search, where it does without the move on seed 0.
SEEDS = {"pruned": 1}


@pytest.mark.parametrize("move", KNOWN)
@pytest.mark.slow
def test_the_search_reaches_the_best_known_plan(move, monkeypatch):
    # A dive would hide the loss of a move.
    monkeypatch.setattr("dcp_alloc.convex.at_best_powers.decomposition_for", lambda *_: None)
    name, family, size, seed, known, tolerance = KNOWN[move]
    network = rates.network_of(family, *size, seed)
    result = da.solve(network, "convex", seed=SEEDS.get(move, 0), **rates.formulation(name, network))
    power = rates.powers_of(result)
    value = rates.utility(name, network.weight)(Channel.of(network).rates(power), power.sum(axis=0))
    assert value >= (1 - tolerance) * known
