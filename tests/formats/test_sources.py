"""Each source of gains and noise, the warnings on units, and the limits."""

import gzip

import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.formats.tables import files as text
from dcp_alloc.formats.tables import times
from dcp_alloc.model.validation import limits
from tests.networks import FILES, same

TABLE = "tx,rx,gain_db\n1,2,-60.5\n2,1,-61\n2,3,-70\n3,2,-71\n"
K7_ROWS = (
    "datetime,src,dst,channel,mean_rssi,pdr\n"
    "t,1,2,{0},-60.5,{1}\nt,2,1,{0},-61,\nt,2,3,{0},-70,1\nt,3,2,{0},-71,1\n"
)
SOURCES = {
    "tossim": "# Link gains\ngain\t1\t2\t-60.5\n\ngain 2 1 -61 # back\ngain 2 3 -70\ngain 3 2 -71\n",
    "bare tossim": "# src\tdst\tgain\n1 2 -60.5\n2\t1\t-61\n2 3 -70\n3 2 -71\n",
    "castalia": "# map\n1>2:99\n2>1:61, 3:70\n3>2:71\n1>2:60.5\n",
    "matrix": ",1,2,3\n1,0,-60.5,\n2,-61,,-70\n3,-,-71,x\n",
    "matrix of losses, shuffled": "Hall 3\nLoss (dB);3;1;2\n2;70;61;0\n1;;0;60,5\n3;0;;71\n",
    "matrix by receiver": "rx/tx\t1\t2\t3\n1\t\t-61\n2\t-60.5\t\t-71\n3\t\t-70\n",
    "matrix pivoted by receiver": "rx,1,2,3\n1,,-61,\n2,-60.5,,-71\n3,,-70,\n",
    "matrix from R": '"1","2","3"\n"1",0,-60.5,-inf\n"2",-61,0,-70\n"3",-inf,-71,0\n',
    **{
        f"k7 channel {c!r}": "{}\n" + K7_ROWS.format(c, 98)
        for c in ("11", "11.0", "[11]", "[11;12]", "11-26", "")
    },
    "k7 with rows that give no gain": "{}\n"
    + K7_ROWS.format(11, 1.2)
    + "t,1,1,11,0,1\nt,1,,11,-5,1\nt,1,3,11,None,0\n",
    "k7 columns": '{"channels": [99]}\nrssi,channels,x,dst,src\n'
    "-60.5,11,,2,1\n-61,11,,1,2\n-70,11,,3,2\n-71,11,,2,3\n",
}


@pytest.fixture
def read(files):
    def call(gains, links="tx,rx\n1,2\n2,3\n", **keys):
        return da.read(
            files(gains=gains, links=links, scenario='gains="gains.csv"\nlinks="links.csv"'),
            **{"channels": 11} | keys,
        )

    return call


@pytest.mark.parametrize("source", SOURCES)
def test_each_source_gives_the_tables_network(read, source):
    assert same(read(SOURCES[source], unheard_gain_db=-np.inf), read(TABLE))


@pytest.mark.parametrize(
    "time",
    [
        "2018-03-30 16:16:32",
        "2018-03-30T16:16:32.0",
        "2018-03-30T16:16:32Z",
        "2018-03-30T16:16:32.004",
        "2018-03-30_16.16.32",
        "2018.03.30-16.16.32",
    ],
)
def test_each_form_of_time(time):
    assert times.seconds([time])[0][0] == pytest.approx(1522426592, abs=0.01, rel=0)


def test_words_that_have_one_reading_in_their_place(read):
    assert read("dBm,1,2\n1,,-50\n2,-50,\n", "tx,rx\n1,2\n", measured_at_dbm=10).gain_db[0, 1, 0] == -60
    network = read(TABLE, 'tx,rx,SINR (dB),avoid\n1,2,25,"3,0"\n', channels="1,0")
    assert (network.min_sinr_db[0], network.avoid, network.channels) == (25, ({0, 3},), (1, 0))
    assert read("tx;rx;Channel No.;gain_db\n1;2;11,0;-60\n", "tx,rx\n1,2\n", channels=None).channels == (11,)


def test_rssi_beside_the_senders_power_is_a_gain(read):
    assert read("tx,rx,rssi_dbm,tx_power_dbm\n1,2,-70,-15\n", "tx,rx\n1,2\n").gain_db[0, 1, 0] == -55


def test_eui_64_names(read):
    a, b = "05-43-32-ff-03-d9-89-82", "05-43-32-ff-02-d7-10-62"
    assert read(f"{{}}\nsrc,dst,channel,mean_rssi\n{a},{b},11,-60\n", f"tx,rx\n{a},{b}\n").links == ((a, b),)


@pytest.mark.parametrize(
    ("gains", "message"),
    [
        ("{}\nsrc,dst,channel,mean_rssi\n1,2,11,\n", "no usable gains: no node pair was heard"),
        ("{}\nsrc,dst,channel,mean_rssi\n1,,11,-60\n", "no usable gains: no row is for two"),
        ("{}\nsrc,dst,channel,lqi\n1,2,11,1\n", "no column rssi_dbm"),
        ("gain 1 2 -60\ngain 2 3\n", "line 2: .*neither"),
        ("1>2:60\n2>3:loud\n", "line 2: loss_db is 'loud'"),
        (",1,2\n1,,60\n2,61,\n", "line 2: 60 could be a delivery ratio, a loss or a gain"),
        (",1,2\n1,,-60\n4,-61,\n", "the row '4' is not named"),
        (",1,2\n1,,weak\n2,-61,\n", "line 2: .* is 'weak'"),
        ("tx,rx,Freq (MHz),rssi\n1,2,433.92,-60\n", "line 2: .*give channel numbers"),
        ("Dear colleague,\nplease find attached\n", "Nor is it a K7 trace"),
    ],
)
def test_a_file_with_no_usable_gains_says_why(read, gains, message):
    with pytest.raises(da.InputError, match=message):
        read(gains)


def test_positions_and_a_path_loss_model(tmp_path):
    path = tmp_path / "floor"
    path.write_text("Node;X (m);Y (m);z\na;0;0;\nb;6;0;8\nc;0;0,5;\n")
    network = da.read(path, sink="a", channels="11", path_loss_exponent=2.5)
    assert network.gain_db[0, 1:, 0] == pytest.approx([-65, -40])
    assert network.positions_m.tolist() == [[0, 0], [6, 0], [0, 0.5]]
    assert any("modelled, not measured" in note for note in network.notes)
    path.write_text("node,x (ft),y (ft)\na,0,0\n")
    with pytest.raises(da.InputError, match="unit that is not read"):
        da.read(path, sink="a", channels="11")


def test_noise_by_channel_and_by_receiver(read, files, tmp_path):
    (tmp_path / "noise.csv").write_text("rx,channel,Noise (dBm)\n,12-13,-90\n2,,-95\n2,13,-99\n")
    network = read(TABLE, channels="11-13", noise=tmp_path / "noise.csv", noise_dbm=-101)
    assert network.noise_dbm[1:].tolist() == [[-95, -90, -99], [-101, -90, -90]]

    tossim = SOURCES["tossim"] + "noise 2 -105 4\nnoise 3 -98 4\n"
    assert read(tossim).noise_dbm[1:, 0].tolist() == [-105, -98]
    assert read(tossim, noise_dbm=-90).noise_dbm[1:, 0].tolist() == [-90, -90]


def test_radios_and_what_a_link_may_have(files):
    path = files(
        scenario=FILES["scenario"] + 'radio = "cc2420"\n',
        links="tx,rx,avoid,Max channels\ncafé,007,11-12;20,\n007,hub,,2\n",
    )
    network = da.read(path)
    assert network.power_levels_dbm == (-25, -15, -10, -7, -5, -3, -1, 0)
    assert (network.avoid, network.max_channels.tolist()) == (({11, 12, 20}, set()), [np.inf, 2])
    assert da.read(path, max_channels=1).max_channels.tolist() == [1, 2]
    assert da.read(path, power_levels_dbm="0,-2.5").power_levels_dbm == (-2.5, 0)


@pytest.mark.parametrize(
    ("gains", "keys", "warning"),
    [
        (TABLE.replace("gain_db", "rssi").replace("-70", "70"), {}, "in 1 of 4 values, RSSI is positive"),
        (TABLE.replace("-", ""), {}, "looks like a loss"),
        (TABLE.replace("gain_db", "loss_db"), {}, "looks like a gain"),
        (TABLE, {"max_power_dbm": 100}, "if mW were meant"),
        (TABLE, {"noise_dbm": -174}, "-174 dBm looks like dBm/Hz"),
        ("tx,rx,gain_db\n1,2,-60\n3,2,-60\n", {}, "one direction only"),
        (TABLE + "02,1,-60\n", {}, "'2' and '02' count as two nodes"),
        (TABLE + "#3,1,-60\n", {}, "line 6: a full row that starts with #"),
        (TABLE, {"links": "tx,rx,weight\n1,2,\n"}, "line 2: the weight is empty"),
        (TABLE, {"links": "tx,rx,weight of data\n1,2,5\n"}, "did you mean weight"),
    ],
)
def test_likely_unit_mistakes_are_named(read, gains, keys, warning):
    with pytest.warns(da.InputWarning, match=warning):
        read(gains, **keys)


def test_limits(read, monkeypatch):
    with pytest.raises(da.InputError, match="limit of 1,024 channels"):
        read(TABLE, channels="1-999999999")
    star = [f"{i},hub" for i in range(2001)]
    gains = "tx,rx,gain_db\n" + ",-60\n".join([*star, ""])
    with pytest.raises(da.InputError, match="line 2002: 2,001 links are more than the limit"):
        read(gains, "tx,rx\n" + "\n".join(star))
    with pytest.raises(da.InputError, match=f"more than the limit of {limits.MAX_GAINS:,}"):
        read(gains, "tx,rx\n" + "\n".join(star[:600]), channels="1-1000")
    with pytest.raises(da.InputError, match="limit of 2,000"):
        da.random_network(10**9)
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(da.InputError, match="limit of 1 MiB, once decompressed"):
        read(gzip.compress(b"\n" * 2**21))
