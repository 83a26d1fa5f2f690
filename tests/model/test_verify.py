import math

import pytest

import dcp_alloc as da
from tests import networks


def broken(network, *rows):
    return [(v.rule, v.tx, v.channel, v.excess_db) for v in da.verify(network, da.Plan(rows)).violations]


def test_a_target_is_checked_to_a_ten_thousandth_of_a_db():
    network = networks.build({"ab": -80}, "ab")
    assert broken(network, ("a", "b", 0, -10.00009)) == []
    assert broken(network, ("a", "b", 0, -10.00011)) == [("sinr", "a", 0, pytest.approx(0.00011))]


def test_interference_counts():
    short = pytest.approx(10 + 10 * math.log10(1.01))
    rows = [("a", "b", 0, 0.0), ("c", "d", 0, 0.0)]
    assert broken(networks.clash(), *rows) == [("sinr", "a", 0, short), ("sinr", "c", 0, short)]


def test_a_budget_spans_links_and_channels():
    network = networks.build({"ab": -60, "ac": -60}, "ab ac", 2)
    over = pytest.approx(10 * math.log10(2) - 1)
    assert broken(network, ("a", "b", 0, -1.0), ("a", "c", 1, -1.0)) == [("budget", "a", None, over)]


def test_a_node_does_one_thing_on_a_channel():
    network = networks.build({"ab": -60, "bc": -60, "ad": -60}, "ab bc ad")
    assert broken(network, ("a", "b", 0, -9.0), ("b", "c", 0, -9.0)) == [("half_duplex", "a", 0, None)]
    assert broken(network, ("a", "b", 0, -9.0), ("a", "d", 0, -9.0)) == [("one_link", "a", 0, None)] * 2


def test_a_shared_receiver_is_governed_by_sinr_alone():
    network = networks.build({"ac": -60, "bc": -60}, "ac bc", min_sinr_db=-3)
    assert broken(network, ("a", "c", 0, -9.0), ("b", "c", 0, -9.0)) == []


def test_an_unheard_pair_interferes_but_carries_no_link():
    network = networks.build({"ab": -80, "cd": -80}, "ab cd ad", unheard_gain_db=-80)
    assert len(broken(network, ("a", "b", 0, 0.0), ("c", "d", 0, 0.0))) == 2
    assert broken(network, ("a", "d", 0, 0.0)) == [("sinr", "a", 0, None)]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([("b", "a", 0, 0.0)], "no such link"),
        ([("a", "b", 5, 0.0)], "not idle"),
        ([("a", "b", 0, math.nan)], "not a power"),
        ([("a", "b", 0, -5.0)] * 2, "twice"),
    ],
)
def test_rows_with_no_place(rows, cause):
    verdict = da.verify(networks.clash(), da.Plan(rows))
    assert not verdict
    assert cause in str(verdict)
