import tracemalloc

import numpy as np
import pytest
from scipy import stats

import dcp_alloc as da
from dcp_alloc.model.radio import fading
from tests import networks

T95 = 2.131847  # Student's t with four degrees of freedom, from a table


def test_the_law_is_students_t():
    shares = np.array([0.5, 0.6, 0.9, 0.99, 0.9999])
    assert [fading.margin_sigmas(share, np.ones(())) for share in shares] == pytest.approx(
        stats.t.ppf(shares, 4)
    )
    assert fading.cdf([-30, -1, 0, 2.5]) == pytest.approx(stats.t.cdf([-30, -1, 0, 2.5], 4))


def test_a_lone_link_needs_a_margin_for_its_own_fading_alone():
    network = networks.build({"ab": -60}, "ab", fading_db=2, reliability=0.95)
    result = da.solve(network)
    assert result.plan.rows[0][3:] == pytest.approx((-30 + 2 * T95, 10 + 2 * T95))
    assert result.holds == pytest.approx(0.95, abs=1e-4)
    [broken] = da.verify(network, [da.Assignment("a", "b", 0, -30.0)]).violations
    assert (broken.rule, broken.excess_db) == ("sinr", pytest.approx(2 * T95))
    assert "margin for a reliability of 0.95" in broken.message


def test_a_plan_with_no_margin_holds_half_the_time_and_is_told_so():
    result = da.solve(networks.build({"ab": -60}, "ab", fading_db=2, heard=0.8))
    assert result.holds == pytest.approx(0.4, abs=1e-4)
    assert "only 40% of the assignments" in result.notes[0]
    assert "--reliability" in result.notes[0]
    assert da.solve(networks.build({"ab": -60}, "ab")).holds is None


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"fading_db": 2}, "lost to its margin: for a reliability of 0.95 it is out of range by 3.26 dB"),
        ({"fading_db": 0, "heard": 0.9}, "lost to its margin: it is heard 90% of the time at best"),
    ],
)
def test_a_link_lost_to_its_margin_says_so(keys, reason):
    [lost] = da.solve(networks.build({"ab": -89}, "ab", reliability=0.95, **keys)).unserved
    assert lost.reason.startswith(reason)


def test_a_link_crowded_out_by_margins_says_so():
    gains = {"ab": -60, "cd": -60, "ad": -72, "cb": -72}
    result = da.solve(networks.build(gains, "ab cd", weight=[1, 2], fading_db=2, reliability=0.95))
    assert result.unserved[0].reason == "crowded out by c → d; it would fit with no margin"


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"reliability": 95, "fading_db": 1}, "write 0.95 for 95%"),
        ({"reliability": 1, "fading_db": 1}, "below 1; try 0.95"),
        ({"reliability": 0.9}, "or set fading_db"),
        ({"fading_db": -1}, "from 0 to 30 dB"),
        ({"fading_db": np.nan}, "from 0 to 30 dB"),
        ({"fading_db": [1, 2]}, "like gain_db"),
        ({"heard": 90}, "a share from 0 to 1"),
    ],
)
def test_bad_values_name_the_remedy(keys, remedy):
    with pytest.raises(da.InputError, match=remedy):
        networks.build({"ab": -60}, "ab", 2, **keys)


def test_fading_survives_every_change():
    plain = da.random_network(4, 6)
    sigma = np.random.default_rng(0).uniform(0, 2, plain.gain_db.shape)
    network = plain.replace(fading_db=sigma, heard=1 - sigma / 100, reliability=0.9)
    odd = np.arange(6) % 2 == 1
    part = network.with_previous(None).replace(min_sinr_db=3).subset(np.ones(4, dtype=bool), odd)
    assert np.array_equal(part.fading_db, sigma[:, :, odd])
    assert np.array_equal(part.heard, 1 - sigma[:, :, odd] / 100)
    for result in da.simulate(network, 4, tradeoffs=[(1, 1)], dynamics=da.Dynamics(take=0.4)).results["1,1"]:
        assert np.array_equal(result.network.fading_db, sigma[:, :, result.network.channels])
        assert result.holds >= 0.9


def test_fading_that_cannot_follow_new_gains_is_dropped_with_a_note():
    network = networks.build({"ab": -60}, "ab", 2, fading_db=np.ones((2, 2, 2)))
    wider = network.replace(gain_db=np.full((2, 2, 3), -60), channels=range(3), noise_dbm=-100)
    assert (wider.fading_db, wider.notes) == (
        None,
        ("the fading was dropped, because it does not fit the shape of the new gains",),
    )


def test_one_sigma_for_all_takes_no_memory():
    network = da.random_network(60, 40).replace(fading_db=2)
    tracemalloc.start()
    try:
        again = network.with_previous(None)
        assert tracemalloc.get_traced_memory()[0] < 1.3 * again.gain_db.nbytes
    finally:
        tracemalloc.stop()
