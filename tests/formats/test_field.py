"""The made-up files of tests/inputs, and their siblings with other spellings, codes and units."""

import json
from pathlib import Path

import pytest

import dcp_alloc as da
from dcp_alloc.formats.tables import times
from tests.formats.test_dialects import workbook

INPUTS = Path(__file__).parent.parent / "inputs"
BACK = "\ngw,a,-80\n"


@pytest.fixture
def solve(run, tmp_path):
    """A file of tests/inputs, or a text. Gives the plan's powers, and all that was told."""

    def call(given, flags=""):
        path = INPUTS / given if isinstance(given, str) and "\n" not in given else tmp_path / "input"
        if not path.exists():
            path.write_bytes(given if isinstance(given, bytes) else given.encode())
        links = [] if "--sink" in flags or path.suffix == ".xlsx" else ["--links", INPUTS / "links.csv"]
        channels = [] if "--channels" in flags else ["--channels", 11]
        status, out, err = run("solve", path, *links, *channels, *flags.split(), "--json")
        answer = json.loads(out) if status == 0 else {"plan": [], "notes": []}
        powers = {f"{row['tx']} {row['rx']}": round(row["power_dbm"], 2) for row in answer["plan"]}
        return powers if status == 0 else None, " ".join([err, *answer["notes"]])

    return call


def repeated(column, good, bad):
    return f"tx,rx,{column}\ngw,a,{good}\na,gw,{good}\na,gw,{bad}\na,gw,{good}\na,gw,{good}\n"


READ = [
    # Codes for "no value", and wild samples.
    ("code-zero.csv", "", -10, "line 4: 0 looks like a code"),
    ("code-minus-128.csv", "", -10, "line 4: -128 looks like a code"),
    *(
        (repeated("rssi", -80, code), "", -10, f"line 4: {code} looks")
        for code in (127, -127, 255, -999, 65535)
    ),
    (repeated("loss", 80, 0), "", -10, "line 4: 0 looks"),
    (repeated("gain_db", -80, -200), "", -10, "line 4: -200 looks"),
    (repeated("rssi", -80, -8), "", -10, "line 4: -8 is more than 40 dB from"),
    (repeated("rssi", -80, 80), "", -10, "line 4: 80 is more than 40 dB from"),
    (repeated("rssi", -126, -128), "--noise-dbm -140", -3.5, ""),
    (repeated("rssi", -80, -128) + "b,gw,-126\n", "", -10, "line 4: -128 looks"),
    ("tx,rx,gain_db\na,gw,0\ngw,a,-20\n", "", -90, ""),
    ("blank-cells.csv", "", -10, "count as not heard: 2"),
    ("matrix-with-na.csv", "", -10, "count as not heard: 2"),
    *(
        (repeated("rssi", -80, word), "", -10, "not heard: 1")
        for word in ("NaN", "#N/A", "null", "—", "None")
    ),
    # Keys and columns that were dropped.
    ("rssi-pivot.csv", "--measured-at-dbm 14", -6, ""),
    ("tx,rx,gain_db\na,gw,-80" + BACK, "--measured-at-dbm 14", -10, "measured_at_dbm has no effect"),
    ("source-target.csv", "--path-loss-exponent 2", -10, "path_loss_exponent has no effect"),
    ("source-target.csv", "--tree short", -10, "tree has no effect"),
    ("tx,rx,rssi,lqi\na,gw,-80,3" + BACK, "", -10, "not used: lqi"),
    ("megahertz.csv", "", -20, "IEEE 802.15.4"),
    ("zigbee-channel.csv", "", -20, ""),
    *(
        (f"tx,rx,{name},rssi\na,gw,{first},-70\na,gw,{second},-100\ngw,a,{first},-70\n", "", -20, "")
        for name, first, second in (
            ("Frequency (GHz)", 2.405, 2.41),
            ("centerFreqHz", 2405000000, 2.41e9),
            ("Channel (MHz)", 2405, 2410),
            ("RF Channel", 11, 12),
            ("Kanal", 11, 12),
        )
    ),
    (
        "power-register.csv",
        "--radio cc2420 --max-power-dbm 20",
        None,
        "31 dBm is above the radio's top level",
    ),
    ("src,dst,TX Pwr (dBm),rssi\na,gw,-5,-85\ngw,a,0,-80\n", "", -10, ""),
    # Matrices.
    ("receivers-in-rows.csv", "", -5, "senders in its columns"),
    *((f"{corner},a,gw\na,,-60\ngw,-85,\n", "", -5, "") for corner in ("RxTx", "dst_src", "To ↓ From →")),
    ("uplink-pivot.csv", "", -10, "no row for gw"),
    ("src,gw,gw2\na,-80,-85\nb,-70,\n", "", -10, "no column for a, b"),
    ("src,a,gw,All\na,,-80,-80\ngw,-70,,-70\nAll,-70,-80,-75\n", "", -10, "totals were left out: All"),
    ("loss_db,a,gw,b\na,0,80,0\ngw,80,0,70\nb,0,70,0\n", "", -10, "0 looks like a code"),
    ("   a  gw\na  0 -80\ngw -70  0\n", "", -10, ""),
    # Plain files.
    *((name, "", -10, "") for name in ("source-target.csv", "rx-rssi.csv", "column-a-channel.csv")),
    *(
        (f"{head}\na,gw,-80" + BACK, "", -10, "")
        for head in ("src_addr,dst_addr,Avg. RSSI", "Sender ID,Receiver ID,signal")
    ),
    *(
        (f"tx,rx,{head}\na,gw,-80,-60\ngw,a,-80,-60\n", "", -10, "")
        for head in ("ch11,ch12", "rssi_11,rssi_12", "2405 MHz,2410 MHz")
    ),
    ("Survey from hall to lab\ntx,rx,rssi\na,gw,-80" + BACK, "", -10, ""),
    ("| tx | rx | rssi |\n|---|---|---|\n| a | gw | -80 |\n| gw | a | -80 |\n", "", -10, ""),
    ("tx,rx,rssi\n,,-\na,gw,-80" + BACK, "", -10, ""),
    ("```\ntx,rx,rssi\na,gw,\uff0d\uff18\uff10" + BACK + "```\n", "", -10, ""),
    ("tx,rx,gain\n,,dB\na,gw,-80" + BACK, "", -10, ""),
    ("tx;rx;rssi\n[-];[-];[dBm]\na;gw;-80\ngw;a;-80\n", "", -10, ""),
]


@pytest.mark.parametrize(("given", "flags", "power_dbm", "told"), READ)
def test_what_is_plain_is_read_and_what_is_dropped_is_told(solve, given, flags, power_dbm, told):
    powers, words = solve(given, flags)
    assert (powers or {}).get("a gw") == power_dbm, words
    assert told in words
    assert told or "code" not in words


@pytest.mark.parametrize(
    ("given", "flags", "links", "told"),
    [
        ("matrix-of-zeros.csv", "--sink gw", {"a gw": -10, "b a": -20}, "0 looks like a code"),
        ("pivot-with-totals.csv", "--sink gw", {"a gw": -2, "b a": -30}, "left out: Grand Total"),
        ("float-ids.csv", "--sink 3", {"1 3": -10, "2 3": -8}, "such as 3.0"),
        ("float-ids.csv", "--sink 3.0", {"1 3": -10, "2 3": -8}, "such as 3.0"),
        ("rounded-ids.csv", "--sink gw", {"1.24E+15 gw": -16}, "a spreadsheet rounded"),
        (
            "broadcast.csv",
            "--sink auto",
            {"1 65535": -20, "2 65535": -18, "3 65535": -15},
            "broadcast address",
        ),
        ("tx,rx,rssi\n1,0xFFFF,-70\n", "--sink auto", {"1 0xFFFF": -20}, "broadcast address"),
        ("spaces.txt", "--sink 3", {"1 3": -10}, ""),
        ("gain 1 2 0\ngain 2 1 0\n", "--sink 2", {"1 2": -90}, ""),
        ("lat-lon.csv", "--sink gw", {"a gw": -11.83}, "were converted to metres"),  # 18.72 m
        ("degrees-as-xy.csv", "--sink gw", {"a gw": -50, "b gw": -50}, "If x and y are degrees"),
        ("blank-formula.xlsx", "", {"a b": -30, "c d": -28}, ""),
        ("merged-elsewhere.xlsx", "", {"a b": -30, "c d": -28}, ""),
        ("empty-noise.xlsx", "", {"a b": -30, "c d": -28}, "'noise' is empty"),
        (
            "hidden-row.xlsx",
            "",
            {"a b": -30, "c d": -28},
            "hidden rows of the sheet 'links' were read all the same: 3",
        ),
    ],
)
def test_the_links_that_come_of_it(solve, given, flags, links, told):
    powers, words = solve(given, flags + " --channels 11-13 --max-channels 1")
    assert powers == pytest.approx(links, abs=0.02), words
    assert told in words


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("bare-positions.txt", "no value is negative. Positions need a header"),
        ("0 0.0 -2.5\n1 4.5 -3.0\n", "look like coordinates"),
        ("map.json", "JSON of this kind is not read"),
        ('{"src": 1, "dst": 2, "rssi": -70}\n{"src": 2, "dst": 1, "rssi": -70}\n', "JSON of this kind"),
        ('[{"a": 1}]\n', "JSON of this kind"),
        ("uncalculated.xlsx", "line 2: the formula in D2 was never calculated"),
        ("tx,rx,freq,rssi\na,gw,2407,-70\n", "line 2: the frequency '2407' is no channel"),
        ("tx,rx,rssi_1,rssi_2\na,gw,-70,-71\n", "a channel or a repeat"),
        ("tx,rx,rssi\n,,mW\na,gw,1e-8\n", "unit that is not read"),
        ("Count of rssi,,\nRow Labels,a,gw\na,,3\ngw,3,\n", "make it the average"),
        ("0,-61,-72\n-61,0,-66\n", "not square"),
        ("name,lat,lon\na,147,8\n", "line 2: latitude is 147"),
        ("src dst rssi\n1 3 -80\n3 -80\n", "line 3: the row has 2 cells"),
    ],
)
def test_what_is_refused_gets_its_true_cause(solve, given, cause):
    powers, words = solve(given, "--sink auto")
    assert powers is None
    assert cause in words


@pytest.mark.parametrize("delimiter", [",", " ", "\t"])
def test_a_bare_matrix_numbers_its_nodes(tmp_path, delimiter):
    (tmp_path / "m").write_text((INPUTS / "bare-matrix.csv").read_text().replace(",", delimiter))
    network = da.read(tmp_path / "m", sink="auto", channels=[11])
    assert (network.nodes, network.gain_db[0, 4, 0]) == (tuple("01234"), -88)


def test_an_empty_sheet_is_no_previous_plan():
    assert da.read(INPUTS / "empty-previous.xlsx", sink="b").previous == frozenset()


def test_a_flaw_in_a_column_that_is_not_read_does_no_harm(tmp_path):
    rows = [["tx", "rx", "rssi", "remark"], ["a", "gw", -80, "=1+1"], ["gw", "a", -80, None]]
    (tmp_path / "book.xlsx").write_bytes(workbook(rows, merge="D2:D3"))
    assert da.read(tmp_path / "book.xlsx", sink="gw", channels=[11]).gain_db[0, 1, 0] == -80


def test_one_stray_byte_garbles_no_name(tmp_path):
    (tmp_path / "s.csv").write_bytes("tx,rx,rssi,note\nküche,gw,-80,\ngw,küche,-80,21 ".encode() + b"\xb0C\n")
    with pytest.warns(da.InputWarning, match="line 3: the file is UTF-8, but for 1 of its bytes"):
        assert da.read(tmp_path / "s.csv", sink="gw", channels=[11]).links == (("küche", "gw"),)


@pytest.mark.parametrize("name", ["unix-times.csv", "day-first.csv"])
def test_times_give_two_windows(name):
    windows = da.replay(INPUTS / name, links=INPUTS / "links.csv", channels=[11])
    assert [network.gain_db[0, 1, 0] for network in windows] == [-80, -82]


@pytest.mark.parametrize(
    "texts",
    [
        ["01/03/2024 10:00", "13/03/2024 11:30"],
        ["3/1/24 10:00 AM", "3/13/24 11:30 AM"],
        ["01.03.2024 10:00:00", "13.03.2024 11.30.00"],
        ["1 Mar 2024 10:00", "March 13, 2024 11:30"],
        ["Fri Mar  1 10:00:00 2024", "13-Mar-24 11:30"],
        ["2024/03/01 10:00", "2024-03-13T12:30:00+01:00"],
        ["20240301100000", "20240313113000"],
        ["1709287200", "1710329400.0"],
        ["1709287200000", "1710329400000"],
        ["45352.4166666667", "45364,4791666667"],
    ],
)
def test_each_form_of_a_column_of_times(texts):
    assert times.seconds(texts)[0] == pytest.approx([1709287200, 1710329400], abs=0.01, rel=0)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("02/03/2024", "line 2: .*no date settles it"),
        ("soon", "line 3: the time is 'soon'"),
        ("10:00", "line 3: .*lacks its date"),
    ],
)
def test_times_that_cannot_be_told_are_refused(tmp_path, second, cause):
    (tmp_path / "s.csv").write_text(f"time,tx,rx,rssi\n01/03/2024,a,gw,-80\n{second},gw,a,-80\n")
    with pytest.raises(da.InputError, match=cause):
        da.replay(tmp_path / "s.csv", sink="gw", channels=[11])


@pytest.mark.parametrize(
    ("head", "first", "second"),
    [
        ("Date,Time", "13.03.2024,10:00", "14.03.2024,10:00"),
        ("time (h)", "0", "24"),
        ("time_ms", "0", "86400000"),
    ],
)
def test_a_date_beside_a_time_and_a_unit_in_the_header(tmp_path, head, first, second):
    (tmp_path / "s.csv").write_text(f"{head},tx,rx,rssi\n{first},a,gw,-80\n{second},gw,a,-80\n")
    for hours, windows in ((23, 2), (25, 1)):
        assert len(list(da.replay(tmp_path / "s.csv", hours, sink="gw", channels=[11]))) == windows


@pytest.mark.parametrize(("last", "nodes"), [("Total,12,6", 2), ("Average,6,3", 2), ("total,3,9", 3)])
def test_a_row_of_totals_is_no_position(tmp_path, last, nodes):
    (tmp_path / "at.csv").write_text(f"node,x,y\na,2,2\nb,10,4\n{last}\n")
    network = da.read(tmp_path / "at.csv", sink="a", channels="11")
    assert (len(network.nodes), "totals was left out" in str(network.notes)) == (nodes, nodes == 2)
