import numpy as np
import pandas as pd
import pytest

import dcp_alloc as da
from tests import networks

LINKS = [("a", "b"), ("b", "c")]
GAINS = pd.DataFrame([[-70, -60], [-65, np.nan]], index=["a", "b"], columns=["c", "b"])


def network(gains=GAINS, links=LINKS, **keys):
    return da.Network(gains, links, channels=[12, 11], **keys)


def gain(network, tx, rx):
    return network.gain_db[network.nodes.index(tx), network.nodes.index(rx), 0]


@pytest.mark.parametrize("nodes", [None, ["c", "b", "a"]])
@pytest.mark.parametrize("gains", [GAINS, GAINS.T.rename_axis(index="rx", columns="tx")])
def test_a_frame_of_gains_is_aligned_by_label(gains, nodes):
    made = network(gains, nodes=nodes)
    assert [gain(made, *pair) for pair in ("ab", "ac", "bc", "ca")] == [-60, -70, -65, -np.inf]


def test_a_frame_whose_labels_name_nothing_is_read_by_position():
    square = pd.DataFrame([[-60, 0], [0, -70]], index=["x", "y"], columns=["y", "x"])
    assert gain(network(square, [(0, 1)]), "0", "1") == -60
    assert gain(network(square, [("p", "q")], nodes=["p", "q"]), "p", "q") == -60
    assert gain(network(pd.DataFrame([[0, -60], [-70, 0]]), [("a", "b")], nodes=["a", "b"]), "a", "b") == -60


def test_series_are_aligned_by_label():
    made = network(
        weight=pd.Series({("b", "c"): 3, ("a", "b"): 1}),
        min_sinr_db=pd.Series({"b": 7, "a": 5}),
        max_power_dbm=pd.Series({"c": -3, "b": -2, "a": -1, "other": 9}),
        noise_dbm=pd.Series({11: -91, 12: -92}),
        positions_m=pd.DataFrame({"x": [3, 2, 1], "y": 0}, index=["c", "b", "a"]),
        fading_db=-GAINS / 30,
    )
    assert (made.weight.tolist(), made.min_sinr_db.tolist()) == ([1, 3], [5, 7])
    assert (made.max_power_dbm.tolist(), made.positions_m[:, 0].tolist()) == ([-1, -2, -3], [1, 2, 3])
    assert (made.noise_dbm[0].tolist(), made.fading_db[0, 1, 0]) == ([-92, -91], 2)
    by_node = pd.Series({"c": -93, "b": -92, "a": -91})
    assert made.replace(noise_dbm=by_node).noise_dbm[:, 0].tolist() == [-91, -92, -93]
    both = pd.DataFrame({11: by_node, 12: by_node - 5})
    assert made.replace(noise_dbm=both.T).noise_dbm[0].tolist() == [-96, -91]


def test_a_frame_of_links_with_its_own_columns():
    links = pd.DataFrame({"tx": ["b", "a"], "rx": ["c", "b"], "weight": [3, 1]})
    ordered = links.sort_values("tx")
    assert network(links=ordered, weight=links["weight"]).weight.tolist() == [1, 3]
    assert network(weight=ordered["weight"]).weight.tolist() == [1, 3]


def test_a_label_that_is_missing_is_named():
    with pytest.raises(
        da.InputError, match="max_power_dbm is aligned by its labels, and has none for the node c"
    ):
        network(max_power_dbm=pd.Series({"a": 0, "b": 0, "C": 0}))


def test_a_masked_gain_is_not_heard():
    gains = np.ma.masked_equal([[0, -60], [0, 0]], 0)
    assert network(gains, [(0, 1)]).gain_db[:, :, 0].tolist() == [[-np.inf, -60], [-np.inf, -np.inf]]
    with pytest.raises(da.InputError, match="masked"):
        network(weight=np.ma.masked_equal([1, 2], 2))


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"gain_db": np.full((3, 3), 1e-7)}, "looks linear"),
        ({"gain_db": np.full((3, 3), 70)}, "looks like a loss"),
        ({"noise_dbm": 1e-13}, "looks like watts"),
        ({"noise_dbm": -174}, "looks like dBm/Hz"),
        ({"max_power_dbm": 100}, "if mW were meant"),
    ],
)
def test_arrays_get_the_readers_warnings_once(keys, warning):
    with pytest.warns(da.InputWarning, match=warning):
        da.Network(**{"gain_db": np.full((3, 3), -70), "links": [(0, 1)], "channels": [1]} | keys)
    with pytest.warns(da.InputWarning, match=warning):
        implausible = network().replace(**keys)
    da.simulate(implausible, 2, tradeoffs=[(1, 1)], method="greedy")  # warnings are errors here


def test_a_plans_frame_is_a_plan():
    result = da.solve(networks.relay())
    for frame in (result.to_frame(), result.plan.to_frame().set_index(["tx", "rx"])):
        assert da.Plan(frame) == result.plan
        assert da.verify(result.network, frame)
        assert (
            result.network.with_previous(frame).previous == result.network.with_previous(result.plan).previous
        )
    with pytest.raises(da.InputError, match="no column power_dbm"):
        da.Plan(frame.drop(columns="power_dbm"))


def test_a_solvers_name_can_have_any_case(run, files):
    assert da.solve(networks.relay(), "Convex", solver="CLARABEL", mode="GP").history[0].solver == "clarabel"
    assert da.convex.Relaxation(networks.relay()).solve("SCS").shape == (2, 4)
    assert run("solve", files(), "--method", "convex", "--solver", "Clarabel")[::2] == (0, "")
