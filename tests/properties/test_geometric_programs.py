"""`convex` claims a proof only of a problem that is convex, and no plan contradicts that proof."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dcp_alloc as da
from references.power_baselines import Channel

# Each with its value from the SINRs, and whether it has to be condensed.
OBJECTIVES = [
    (lambda m: cp.Maximize(cp.min(m.sinr)), lambda sinr: sinr.min(axis=-1), False),
    (lambda m: cp.Maximize(m.rate[0]), lambda sinr: np.log2(1 + sinr[..., 0]), False),
    (lambda m: cp.Maximize(cp.sum(m.sinr)), None, True),
    (lambda m: cp.Maximize(cp.sum(m.rate)), None, True),
]
FEW = settings(max_examples=max(20, settings().max_examples // 3))


@pytest.mark.slow
@FEW
@given(
    seed=st.integers(0, 10**6),
    channels=st.sampled_from([1, 1, 1, 2]),
    target_db=st.sampled_from([None, -10, 8]),
    floor=st.sampled_from([0.1, 1, 3, 12]),
    objective=st.sampled_from(OBJECTIVES),
)
def test_a_proof_is_claimed_exactly_where_the_problem_is_convex(seed, channels, target_db, floor, objective):
    rng = np.random.default_rng(seed)
    H = rng.uniform(0.5, 2, (3, 3, channels)) * np.where(np.eye(3), 1, 10 ** rng.uniform(-2, 0))[..., None]
    network = da.Network.from_links(H, rows="receivers", noise_mw=0.01, max_power_mw=1, min_sinr_db=target_db)
    stated, value_of, is_condensed = objective
    is_convex = channels == 1 and not is_condensed

    channel = Channel.of(network)
    power = 10 ** rng.uniform(-3, 0, (3000, 1, 3)) * (rng.random((3000, 1, 3)) < 0.9)
    sinr = (channel.direct * power / channel.interference(power))[:, 0]
    meets_floors = (sinr[:, 1:] >= 2**floor - 1).all(axis=1)
    serves_all = (sinr >= (0 if target_db is None else 10 ** (target_db / 10))).all(axis=1)
    try:
        result = da.solve(network, "convex", objective=stated, constraints=lambda m: [m.rate[1:] >= floor])
    except da.NoPlanError as error:
        result, is_proved = None, "has proved" in str(error)
    if result is None:
        assert not is_proved or (is_convex and not meets_floors.any())
        assert is_proved or not (is_convex and floor == 12)
        return
    assert (
        (result.status == "optimal")
        == (result.objective_bound is not None)
        == (is_convex and not result.unserved)
    )
    if result.status == "optimal":
        assert (value_of(sinr[meets_floors & serves_all]) <= result.objective_bound).all()
