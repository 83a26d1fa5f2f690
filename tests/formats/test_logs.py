"""Logs, trees and schedules from the field, which once ended in a wrong answer that was called valid."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dcp_alloc as da
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import times
from dcp_alloc.model.validation import limits

INPUTS = Path(__file__).parent.parent / "inputs"
SITE = INPUTS / "site.csv"
ALL = {"channels": "11-26"}


@pytest.fixture
def verify(run):
    return lambda cells, *more: run("verify", SITE, cells, "--channels", "11-26", "--sink", "gw", *more)


def scheduled(path, **keys):
    return da.schedule(da.read(path, **ALL | {"sink": "gw"} | keys))


def tree(result):
    return {rate.node: rate.to for rate in result.rates}


def total(result):
    return round(sum(rate.per_second for rate in result.rates), 2)


def notes(result):
    return " ".join(result.to_dict()["notes"])


@pytest.mark.parametrize(
    ("more", "unreached"),
    [("", "abc"), ("a,b,3,0,0\n", "abc"), ("a,gw,3,0,0\n", ""), ("gw,a,3,0,0\n", "abc")],
)
def test_cells_must_lead_to_the_sink(verify, changed, more, unreached):
    cells = changed("no-hop-to-sink.csv", r"\Z", more)
    status, out, _ = verify(cells, "--json")
    assert (status, json.loads(out)["unreached"]) == (int(bool(unreached)), list(unreached))
    report = verify(cells)[1]
    assert re.findall(r"(\w) does not reach the sink gw", report) == list(unreached)


def test_a_schedule_with_no_cell_and_a_plan_that_stops_short(verify):
    status, out, _ = verify(INPUTS / "only-a-header.csv")
    assert (status, "it has no cell" in out) == (1, True)
    verdict = da.verify(da.read(SITE, sink="gw", **ALL), [("b", "a", 11, 0)])
    assert (verdict.valid, verdict.unreached) == (True, ("a", "b"))
    assert "do not lead to the sink from a, b" in str(verdict)


@pytest.mark.parametrize("header", ["slot,channel", "ts,ch", "Timeslot,Channel"])
def test_slots_with_channels_are_no_plan(verify, changed, header):
    status, _, err = verify(changed("slot-and-channel.csv", "slot,channel", header))
    assert (status, "has the column offset" in err) == (2, True)


def test_a_plan_may_have_a_timestamp(verify, changed):
    plan = changed("slot-and-channel.csv", "slot", "ts", ",1,", ",1740823200,")
    assert verify(plan)[1].startswith("The plan is valid")


@pytest.mark.parametrize(
    ("changes", "more"),
    [(("slot", "ts", ",1,", ",0,"), ()), ((",1,", ",A,"), ()), (("slot", "ts"), ("--legacy-reading",))],
)
def test_a_stored_plan_with_a_column_like_slots(verify, changed, changes, more):
    assert verify(changed("slot-and-channel.csv", *changes), *more)[1].startswith("The plan is valid")


@pytest.mark.parametrize(("more", "status"), [("", 1), ("a,gw,2\n", 0)])
def test_a_link_that_was_never_heard_does_not_lead_to_the_sink(verify, tmp_path, more, status):
    (cells := tmp_path / "cells.csv").write_text(f"tx,rx,slot\nb,gw,1\n{more}")
    found, out, _ = verify(cells, "--json")
    assert (found, json.loads(out)["unreached"]) == (status, ["b"])


def test_cells_alone(verify, tmp_path):
    status, _, err = verify(INPUTS / "cells-alone.csv", "--radio", "cc2420", "--max-power-dbm", -2)
    assert (status, "the offset 0" in err, "its highest level" in err) == (0, True, True)
    with pytest.warns(da.InputWarning, match="there is no column"):
        da.Schedule.read(INPUTS / "cells-alone.csv").write(tmp_path / "again.csv")
    assert verify(tmp_path / "again.csv")[0] == 0


@pytest.mark.parametrize("root", ["gw,", "gw,gw", "gw,-", "gw,None"])
@pytest.mark.parametrize("header", ["node,parent", "Child,Parent", "id,parent"])
def test_a_table_of_parents(changed, header, root):
    links = changed("parents.csv", "node,parent", header, "^gw,$", root)
    assert da.read(SITE, links=links, **ALL).links == (("a", "gw"), ("b", "a"), ("c", "a"))


def test_only_a_root_may_lack_a_parent(changed):
    with pytest.raises(da.InputError, match="line 5: 'c' has no receiver"):
        da.read(SITE, links=changed("parents.csv", "c,a", "c,"), **ALL)


def test_nodes_that_fell_silent(run, tmp_path):
    log = INPUTS / "dead-relay-log.csv"
    result = scheduled(log)
    assert (tree(result), {each.tx for each in result.unserved}) == ({"near": "gw"}, {"far", "relay"})
    assert re.search("far on 2025-03-05 .* relay on 2025-03-05", notes(result))
    assert set(scheduled(log, sink="auto").network.nodes) == {"near", "gw"}
    assert da.read(log, sink="gw", **ALL).links == (("near", "gw"),)
    assert tree(scheduled(log, legacy_reading=True))["far"] == "relay"
    with pytest.raises(da.InputError, match="the sink relay fell silent on 2025-03-05"):
        scheduled(log, sink="relay")
    (tmp_path / "links.csv").write_text("tx,rx\nnear,gw\nrelay,gw\nfar,relay\n")
    assert tree(scheduled(log, sink=None, links=tmp_path / "links.csv")) == {"near": "gw"}
    assert len(next(da.replay(log, sink="gw", **ALL)).links) == 3


@pytest.mark.parametrize(
    "times_of",
    [
        {"a": range(10), "b": range(100, 130), "c": range(200, 205)},
        {"a": range(0, 1000, 5), "b": range(0, 1000, 400), "c": range(0, 1000, 90)},
        {"a": [*range(20), *range(60, 80)], "b": range(20, 40), "c": range(40, 60)},
        {
            "a": range(0, 1000, 5),
            "b": [*range(5), *range(400, 405), *range(800, 805)],
            "c": range(0, 1000, 7),
        },
        {"a": [*range(0, 1000, 10), 30000], "b": range(0, 1000, 10), "c": range(0, 1000, 10)},
    ],
    ids=["in turns", "at their own rates", "a walk round", "bursts", "a stray time"],
)
def test_nodes_that_are_not_silent(tmp_path, times_of):
    rows = [f"{at},{node},gw,-60\n{at},gw,{node},-60\n" for node, ats in times_of.items() for at in ats]
    (tmp_path / "log.csv").write_text("time (s),tx,rx,rssi\n" + "".join(rows))
    assert len(da.read(tmp_path / "log.csv", sink="gw", **ALL).links) == 3


@pytest.mark.parametrize(
    ("start", "step", "form", "last"),
    [
        ("2024-12-31 23:00", "min", "%H:%M:%S", "at 23:29"),
        ("2024-12-29", "h", "%b %d %H:%M", "on 30 Dec 05:00"),
    ],
)
def test_a_log_with_no_date_that_runs_past_midnight_or_new_year(tmp_path, start, step, form, last):
    ats = pd.date_range(start, periods=120, freq=step).strftime(form)
    times_of = {"a": ats, "dead": ats[:30], "late": ats[80:]}
    rows = [f"{at},{node},gw,-60\n{at},gw,{node},-60\n" for node, own in times_of.items() for at in own]
    (tmp_path / "log.csv").write_text("time,tx,rx,rssi\n" + "".join(rows))
    result = scheduled(tmp_path / "log.csv")
    assert (set(tree(result)), f"dead {last}" in notes(result)) == ({"a", "late"}, True)


def test_a_morning_and_an_evening_are_one_day():
    (morning, evening), _ = times.seconds(["07:00", "21:00"])
    assert evening - morning == 14 * 3600


@pytest.mark.parametrize(
    ("times_of_b", "served"),
    [(range(0, 1440, 60), "ab"), (range(1100, 1440, 10), "ab"), ([0, 10, 90, 300, 310, 900, 1430], "a")],
    ids=["slow", "late", "lossy"],
)
def test_fewer_rows_are_losses_only_if_they_are_uneven(tmp_path, times_of_b, served):
    times_of = {"a": range(0, 1440, 10), "b": times_of_b}
    rows = [f"{at},{node},gw,-60\n{at},gw,{node},-60\n" for node, ats in times_of.items() for at in ats]
    (tmp_path / "log.csv").write_text("time (min),tx,rx,rssi\n" + "".join(rows))
    assert "".join(tree(scheduled(tmp_path / "log.csv"))) == served


@pytest.mark.parametrize(
    ("header", "rows", "pdr"),
    [
        ("sent,received", ["1000,1000", "2,0"], 0.998),
        ("etx", ["inf"], 0),
        ("sent,received", ['"1,000",900'], 0.9),
    ],
)
def test_odd_statements_of_loss(tmp_path, header, rows, pdr):
    text = "".join(f"{pair},-60,{row}\n" for pair in ("a,gw", "gw,a") for row in rows)
    (tmp_path / "log.csv").write_text(f"tx,rx,rssi,{header}\n{text}")
    assert da.read(tmp_path / "log.csv", sink="gw", **ALL).pdr[0, 1, 0] == pytest.approx(pdr, abs=1e-3)


@pytest.mark.parametrize(
    ("header", "cell", "note"),
    [
        ("pdr", "0", "no row states a delivery above 0"),
        ("pdr", "3/5", "that are not numbers"),
        ("pdr (%)", "1", "as a fraction"),
    ],
)
def test_a_statement_of_loss_that_is_passed_over_gets_a_note(tmp_path, header, cell, note):
    (tmp_path / "log.csv").write_text(f"tx,rx,rssi,{header}\na,gw,-60,{cell}\ngw,a,-60,{cell}\n")
    assert note in notes(scheduled(tmp_path / "log.csv"))


@pytest.mark.parametrize(
    ("header", "legacy_delivery"), [("success_rate", 1), ("packet_delivery_ratio", 0.25)]
)
def test_the_old_reading_knows_only_the_old_names_of_pdr(tmp_path, header, legacy_delivery):
    (log := tmp_path / "log.csv").write_text(f"tx,rx,rssi,{header}\na,gw,-60,0.5\ngw,a,-60,0.5\n")
    (links := tmp_path / "links.csv").write_text("tx,rx\na,gw\n")
    results = [scheduled(log, sink=None, links=links, legacy_reading=legacy) for legacy in (False, True)]
    assert [result.rates[0].delivery for result in results] == pytest.approx([0.25, legacy_delivery])


@pytest.mark.parametrize(
    ("header", "legacy"),
    [
        ("rssi_pct", False),
        ("rssi percent", False),
        ("power_pct", False),
        ("loss_pct", True),
        ("pdr_percent", True),
    ],
)
def test_a_stored_survey_with_a_column_of_percentages_still_opens(tmp_path, header, legacy):
    (log := tmp_path / "log.csv").write_text(f"tx,rx,rssi,{header}\na,gw,-60,60\ngw,a,-60,60\n")
    network = da.read(log, sink="gw", legacy_reading=legacy, **ALL)
    assert (network.gain_db[0, 1, 0], network.pdr) == (-60, None)
    assert f"columns that are not used: {header}" in " ".join(network.notes)


def test_a_status_that_is_mostly_0_is_not_taken_for_failures(changed):
    survey = changed("failed-crc.csv", "crc", "crc_status", ",1$", ",good", ",0$", ",1", ",good", ",0")
    with pytest.warns(da.InputWarning, match="'crc_status' is mostly 0, and is not used"):
        assert {"2", "3"} <= set(tree(scheduled(survey, sink="1")))


@pytest.mark.parametrize("checksum", ["0", "4711"])
def test_a_column_of_checksums_is_no_verdict(changed, checksum):
    network = da.read(changed("failed-crc.csv", ",1$", f",{checksum}"), sink="1", **ALL)
    assert ("0" in network.nodes, "columns that are not used: crc" in " ".join(network.notes)) == (True, True)


@pytest.mark.parametrize(
    ("header", "good", "poor"),
    [
        ("sent,received", "200,200", "200,70"),
        ("Packets Sent,Packets Received", "200,200", "200,70"),
        ("tx_count,rx_count", "200,200", "200,70"),
        ("Frames TX,Frames RX", "200,200", "200,70"),
        ("pdr,sent_cnt,recv_cnt", ",200,200", ",200,70"),
        ("loss %", "0", "65"),
        ("loss_pct", "0", "65"),
        ("sent,lost", "200,0", "200,130"),
        ("received,lost", "200,0", "70,130"),
        ("PER", "0", "0.65"),
        ("Packet Error Rate (%)", "0", "65"),
        ("packet_loss", "0%", "65%"),
        ("Loss (%)", "0", "65"),
        ("PRR", "100", "35"),
        ("ETX", "1", "8.163"),
        ("etx", "128", "1045"),
    ],
)
@pytest.mark.parametrize("has_levels", [True, False])
def test_stated_loss(changed, header, good, poor, has_levels):
    without_levels = () if has_levels else ("(,rssi|,-[0-9]+)", "")
    survey = changed(
        "sent-received.csv", "sent,received", header, "200,200", good, "200,70", poor, *without_levels
    )
    network = da.read(survey, sink="gw", **ALL)
    b, gw = map(network.nodes.index, ("b", "gw"))
    assert network.pdr[b, gw, 0] == pytest.approx(0.35, abs=1e-3)


def test_stated_loss_is_routed_around_unless_the_old_reading_is_asked_for():
    result = scheduled(INPUTS / "sent-received.csv")
    assert (tree(result), total(result)) == ({"a": "gw", "b": "a"}, 74.26)
    assert "from received and sent (legacy_reading undoes this)" in notes(result)
    assert total(scheduled(INPUTS / "sent-received.csv", legacy_reading=True)) == 99.01


@pytest.mark.parametrize("k7", [(), ("src,dst,prr", "{}\nsrc,dst,mean_rssi,pdr", r"(?=,[01]\.)", ",")])
def test_delivery_ratios_alone_give_a_schedule_and_no_plan(changed, k7):
    network = da.read(changed("prr-only.csv", *k7), sink="gw", **ALL)
    result = da.schedule(network)
    assert (total(result), "no two links share a cell" in notes(result)) == (74.26, True)
    for plan in (
        lambda: da.solve(network),
        lambda: da.verify(network, []),
        lambda: da.convex.Relaxation(network),
    ):
        with pytest.raises(da.InputError, match="`schedule` can do without"):
            plan()


def test_with_no_levels_no_cell_is_shared(tmp_path):
    (tmp_path / "prr.csv").write_text("tx,rx,prr\na,b,1\nb,a,1\nc,d,1\nd,c,1\n")
    (tmp_path / "links.csv").write_text("tx,rx\na,b\nc,d\n")
    network = da.read(tmp_path / "prr.csv", links=tmp_path / "links.csv", min_sinr_db=-5, **ALL)
    assert [len(da.schedule(network, hopping=hopping).schedule) for hopping in ([11], [11, 12])] == [100, 200]


def test_the_only_link_is_used_though_it_drops_out(changed):
    result = scheduled(INPUTS / "lost-one-in-four.csv")
    assert (result.rates[0].delivery, total(result)) == (pytest.approx(0.5625, abs=1e-3), 55.69)
    assert "links that often drop out: a → gw" in notes(result)
    with pytest.raises(da.NoPlanError, match="none delivers 30%"):
        scheduled(INPUTS / "lost-one-in-four.csv", legacy_reading=True)


@pytest.mark.parametrize(
    "spelling", ["00:12:4b:00:0a:1b:2c:", "00124B000A1B2C", "0012.4b00.0a1b.2c", "0:12:4b:0:a:1b:2c:"]
)
def test_an_address_is_one_node_in_any_file(changed, tmp_path, spelling):
    survey = changed("dashes-and-colons.csv", "00:12:4b:00:0a:1b:2c:", spelling)
    result = scheduled(survey, sink=f"{spelling}ff")
    assert (len(result.network.nodes), len(result.rates)) == (3, 2)
    excluded = result.rates[0].node.replace("-", ":")
    assert len(da.schedule(result.network, exclude=excluded).network.nodes) == 2
    result.schedule.write(cells := tmp_path / "cells.csv")
    cells.write_text(re.sub("00-12-4b-00-0a-1b-2c-", "00:12:4B:00:0A:1B:2C:", cells.read_text()))
    assert scheduled(survey, sink="auto", previous=cells).handoffs == 0
    with pytest.warns(da.InputWarning, match="one direction only"):
        assert len(da.read(survey, sink="auto", legacy_reading=True, **ALL).cut_off) >= 3


@pytest.mark.parametrize(
    "spelling",
    [
        (),
        ("crc", "CRC OK", ",1$", ",true", ",0$", ",false"),
        (",1$", ",CRC_OK", ",0$", ",CRC_BAD", "-64,CRC_OK", "-64,n/a"),
        ("crc", "crc_error", ",1$", ",no", ",0$", ",yes"),
    ],
)
def test_a_row_whose_check_failed(changed, spelling):
    result = scheduled(changed("failed-crc.csv", *spelling), sink="1")
    assert result.network.nodes == ("1", "2", "3")
    assert [rate.delivery for rate in result.rates] == [1, 1]
    assert "dropped because their CRC failed: 3" in notes(result)


@pytest.mark.filterwarnings("ignore:the previous schedule uses")
def test_a_misspelt_receiver(verify):
    previous = INPUTS / "misspelt-previous.csv"
    with pytest.warns(da.InputWarning, match="'GW' is not in the gains; did you mean 'gw'"):
        scheduled(SITE, previous=previous)
    with pytest.warns(
        da.InputWarning, match="'GW' in the previous schedule is not a node; did you mean 'gw'"
    ):
        result = da.schedule(da.read(SITE, sink="gw", **ALL), previous=previous)
    assert "nodes that the network lacks are not kept: GW" in notes(result)
    result = da.schedule(da.read(SITE, sink="gw", **ALL), previous=INPUTS / "cells-alone.csv")
    assert "there is no column offset" in notes(result)
    assert "no such link; did you mean 'gw'" in verify(previous)[1]


@pytest.mark.parametrize(
    ("text", "utc"),
    [
        ("2025-03-01 10:00:00 GMT+0500", "05:00"),
        ("2025-03-01 12:00 Etc/GMT+1", "13:00"),
        ("2025-03-01 12:00:00 etc/gmt-2", "10:00"),
        ("2025-03-01 10:00:00 UTC+01:00", "09:00"),
        ("2025-03-01 10:00 utc-3", "13:00"),
        ("2025-03-01 10:00:00 GMT+5:30", "04:30"),
        ("2025-03-01T10:00:00+01:00", "09:00"),
        ("2025-03-01T10:00:00.5+01:00[Europe/Paris]", "09:00"),
        ("Sat Mar 01 2025 10:00:00 GMT+0100 (Central European Standard Time)", "09:00"),
        ("Sat Mar  1 10:00:00 CET 2025", "09:00"),
        ("1 Mar 2025 10:00:00 +0100", "09:00"),
        ("1 Mar 2025 10:00:00 -01:00", "11:00"),
        ("2025-03-01 10:00:00 CEST", "08:00"),
        ("March 1 2025 10:00 AM PST", "18:00"),
        ("March 1 2025 1:00 PM", "13:00"),
        ("10:00:00 GMT+0100 2025-03-01", "09:00"),
        ("10:00:00 CET 2025-03-01", "09:00"),
        ("20250301T100000 CET", "09:00"),
        ("SAT 1 MAR 2025 1 PM CET", "12:00"),
        ("2025-03-01 10:00:00 +0100 CET", "09:00"),
        ("2025-03-01 10:00:00 (UTC+01:00)", "09:00"),
        ("1 10:00:00 Mar 2025", "10:00"),
        ("2025-03-01 10:00:00 America/New_York", "15:00"),
    ],
)
def test_a_zone_is_read_as_people_mean_it(text, utc):
    (found, expected), _ = times.seconds([text, f"2025-03-01 {utc}"])
    assert int(found) == expected


def test_zones_in_a_replay(changed):
    def first_level(path, **keys):
        window = next(da.replay(path, sink="gw", **keys))
        return window.gain_db[0, 1, 0], " ".join(window.notes)

    assert first_level(INPUTS / "zones.csv")[0] == -60
    assert first_level(INPUTS / "zones.csv", legacy_reading=True)[0] == -70
    assert "zone IST is unknown or ambiguous" in first_level(changed("zones.csv", r"GMT\+0500", "IST"))[1]


@pytest.mark.parametrize("sink", ["auto", "0"])
def test_too_many_links_are_refused_before_the_gains_are_expanded(tmp_path, monkeypatch, sink):
    monkeypatch.setattr(limits, "MAX_LINKS", 4)
    rows = [f"{i},0,{s},-60\n0,{i},{s},-60\n" for i in range(1, 6) for s in (11, 12)]
    (path := tmp_path / "gains.csv").write_text("tx,rx,channel,rssi\n" + "".join(rows[:-2]) + "5,0,11,-99\n")
    assert len(da.read(path, sink=sink).links) == 4
    path.write_text("tx,rx,channel,rssi\n" + "".join(rows))
    monkeypatch.setattr(Survey, "levels_db", None)
    with pytest.raises(da.InputError, match="5 links are more than the limit of 4"):
        da.read(path, sink=sink)


def test_hopping_alone_names_the_channels(run):
    status, out, _ = run("schedule", SITE, "--sink", "gw", "--hopping", ",".join(["15,20,25,26"] * 4))
    assert (status, "on 4 channels" in out) == (0, True)


def test_a_plan_whose_bound_was_proved_is_not_called_local():
    network = da.Network(np.full((2, 2), -60), [(0, 1)], channels=[11, 12])
    result = da.certify(network, da.solve(network).plan.rows[:1])
    assert (result.status, result.gap) == ("bounded", pytest.approx(0.5, abs=1e-3))
