import dataclasses

import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.model import objectives
from tests import networks

GAINS = np.full((3, 3, 2), -70.0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain_db": np.where(np.arange(2), np.nan, GAINS)}, r"gain_db\[0, 1, 1\] is nan"),
        ({"gain_db": GAINS[:2]}, r"shape \(2, 3, 2\)"),
        ({"gain_db": GAINS[:, :, 0]}, "channels must be given"),
        ({"gain_db": GAINS * 1j}, "real numbers"),
        ({"links": [(0, 0)]}, "to itself"),
        ({"links": [(0, 7)]}, "unknown node '7'"),
        ({"links": [(0, 1), (0, 1)]}, "2 times"),
        ({"links": []}, "at least one link"),
        ({"links": ["01"]}, "must be a list"),
        ({"weight": [1, -2]}, r"weight\[1\] is -2.0"),
        ({"weight": [1, 2, 3]}, r"weight has shape \(3,\)"),
        ({"noise_dbm": np.inf}, "noise_dbm is inf"),
        ({"radio": "cc1000"}, "radio must be one of"),
        ({"radio": "cc2420", "power_levels_dbm": [0]}, "not both"),
        ({"power_levels_dbm": []}, "is empty"),
        ({"avoid": [[11]]}, "each of the 2 links"),
        ({"max_channels": 0}, "at least 1"),
        ({"gain_db": GAINS[:, :, 0], "channels": range(1025)}, "limit of 1,024"),
        ({"channels": [11, 11]}, "2 times"),
        ({"channels": [11, 11.5]}, "whole number"),
        ({"nodes": ["0", "1", "2\n2"]}, "control character"),
        ({"previous": [("0", "x")]}, "whole number"),
        ({"positions_m": np.zeros((2, 2))}, r"needs \(3, 2\)"),
    ],
)
def test_bad_arguments_name_their_place(arguments, message):
    with pytest.raises(da.InputError, match=message):
        da.Network(**{"gain_db": GAINS, "links": [(0, 1), (1, 2)]} | arguments)


def test_a_network_never_changes():
    gains = GAINS.copy()
    network = da.Network(gains, [(0, 1)])
    gains[0, 1] = 0
    assert network.gain_db[0, 1, 0] == -70
    with pytest.raises(ValueError, match="read-only"):
        network.weight[0] = 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.channels = (1,)
    assert network.with_previous([(0, 1)]).held.tolist() == [[False, True]]
    assert not network.previous


def test_measures_of_a_known_plan():
    network = networks.relay()
    use = np.array([[1, 0, 0, 0], [0, 1, 1, 1]], dtype=bool)
    assert objectives.score(network, use) == (4, pytest.approx(3 * np.log(3)), 2)
    assert objectives.fairness_index(network, use) == pytest.approx(1)
    assert objectives.fairness_index(network, use[::-1]) == pytest.approx((10 / 3) ** 2 / (2 * (9 + 1 / 9)))
    assert objectives.utilization(network, use) == 1


def test_a_lost_channel_is_a_handoff_and_a_departed_sender_is_not():
    network = networks.relay().with_previous([("a", 0), ("a", 99), ("c", 1), ("gone", 2)])
    result = da.solve(network, "greedy")
    assert (result.kept, result.handoffs) == (1, 1)


def test_random_network_follows_table_1():
    network = da.random_network(60, 60, seed=1)
    distance = np.linalg.norm(network.positions_m[:, None] - network.positions_m, axis=2)
    shadowing = network.gain_db - (30 - 30 * np.log10(np.maximum(distance, 1)))[:, :, None]
    shadowing = shadowing[~np.eye(60, dtype=bool)]
    assert (shadowing.mean(), shadowing.std(axis=1, ddof=1).mean()) == pytest.approx((0, 6), abs=0.1)
    assert network.held.mean() == pytest.approx(0.1, abs=0.02)
    assert 1 <= network.weight.min() < network.weight.max() <= 20
    assert (network.noise_dbm[0, 0], network.max_power_dbm[0], network.min_sinr_db[0]) == (-70, 0, 10)
    assert da.random_network().shape == (15, 60)
    assert networks.same(network, da.random_network(60, 60, seed=1))
