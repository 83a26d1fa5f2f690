import gzip
import inspect

import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.formats.keys import KEYS
from tests.networks import FILES, same

GAINS, SCENARIO = FILES["gains"], FILES["scenario"]
K7 = """{"node_count": 99, "txpower": 3}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2018-01-11T16:32:22.0,0,1,11,-60,1.0,100
2018-01-11T17:32:22.0,0,1,11,-70,1.0,100
2018-01-11T16:32:22.0,0,1,[11;12],-20,1.0,100
2018-01-11T16:32:22.0,2,1,11-12,-80,1.0,100
2018-01-11T16:32:22.0,3,2,12,-75,1.0,100
2018-01-11T16:32:22.0,3,0,12,,0.0,100
"""


def gain(network, tx, rx):
    return network.gain_db[network.nodes.index(tx), network.nodes.index(rx)].tolist()


def test_a_scenario(files):
    network = da.read(files())
    assert network.links == (("café", "007"), ("007", "hub"))
    assert network.channels == (11, 12)
    assert gain(network, "café", "hub") == [-95, -np.inf]
    assert network.weight.tolist() == [1.5, 3]
    assert network.previous == {("café", 11), ("007", 12)}
    assert network.notes == ("defaults used: max_power_dbm = 0, min_sinr_db = 10",)


def test_an_argument_overrides_its_key(files):
    network = da.read(files(), noise_dbm=-90, channels="12-13", symmetric=True)
    assert (network.noise_dbm[0, 0], network.channels) == (-90, (12, 13))
    assert gain(network, "hub", "007") == [-63, -np.inf]
    assert "no link can use channels that were not measured: 13" in network.notes


def test_every_key_is_an_argument():
    assert tuple(inspect.signature(da.read).parameters)[1:] == tuple(KEYS)


@pytest.mark.parametrize(
    ("column", "value", "keys"),
    [
        ("gain_db", -70, {}),
        ("loss_db", 70, {}),
        ("gain", 1e-7, {}),
        ("rssi_dbm", -75, {"measured_at_dbm": -5}),
    ],
)
def test_each_way_to_state_a_gain(files, column, value, keys):
    path = files(gains=f"tx,rx,{column}\ncafé,007,{value}\n007,hub,{value}\n")
    assert gain(da.read(path, channels=[11, 12], **keys), "007", "hub") == pytest.approx([-70, -70])


def test_links_bring_their_own_targets_and_budgets(files):
    network = da.read(files(links="tx,rx,min_sinr_db,max_power_dbm\ncafé,007,-2,\n007,hub,,-7\n"))
    assert network.min_sinr_db.tolist() == [-2, 10]
    assert network.max_power_dbm[network.sender].tolist() == [0, -7]


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode())])
def test_a_k7_trace(files, pack):
    network = da.read(files(gains=pack(K7), links="tx,rx\n0,1\n2,1\n3,2\n", previous="tx,channel\n"))
    assert gain(network, "0", "1") == [-68, -np.inf]  # the mean in dB; the row for both channels is unused
    assert gain(network, "2", "1") == [-83, -83]
    assert network.unheard_gain_db == -104
    assert network.notes[-1].startswith("3 of 4 interfering node pairs")


def test_a_sink_gives_a_tree_weighted_by_what_it_carries(tmp_path):
    path = tmp_path / "survey"
    path.write_text("tx,rx,gain_db\na,b,-60\nb,c,-60\na,c,-99\nd,b,-60\nc,b,-99\ne,a,-99\n")
    for sink in ("c", "auto"):
        network = da.read(path, sink=sink, channels="1")
        assert dict(zip(network.links, network.weight, strict=True)) == {
            ("a", "b"): 1,
            ("b", "c"): 3,
            ("d", "b"): 1,
        }
        assert "nodes that cannot reach the sink: e" in network.notes


def test_a_sink_argument_replaces_the_scenarios_links(files):
    assert da.read(files(), sink="007", symmetric=True).links == (("café", "007"), ("hub", "007"))


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"gains": GAINS.replace("-61", "loud")}, r"gains.csv, line 3: gain_db is 'loud'"),
        ({"gains": GAINS.replace("-61", "-61,5")}, r"line 3: the row has 5 cells"),
        ({"gains": GAINS.replace("gain_db", "gain")}, r"line 2: .*cannot be negative.*gain_db"),
        ({"gains": GAINS.replace("gain_db", "level")}, r"line 1: .*exactly one of gain_db"),
        ({"gains": GAINS.replace(",12,", ",x,")}, r"line 3: channel is 'x'"),
        ({"gains": GAINS.replace("rx", "peer")}, r"line 1: the header has no column rx"),
        ({"gains": GAINS.replace("007,hub,11", '007,"hub,11')}, r"line 4: .*quotation mark"),
        ({"gains": "tx,rx,gain_db\ncafé,007,-60\n"}, "set channels"),
        ({"gains": "tx,rx,gain_db\n"}, "no usable gains"),
        ({"gains": ""}, "gains.csv: the file is empty"),
        ({"gains": gzip.compress(GAINS.encode())[:-12]}, "gzip data is damaged"),
        ({"gains": "{oops\n" + GAINS}, "line 1: a K7 trace starts"),
        ({"links": "tx,rx,weight\ncafé,007,-1\n"}, r"links.csv, line 2: weight is -1"),
        ({"links": "tx,rx\ncafé,007\n007,hubb\n"}, r"line 3: the node 'hubb' .*did you mean 'hub'"),
        ({"links": "tx,rx\nhub,hub\n"}, r"line 2: .*to itself"),
        ({"links": "tx,rx\n007,hub\n007,hub\n"}, r"line 3: .*also on line 2"),
        ({"links": "tx,rx,max_power_dbm\ncafé,007,0\ncafé,hub,3\n"}, r"line 3: a sender has one budget"),
        ({"links": "tx,rx\n"}, "no links"),
        ({"previous": "tx,channel\nhub,11-12\n"}, r"previous.csv, line 2: .*not one channel"),
        ({"scenario": SCENARIO + "noise = 1\n"}, r"scenario.toml, line 5: .*did you mean 'noise_dbm'"),
        ({"scenario": SCENARIO + "min_sinr_db = nan\n"}, r"line 5: min_sinr_db is 'nan'"),
        ({"scenario": SCENARIO + "sink = hub\n"}, r"line 5: .*text needs quotes"),
        ({"scenario": SCENARIO + 'sink = "hub"\n'}, r"line 5: give links or sink, not both"),
        ({"scenario": SCENARIO + "channels = [1, 2]\n"}, r"line 5: none of the channels"),
        ({"scenario": SCENARIO.replace("links.csv", "gone.csv")}, r"line 2: .*gone.csv does not exist"),
        ({"scenario": 'gains = "gains.csv"'}, "give a links table, or a sink"),
        ({"scenario": ""}, "has no gains"),
    ],
)
def test_bad_input_names_the_file_the_line_and_the_cause(files, texts, message):
    with pytest.raises(da.InputError, match=message):
        da.read(files(**texts))


def test_implausible_input_gets_a_warning(files):
    with pytest.warns(da.InputWarning, match="'wieght' is not used; did you mean weight"):
        da.read(files(links="tx,rx,wieght\n007,hub,2\n"))
    with pytest.warns(da.InputWarning, match="count as gone: cafe"):
        da.read(files(previous="tx,channel\ncafe,11\n"))


def test_the_two_dialects_of_one_survey_give_the_same_network(data):
    lists, ranges = (
        da.read(data / f"traces/grenoble-2017-{name}.k7.gz", sink="auto") for name in ("lists", "ranges")
    )
    assert lists.shape == (49, 16)
    assert same(lists, ranges)
