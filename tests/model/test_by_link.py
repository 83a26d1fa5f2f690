import inspect
import tracemalloc

import numpy as np
import pytest

import dcp_alloc as da

H = np.array([[1.0, 0.1], [0.0, 2.0]])
KEYS = {"rows": "receivers", "noise_mw": 0.01, "max_power_mw": [1, 10], "min_sinr_db": 0}


@pytest.mark.parametrize(
    ("gains", "rows"), [(H, "receivers"), (H.T, "senders"), (H[:, :, None], "receivers")]
)
def test_the_first_receiver_hears_the_second_sender(gains, rows):
    network = da.Network.from_links(gains, **KEYS | {"rows": rows})
    assert [str(link) for link in network.links] == ["tx0 → rx0", "tx1 → rx1"]
    assert network.max_power_dbm[network.sender].tolist() == [0, 10]
    powers_mw = [10 ** (row.power_dbm / 10) for row in da.solve(network).plan]
    assert powers_mw == pytest.approx([0.01 + 0.1 * 0.005, 0.005])


@pytest.mark.parametrize(
    ("keys", "noise_mw"),
    [
        ({"noise_mw": [1, 10]}, [[1], [10]]),
        ({"noise_mw": [1, 10], "channels": iter([11, 12])}, [[1, 1], [10, 10]]),
        ({"noise_mw": [[1, 2, 3], [4, 5, 6]]}, [[1, 2, 3], [4, 5, 6]]),
    ],
)
def test_noise_is_by_link_and_then_by_channel(keys, noise_mw):
    network = da.Network.from_links(H, **KEYS | keys)
    assert 10 ** (network.noise_dbm[network.receiver] / 10) == pytest.approx(np.array(noise_mw))


@pytest.mark.parametrize(
    ("gains", "keys", "cause"),
    [
        (H * 1j, {}, r"np\.abs\(H\) \*\* 2"),
        (-H, {}, r"H\[0, 0\] is -1.0.*10 \*\* \(H / 10\)"),
        (H * np.nan, {}, "finite"),
        ([[1, 2], [3]], {}, "differ in length"),
        (np.ones((3, 2, 2)), {}, "moveaxis"),
        (H, {"rows": "columns"}, "rows"),
        (H, {"noise_mw": -70}, "for dBm"),
        (H, {"noise_mw": [1, 2, 3]}, "there are 2 links"),
        (H, {"max_power_mw": [1, 2, 3]}, "max_power_mw"),
        (H, {"noise_dbm": -70}, "noise_mw in the place of noise_dbm"),
    ],
)
def test_a_mistake_gets_its_remedy(gains, keys, cause):
    with pytest.raises(da.InputError, match=cause):
        da.Network.from_links(gains, **KEYS | keys)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channels": 4}, r"range\(4\)"),
        ({"nodes": ["a", "b", "c"]}, "2 senders and then their receivers"),
        ({"wieght": 2}, "did you mean 'weight'"),
        ({"channels": range(10**8)}, "limit of 1,024"),
        ({"H": np.eye(1000), "max_power_mw": 1, "channels": range(1025)}, "limit of 1,024"),
        ({"H": np.eye(1000), "max_power_mw": 1, "channels": range(1000)}, "use fewer channels"),
        ({"H": np.broadcast_to(1.0, (1000, 1000, 1025))}, "limit of 1,024"),
    ],
)
def test_a_wrong_argument_is_refused_before_memory_is_taken(keys, cause):
    tracemalloc.start()
    try:
        with pytest.raises(da.InputError, match=cause):
            da.Network.from_links(**KEYS | {"H": H} | keys)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_nodes_can_be_an_array():
    network = da.Network.from_links(H, **KEYS, nodes=np.array(list("abcd")))
    assert [str(link) for link in network.links] == ["a → c", "b → d"]


@pytest.mark.parametrize("name", ["H", *KEYS, *inspect.signature(da.Network).parameters])
def test_no_value_of_any_argument_gives_a_raw_exception(name):
    arrays = [np.array(3), np.array(list("abcd")), np.zeros((2, 2, 2, 2)), np.ma.masked_all((2, 2))]
    refused = 0
    for value in [
        None,
        4,
        -1,
        2.5,
        np.nan,
        1j,
        "ab",
        [],
        [[]],
        [[1, 2], [3]],
        [None],
        {"a": 1},
        len,
        *arrays,
    ]:
        try:
            da.Network.from_links(**KEYS | {"H": H, name: value})
        except da.InputError:
            refused += 1
        except da.InputWarning:
            pass
    assert refused
