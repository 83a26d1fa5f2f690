"""Surveys as people keep them: their own headers, flags for lost packets, and matrices of every kind."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import dcp_alloc as da
from tests.formats.test_logs import INPUTS, notes, scheduled, total, tree

THROUGH_A = {"a": "gw", "b": "a"}, 74.26
DIRECT = {"a": "gw", "b": "gw"}
OWN = "tx=mote,rx=heardBy,rssi_dbm=level"


def routed(path, **keys):
    result = scheduled(path, **keys)
    return tree(result), total(result)


@pytest.mark.parametrize(
    ("header", "arrived", "lost"),
    [
        ("received", "True", "False"),
        ("Received", "1", "0"),
        ("success", "yes", "no"),
        ("pkt_rcvd", "Y", "N"),
        ("delivered", "OK", "timeout"),
        ("lost", "0", "1"),
        ("Dropped", "FALSE", "TRUE"),
    ],
)
def test_a_packet_that_is_flagged_as_lost_gives_no_level(changed, header, arrived, lost):
    log = changed("received-flag.csv", "received", header, "True", arrived, "False", lost)
    assert routed(log, min_sinr_db=3) == THROUGH_A
    network = da.read(log, sink="gw", channels=11, min_sinr_db=3)
    assert set(network.links) == set(THROUGH_A[0].items())


def test_flags_lower_the_delivery(tmp_path):
    rows = [f"{tx},{rx},{int(n % 4 > 0)},-60\n" for n in range(40) for tx, rx in ("ag", "ga")]
    (log := tmp_path / "log.csv").write_text("tx,rx,received,rssi\n" + "".join(rows))
    (rate,) = scheduled(log, sink="g").rates
    assert rate.delivery == pytest.approx(0.75**2, abs=0.01)


@pytest.mark.parametrize(
    "header", ["PktErrRate", "pkt_err_rate", "PACKETERRORRATE", "FrmErrRatio", "avgPktLoss", "drop rate"]
)
def test_an_abbreviated_header(changed, header):
    assert routed(changed("abbreviated-header.csv", "PktErrRate", header)) == THROUGH_A


@pytest.mark.parametrize(("header", "meaning"), [("bad", "error_rate"), ("n_fail_share", "error_rate")])
def test_an_unused_column_that_may_state_loss(changed, header, meaning):
    log = changed("abbreviated-header.csv", "PktErrRate", header)
    with pytest.warns(da.InputWarning, match=rf"'{header}' is not used, but may state loss.* columns"):
        assert routed(log)[0] == DIRECT
    assert routed(log, columns=f"{meaning}={header}") == THROUGH_A
    assert routed(log, columns={"unused": header})[0] == DIRECT


@pytest.mark.parametrize("header", ["seq", "lqi", "temperature", "received_at", "path_loss_model"])
def test_other_unused_columns_get_no_warning(changed, header):
    log = changed("abbreviated-header.csv", "PktErrRate", header, "%", "")
    assert routed(log)[0] == DIRECT


def test_headers_of_the_users_own(run, tmp_path):
    command = "solve", INPUTS / "own-headers.csv", "--sink", "gw", "--channels", "11-26"
    status, _, err = run(*command)
    assert (status, "--columns tx=HEADER,rx=HEADER" in err) == (2, True)
    status, out, _ = run(*command, "--columns", OWN, "--json")
    assert {(row["tx"], row["rx"]) for row in json.loads(out)["plan"]} == set(THROUGH_A[0].items())
    (scenario := tmp_path / "site.toml").write_text(
        f"gains = '{INPUTS / 'own-headers.csv'}'\nsink = 'gw'\nchannels = 11\n"
        "columns = { tx = 'MOTE', rx = 'heardBy', rssi_dbm = 'level' }\n"
    )
    assert set(da.read(scenario).links) == set(THROUGH_A[0].items())


def test_columns_outrank_known_names(tmp_path):
    (log := tmp_path / "log.csv").write_text("tx,rx,rssi,smoothed\na,b,-50,-60\nb,a,-70,-75\n")
    network = da.read(log, sink="b", channels=11, columns="tx=rx,rx=tx,rssi_dbm=smoothed")
    assert next(iter(da.solve(network).plan)).power_dbm == pytest.approx(-100 + 10 + 75, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("tx=mote,rx=heardby,rssi_dbm=levle", "did you mean 'level'"),
        ("tx=mote,rx=heardBy", "--columns rssi_dbm=HEADER"),
        ("sender=mote", "a name in columns"),
        ("tx=mote,rx=mote", "'mote'"),
        ("mote", "must read like"),
    ],
)
def test_bad_columns_are_named(columns, cause):
    with pytest.raises(da.InputError, match=cause):
        da.read(INPUTS / "own-headers.csv", sink="gw", channels=11, columns=columns)


def test_stated_delivery_wins_over_missing_rows():
    result = scheduled(INPUTS / "missed-reports.csv")
    assert (total(result), min(rate.delivery for rate in result.rates)) == (99.01, pytest.approx(1, abs=1e-3))


@pytest.mark.parametrize(
    "changes",
    [(), ("prr", "PDR"), ("prr", "delivery ratio"), ("prr", "PRR (%)", r"1\.0", "100", r"0\.2", "20")],
)
def test_a_matrix_of_delivery_ratios(changed, changes):
    assert routed(changed("prr-matrix.csv", *changes)) == THROUGH_A


def test_a_matrix_of_fractions_with_no_unit(changed):
    with pytest.raises(da.InputError, match="put pdr in the corner for delivery ratios"):
        scheduled(changed("prr-matrix.csv", "prr", ""))
    assert routed(changed("prr-matrix.csv", "prr", "quality"), columns="pdr=quality") == THROUGH_A


@pytest.mark.parametrize(("corner", "value"), [("pdr", "0.9"), ("pdr", "90 %"), ("gain_db", "-60")])
def test_a_column_of_remarks_in_a_matrix_is_refused(tmp_path, corner, value):
    path = tmp_path / "matrix.csv"
    path.write_text(f"{corner},gw,a,remark\ngw,,{value},\na,{value},-,by the door\n")
    with pytest.raises(da.InputError, match=f"line 3: {corner} is 'by the door', not a finite number"):
        da.read(path, sink="gw", channels=11)


def test_senders_and_receivers_that_share_numbers(run, tmp_path):
    gains = INPUTS / "link-indexed.csv"
    matrix = tmp_path / "matrix.csv"
    pd.read_csv(gains).pivot(index="tx", columns="rx", values="gain_db").to_csv(matrix)
    for path in (gains, matrix):
        with pytest.warns(da.InputWarning, match="3 values from a node to itself.* names of their own"):
            da.read(path, sink="auto", channels="11-12")
    status, _, err = run("solve", gains, "--links", INPUTS / "link-indexed-links.csv", "--channels", 11)
    assert status == 2
    assert re.search(r"to itself\. Senders and receivers need names of their own.*Network\.from_links", err)


@pytest.mark.parametrize("filler", ["0", "-128", "-100", ""])
def test_a_filler_on_the_diagonal_gets_no_warning(tmp_path, filler):
    (matrix := tmp_path / "matrix.csv").write_text(f",a,b\na,{filler},-60\nb,-61,{filler}\n")
    assert da.read(matrix, sink="b", channels=11).links == (("a", "b"),)


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t"])
@pytest.mark.parametrize("by_receiver", [False, True])
def test_a_matrix_of_senders_by_receivers(tmp_path, by_receiver, separator):
    matrix = pd.read_csv(INPUTS / "senders-by-receivers.csv", index_col=0)
    text = (matrix.T if by_receiver else matrix).to_csv()
    (tmp_path / "gains.csv").write_text(text.replace(",", separator))
    network = da.read(tmp_path / "gains.csv", links=INPUTS / "senders-by-receivers-links.csv", channels=11)
    assert [row.power_dbm for row in da.solve(network).plan] == pytest.approx([-28.214, -27.935], abs=2e-3)


def test_edges_that_differ_in_case_are_a_slip(changed):
    with pytest.raises(da.InputError, match="the row 'gw' is not named in the top edge, and 'GW' has no row"):
        scheduled(changed("prr-matrix.csv", "prr,gw,a,b", "PRR,GW,A,B"))


def test_edges_that_do_not_say_who_sends(changed):
    with pytest.raises(da.InputError, match="put tx in the corner if the rows send, or rx if they receive"):
        da.read(changed("senders-by-receivers.csv", "tx", "ap", "rx", "ue"), sink="ue0", channels=11)


@pytest.mark.parametrize("changes", [(), (",", " "), ("^0,", "1e-5,"), (r"e-(\d)", r"\1")])
def test_a_bare_matrix_of_positive_numbers(changed, changes):
    with pytest.raises(da.InputError, match=r"no node names must hold negative dB.*Network\.from_links"):
        da.read(changed("linear-matrix.csv", *changes), sink="0", channels=11)


@pytest.mark.parametrize(
    ("name", "save"),
    [("h.npy", np.save), ("h.npz", np.savez), ("h.mat", lambda path, h: savemat(path, {"h": h}))],
)
def test_an_array_file(tmp_path, name, save):
    save(tmp_path / name, np.eye(3))
    with pytest.raises(da.InputError, match=r"array file.*Network\.from_links"):
        da.read(tmp_path / name, sink="0", channels=11)


@pytest.mark.parametrize(
    ("tx", "rx"), [("tx_id", "rx_id"), ("Src Addr", "Dst Addr"), ("transmitter", "who"), ("x", "rxNode")]
)
@pytest.mark.parametrize("by_receiver", [False, True])
def test_the_axes_of_a_frame_are_read_as_headers(tx, rx, by_receiver):
    survey = pd.DataFrame({tx: ["a", "b"], rx: ["b", "a"], "gain_db": [-60, -75]})
    pivot = survey.pivot(index=tx, columns=rx, values="gain_db")
    network = da.Network(pivot.T if by_receiver else pivot, [("a", "b")], channels=[11])
    assert next(iter(da.solve(network).plan)).power_dbm == pytest.approx(-30, abs=0.01)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("received-flag.csv", {"min_sinr_db": 3}),
        ("abbreviated-header.csv", {}),
        ("prr-matrix.csv", {}),
        ("own-headers.csv", {"columns": OWN}),
    ],
)
@pytest.mark.parametrize(
    ("separator", "encoding", "case"), [(";", "utf-16", str.lower), ("\t", "utf-8-sig", str.upper)]
)
def test_saved_in_another_way(tmp_path, name, keys, separator, encoding, case):
    text = case((INPUTS / name).read_text()).replace(",", separator).replace(".", ",")
    (path := tmp_path / name).write_text(text, encoding=encoding)
    parents, rate = routed(path, sink=case("gw"), **keys)
    assert (parents, rate) == ({case("a"): case("gw"), case("b"): case("a")}, THROUGH_A[1])


@pytest.mark.parametrize(
    ("name", "keys", "of_0_3"),
    [
        ("received-flag.csv", {"min_sinr_db": 3}, {"a": 1, "b": 0.99}),
        ("abbreviated-header.csv", {}, {"a": 1, "b": 1}),
        ("missed-reports.csv", {}, {"a": 1, "b": 1, "c": 0.67}),
    ],
)
def test_a_corrected_reading_says_how_to_undo_it(name, keys, of_0_3):
    assert "read_as = 0.3 undoes this" in notes(scheduled(INPUTS / name, **keys))
    earlier = scheduled(INPUTS / name, read_as=0.3, **keys)
    assert set(tree(earlier).values()) == {"gw"}
    assert {rate.node: rate.delivery for rate in earlier.rates} == pytest.approx(of_0_3, abs=0.01)
