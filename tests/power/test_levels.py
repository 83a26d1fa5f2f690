"""On a radio's levels, plans are compared with every choice of levels."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from references.level_problems import shares_of_the_optimum


@pytest.mark.parametrize("method", ["convex", "exact"])
def test_a_floor_that_only_one_channel_at_full_power_meets(method):
    network = da.Network.from_links(
        np.ones((1, 1, 2)), rows="receivers", noise_mw=1, max_power_mw=1, min_sinr_db=None, radio="nrf52840"
    )
    result = da.solve(
        network,
        method,
        objective=lambda m: cp.Maximize(cp.sum(m.rate)),
        constraints=lambda m: [m.rate >= 0.99],
    )
    assert [row.power_dbm for row in result.plan] == [0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(200, 208))
def test_the_sum_rate_is_near_the_best_of_all_levels_with_and_without_floors(seed):
    shares = list(shares_of_the_optimum(seed).values())
    assert 0.97 <= min(shares) <= max(shares) <= 1 + 1e-9
