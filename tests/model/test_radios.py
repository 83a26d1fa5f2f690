"""Power levels, noise by receiver and channel, channels to avoid, and quotas."""

import pytest

import dcp_alloc as da
from tests import networks

EVERY = [
    ("exact", "dcp"),
    ("greedy", "dcp"),
    ("convex", "dcp"),
    ("convex", "gp"),
    ("paper", "dcp"),
    ("paper", "gp"),
]
every_method = pytest.mark.parametrize(("method", "mode"), EVERY)


@every_method
def test_levels_climb_past_what_rounding_up_would_give(method, mode):
    # The least powers are 0.50 and 0.88 dBm. At 0.6 and 3, the first link would fall short: it needs 0.79.
    network = networks.two_links().replace(power_levels_dbm=[0.6, 3, 6])
    assert not da.verify(network, da.Plan([("a", "b", 0, 0.6), ("c", "d", 0, 3.0)]))
    assert [row.power_dbm for row in da.solve(network, method, mode=mode).plan] == [3, 3]


@every_method
def test_avoid_quota_and_noise(method, mode):
    network = networks.build(
        {"ab": -70, "cd": -70},
        "ab cd",
        4,
        avoid=[[0, 99], []],
        max_channels=[4, 2],
        noise_dbm=[-100, -90, -60, -100],
    )
    result = da.solve(network, method, mode=mode)
    assert [(row.channel, row.power_dbm) for row in result.plan if row.tx == "a"] == [
        (1, pytest.approx(-10)),
        (3, pytest.approx(-20)),
    ]
    assert 1 + (method != "paper") <= result.use[1].sum() <= 2


def test_verify_names_each_restriction():
    network = networks.build({"ab": -60}, "ab", 3, radio="CC2420", avoid=[[2]], max_channels=2)
    verdict = da.verify(network, da.Plan([("a", "b", 0, -25.0), ("a", "b", 1, -24.0), ("a", "b", 2, -25.0)]))
    assert [(v.rule, v.channel) for v in verdict.violations] == [
        ("level", 1),
        ("avoid", 2),
        ("max_channels", None),
    ]


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"power_levels_dbm": [-8, 3]}, "out of range by 3 dB"),
        ({"power_levels_dbm": [2]}, "out of range: the radio's lowest level is 2 dB above the budget"),
        ({"avoid": [[0]]}, "it avoids every idle channel"),
    ],
)
def test_reasons(keys, reason):
    assert da.solve(networks.build({"ab": -85}, "ab", **keys)).unserved[0].reason == reason


def test_a_measured_network_on_a_real_radio(case):
    result = da.solve(case("grenoble-dense", radio="cc2420"), gap=0.05)
    assert {row.power_dbm for row in result.plan} <= {0, -1, -3, -5, -7, -10, -15, -25}
    assert result.served_weight > 400
