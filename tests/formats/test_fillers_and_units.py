"""Logs with a filler level, in watts, with no header, or whose nodes share numbers."""

import json
import warnings

import numpy as np
import pytest

import dcp_alloc as da
from tests.formats.conftest import INPUTS

HUB = {"sink": "hub", "channels": "1-2", "symmetric": True}


def powers(network):
    return sorted(round(row.power_dbm, 1) for row in da.solve(network).plan)


def warnings_of(path, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        da.read(path, **keys)
    return [str(each.message) for each in caught]


def log(tmp_path, *series, column="rssi_dbm"):
    rows = (f"s{number},hub,{level}\n" for number, levels in enumerate(series) for level in levels)
    (path := tmp_path / "log.csv").write_text(f"tx,rx,{column}\n{''.join(rows)}")
    return path


def test_a_filler_gets_a_warning_and_not_heard_reads_it_as_an_empty_cell(changed):
    path = INPUTS / "filler-level.csv"
    assert "line 4: rssi_dbm is exactly -100 in 10 rows" in warnings_of(path, **HUB)[0]
    named = da.read(path, not_heard=-100, noise_dbm=-95, **HUB)
    emptied = da.read(changed("filler-level.csv", "-100", ""), noise_dbm=-95, **HUB)
    assert powers(named) == [-33, -25]
    np.testing.assert_array_equal((named.gain_db, named.heard), (emptied.gain_db, emptied.heard))


@pytest.mark.parametrize(
    ("column", "levels", "filler"),
    [
        ("rssi_dbm", [-80, -78, -81, -79, -77, -80], "-92"),
        ("rssi_dbm", [-70, -72, -71], "-30.5"),
        ("loss_db", [70, 72, 71, 75], "110"),
    ],
)
def test_other_fillers(tmp_path, column, levels, filler):
    path = log(tmp_path, [*levels, *[filler] * 3], column=column)
    assert f"(--not-heard {filler})" in warnings_of(path, **HUB)[0]
    assert da.read(path, not_heard=filler, **HUB).gain_db.max() == pytest.approx(-abs(np.mean(levels)))


def test_not_heard_takes_several_levels_and_tells_if_none_is_there(tmp_path):
    path = log(tmp_path, [-60, -7777, "-100.0 dBm", -62])
    assert da.read(path, not_heard="-100,-7777", **HUB).gain_db.max() == -61
    assert "no effect" in warnings_of(log(tmp_path, [-60]), not_heard=[-100], **HUB)[0]


@pytest.mark.parametrize(
    "series",
    [
        [[-90] * 40, [-60, -61, -59] * 9],
        [[-60] * 40 + [-61, -75, -76]],
        [[-91] * 20 + [-90, -89, -88, -85, -82, -80] * 2],
        [[-60, -61, -62, -85, -59, -60]],
    ],
    ids=["a steady link", "a steady link with two fades", "a radio's floor", "one fade"],
)
def test_what_is_no_filler(tmp_path, series):
    assert warnings_of(log(tmp_path, *series), **HUB) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["2017-lists", "2017-ranges", "2018"])
def test_measured_traces_have_no_filler(data, name):
    assert not any(
        "not_heard" in each for each in warnings_of(data / f"traces/grenoble-{name}.k7.gz", sink="auto")
    )


@pytest.mark.parametrize(
    ("replacements", "suspects"),
    [
        ((), "the received powers and the senders' powers look like watts"),
        ((",0.001", ",0"), "the received powers look like watts"),
        (("4e-11", "-74", "6e-12", "-82"), ": the senders' powers look like watts"),
    ],
)
def test_watts_get_a_warning(changed, replacements, suspects):
    (warning,) = warnings_of(changed("watts-as-dbm.csv", *replacements), **HUB)
    assert suspects in warning


def test_watts_that_are_converted_as_the_warning_says(changed):
    in_dbm = [
        text
        for watts in ("4e-11", "6e-12", "0.001")
        for text in (watts, str(10 * np.log10(float(watts)) + 30))
    ]
    assert powers(da.read(changed("watts-as-dbm.csv", *in_dbm), **HUB)) == [-16.0, -7.8]


@pytest.mark.parametrize(
    ("columns", "lack"),
    [
        ("received=bytesReceived", "a count needs a column sent or lost"),
        ("sent=bytesReceived", "a count needs a column received or lost"),
        ("crc_ok=bytesReceived", "must hold verdicts"),
    ],
)
def test_a_column_that_was_named_is_used_or_the_warning_says_what_it_lacks(columns, lack):
    (warning,) = warnings_of(INPUTS / "named-column-ignored.csv", columns=columns, **HUB)
    assert lack in warning


@pytest.mark.parametrize(
    "replacements",
    [
        (),
        (" ", ","),
        (" ", ";", "-61", "-61,0"),
        (" ", "\t"),
        (r"\A", "Survey\nwhen who whom dBm lqi\n"),
        (r"\A", "# a b c d\n"),
    ],
)
def test_a_table_with_no_header_is_read_by_positions(changed, replacements):
    network = da.read(
        changed("no-header.csv", *replacements), sink=1, channels=11, columns="tx=2,rx=3,rssi_dbm=4"
    )
    assert network.gain_db[network.sender, network.receiver, 0].tolist() == [-61, -72]


@pytest.mark.parametrize("delimiter", " ,;")
def test_without_positions_its_first_row_is_said_to_look_like_data(changed, delimiter):
    with pytest.raises(da.InputError, match=r"line 1.*looks like data.*--columns tx=1"):
        da.read(changed("no-header.csv", " ", delimiter), sink=1, channels=11)


def test_a_position_beyond_the_row_is_refused_and_a_header_of_numbers_keeps_its_names(changed):
    with pytest.raises(da.InputError, match="columns names"):
        da.read(INPUTS / "no-header.csv", sink=1, channels=11, columns="tx=2,rx=3,rssi_dbm=6")
    numbered = changed("no-header.csv", r"\A", "0 1 2 3 4\n")
    network = da.read(numbered, sink=1, channels=11, columns={"tx": 1, "rx": 2, "rssi_dbm": 3})
    assert network.gain_db[network.sender, network.receiver, 0].tolist() == [-61, -72]


@pytest.mark.parametrize("loss_db", ["58", "88"])
def test_a_single_shared_number_gets_a_warning(changed, loss_db):
    path = changed("one-shared-number.csv", "58", loss_db)
    with pytest.warns(da.InputWarning, match="line 2: a value from a node to itself.*names of their own"):
        da.read(path, sink=7, symmetric=True, channels="11-12")


@pytest.mark.parametrize(("ends", "senders"), [("tx,rx", "rows"), ("rx,tx", "columns")])
def test_the_links_show_which_edge_of_a_matrix_sends(run, changed, ends, senders):
    links = changed("stations-by-users-links.csv", "tx,rx", ends)
    _, out, _ = run(
        "solve", INPUTS / "stations-by-users.csv", "--links", links, "--channels", "11-12", "--json"
    )
    result = json.loads(out)
    assert (result["served_weight"], f"senders in its {senders}" in result["notes"][-1]) == (3, True)
