import json
import subprocess
import sys

import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.model import trees
from dcp_alloc.model.schedule import TschSettings
from dcp_alloc.support.clock import Clock
from dcp_alloc.tsch import routing
from tests import networks


def linked(links, channels=2, **keys):
    """Each link is heard both ways, and by nobody else."""
    gains = {pair: -60 for link in links.split() for pair in (link, link[::-1])}
    return networks.build(gains, links, channels, **keys)


def hall(sensors, **keys):
    """All hear all, and the links are a star."""
    links = [(i, 0) for i in range(1, sensors + 1)]
    return da.Network(np.full((sensors + 1,) * 2, -60), links, channels=range(11, 27), **keys)


def packets(result):
    return {rate.node: pytest.approx(rate.packets) for rate in result.rates}


def test_a_relay_shares_its_radio_in_proportion():
    """b is busy 2 r_a + r_b = 100 slots, and the fairest split gives each term half."""
    result = da.schedule(linked("ab bs"))
    assert packets(result) == {"a": 25, "b": 50}
    assert (result.status, result.busiest, [rate.hops for rate in result.rates]) == (
        "optimal",
        ("b", 1),
        [2, 1],
    )
    assert "<table>" in result._repr_html_()


def test_weights_and_delivery():
    assert packets(da.schedule(linked("as bs", weight=[1, 3], pdr=0.8))) == {"a": 16, "b": 48}


def test_a_period_gives_no_more_cells_than_it_takes():
    result = da.schedule(linked("ab bs"), period_s=0.505)
    assert (packets(result), len(result.schedule)) == ({"a": 2, "b": 2}, 6)
    up, onward = ([cell.slot for cell in result.schedule if cell.tx == node] for node in "ab")
    assert np.diff(onward).max() <= 27
    assert all(min((later - slot) % 101 for later in onward) <= 10 for slot in up)


def test_too_few_slots_says_how_many_would_do():
    result = da.schedule(hall(12, weight=range(1, 13)), slots=11)
    assert [(each.tx, each.reason) for each in result.unserved] == [
        (n, "too few slots: 13 would do") for n in "12"
    ]
    assert da.schedule(hall(12), slots=13).unserved == ()


def test_under_a_sink_relays_serve_more_sensors_than_there_are_slots():
    assert len(da.schedule(hall(30, tsch=TschSettings("0")), slots=17).rates) == 30


def test_a_dense_site_routes_around_poor_links_to_the_sink():
    pdr = np.random.default_rng(0).uniform(0.75, 1, (50, 50))
    result = da.schedule(hall(49, pdr=(pdr + pdr.T) / 2, tsch=TschSettings("0")))
    assert len(result.rates) == 49
    assert 0.9 * 49 * np.exp(result.fairness / 49) / 1.01 >= 78


def test_no_lasting_path():
    network = networks.build({"ab": -60, "ba": -60, "bs": -60, "cs": -60, "sc": -60}, "ab bs cs")
    reasons = {each.tx: each.reason for each in da.schedule(network).unserved}
    assert set(reasons) == {"a", "b"}
    assert reasons["a"].startswith("no reliable path: b → s has no reverse gain")


def test_an_unchanged_network_keeps_every_cell_and_a_limit_on_handoffs_holds():
    first = da.schedule(linked("as bs"))
    assert da.schedule(linked("as bs").with_previous(first.schedule), seed=1).handoffs == 0
    changed = linked("as bs", weight=[1, 4])
    handoffs = [
        da.schedule(changed, previous=first, **keys).handoffs
        for keys in ({"tradeoff": (1, 0)}, {}, {"max_handoffs": 0})
    ]
    assert 28 <= handoffs[0] > handoffs[1] > handoffs[2] == 0
    with pytest.raises(da.NoPlanError, match="at most 3 handoffs"):
        da.schedule(linked("as ba"), previous=first, max_handoffs=3)


def test_cells_that_all_fit_are_placed_once():
    stages = []
    da.schedule(hall(8, tsch=TschSettings("auto")), slots=11, progress=stages.append)
    assert [stage for stage in stages if stage.startswith("placing")] == ["placing cells"]


def test_a_seed_repeats_and_no_time_still_gives_a_valid_schedule(ctrl_c):
    network = hall(8, tsch=TschSettings("auto"))
    assert da.schedule(network, seed=3).schedule == da.schedule(network, seed=3).schedule
    hurried = da.schedule(network, time_limit=1e-9)
    assert (hurried.status, len(hurried.rates)) == ("time_limit", 8)
    with pytest.raises(da.Interrupted) as caught:
        da.schedule(network, progress=lambda doing: doing == "fair rates" and ctrl_c())
    assert da.verify(network, caught.value.result)


@pytest.mark.parametrize("stage", ["choosing the tree", "a first cell", "fair rates", "placing cells"])
def test_with_no_grace_every_stage_stops_at_once_and_leaves_a_valid_schedule(ctrl_c, monkeypatch, stage):
    monkeypatch.setattr(Clock, "stop_if_overdue", lambda clock, _: clock.stop_if_expired())
    monkeypatch.setattr(routing, "PAIRS_PER_BATCH", 20)
    monkeypatch.setattr(trees, "EDGES_PER_BATCH", 20)
    network = hall(8, tsch=TschSettings("auto"))
    with pytest.raises(da.Interrupted) as caught:
        da.schedule(network, progress=lambda doing: doing.startswith(stage) and ctrl_c())
    result = caught.value.result
    assert da.verify(network, result).valid or not result.rates
    assert len(result.schedule) == (8 if stage in ("fair rates", "placing cells") else 0)
    assert all("time" in each.reason for each in result.unserved)


@pytest.mark.parametrize(
    ("links", "keys", "warning"),
    [
        ("as", {"slots": 100}, "share the factor 2 .* with 101 slots"),
        ("ab bc ca", {}, "a cycle, . → . → . → ."),
        (
            "as",
            {"previous": da.Schedule([("a", "s", 150, 0, 0)])},
            "uses the slots up to 150, and this one has 101",
        ),
        ("as", {"previous": da.Schedule([("a", "s", i, 0, 0) for i in range(1, 53)])}, "up to 52"),
        ("as", {"previous": da.Schedule([("a", "s", 1, 0, 0)], slots=7)}, "had 7 slots"),
        ("as", {"previous": da.Schedule([("a", "s", 99, 5, 0)])}, "another hopping sequence"),
    ],
)
def test_implausible_input_gets_a_warning(links, keys, warning):
    with pytest.warns(da.InputWarning, match=warning):
        assert da.schedule(linked(links), **keys).rates


def test_a_period_that_the_cells_do_not_carry_gets_a_warning():
    with pytest.warns(da.InputWarning, match="every 0.01 s .* from a, b; the slowest gets one every 0.0[34]"):
        da.schedule(linked("ab bs"), slots=11, period_s=0.01)
    table = da.Schedule([("a", "s", 1, 0, 0)])
    assert da.verify(linked("as", tsch=TschSettings(period_s=1.1)), table)
    with pytest.warns(da.InputWarning, match="from a; the slowest gets one every 1.01 s"):
        da.verify(linked("as", tsch=TschSettings(period_s=0.5)), table)


def test_notes_tell_of_settings_that_a_previous_table_does_not_state():
    network = linked("ab bs")
    table = da.Schedule(da.schedule(network, slots=23, period_s=30).schedule.rows)
    notes = " ".join(da.schedule(network, previous=table).notes)
    assert "if it did not have 101, set slots" in notes
    assert "cells grew from 2 to 100" in notes
    assert not da.schedule(network, previous=table, slots=23, period_s=30).notes


@pytest.mark.parametrize(
    "keys",
    [
        {"slots": 1},
        {"slots": 2001},
        {"hopping": [7]},
        {"hopping": []},
        {"slot_ms": 0},
        {"period_s": -1},
        {"leakage_db": "-3"},
    ],
)
def test_bad_options_are_named(keys):
    with pytest.raises(da.InputError, match=next(iter(keys))):
        da.schedule(linked("as"), **keys)


def test_verify_names_each_broken_rule_by_slot_and_node():
    gains = dict.fromkeys(["ab", "ba", "cd", "dc", "bs", "sb"], -60) | {"da": -62}
    cells = [
        ("a", "b", 0, 0, 0),
        ("a", "b", 1, 0, 0),
        ("b", "s", 1, 1, 0),
        ("a", "b", 2, 1, 0),
        ("c", "d", 2, 1, 0),
    ]
    cells += [
        ("c", "d", 3, 2, 0),
        ("c", "d", 4, 0, 0),
        ("b", "s", 5, 0, -3),
        ("s", "a", 6, 0, 0),
        ("c", "d", 101, 0, 0),
    ]
    verdict = da.verify(networks.build(gains, "ab bs cd", 2), da.Schedule(cells))
    assert [(broken.slot, broken.rule, broken.tx) for broken in verdict.violations] == [
        (0, "row", "a"),
        (1, "one_radio", "b"),
        (2, "sinr", "a"),
        (3, "row", "c"),
        (5, "power", "b"),
        (6, "row", "s"),
        (101, "row", "c"),
    ]
    assert "leave its acknowledgement 11 dB short" in str(verdict)  # -63 against -62 dBm, for 10 dB


def test_verify_lists_the_links_that_no_longer_carry_their_load():
    result = da.schedule(linked("ab bs"))
    pdr = np.ones((3, 3))
    pdr[1, 2] = 0.6
    for given in (result, result.to_frame()):
        assert da.verify(result.network, given).overloaded == ()
        verdict = da.verify(linked("ab bs", pdr=pdr), given)
        assert (verdict.valid, [link[:2] for link in verdict.overloaded]) == (True, [("b", "s")])
    assert verdict.overloaded[0].cells == 75


@pytest.mark.parametrize(
    ("form", "told"), [("{:g}", ""), ("{:.0%}", "a percentage"), ("{:g}e-2", "divided by 100 twice")]
)
def test_a_surveys_pdr_in_each_unit_and_a_node_that_fell_silent(tmp_path, form, told):
    rows = [
        f"2024-03-13 {hour:02}:00,{tx},{rx},11,-60,{form.format(0.8)}\n"
        for hour in range(6)
        for tx, rx in ("as", "sa", "bs", "sb", "ab", "ba", "cs", "sc")
        if hour < 4 or "c" not in (tx, rx)
    ]
    (tmp_path / "trace").write_text("{}\ndatetime,src,dst,channel,mean_rssi,pdr\n" + "".join(rows))
    result = da.schedule(da.read(tmp_path / "trace", sink="s"))
    assert packets(result) == {"a": 32, "b": 32}
    assert [(each.tx, each.reason) for each in result.unserved] == [("c", "no reliable path to the sink")]
    assert all(words in str(result.to_dict()["notes"]) for words in (told, "count as gone: c"))


def test_the_command_from_end_to_end(run, tmp_path):
    (tmp_path / "at.csv").write_text(
        "node,x,y\n" + "".join(f"{i + 1},{25 * (i % 3)},{25 * (i // 3)}\n" for i in range(9))
    )
    scenario, table = tmp_path / "site.toml", tmp_path / "cells.csv"
    scenario.write_text(
        'positions = "at.csv"\nsink = "1"\nchannels = "11-26"\nslots = 31\nhopping = [15, 25, 26, 20]\n'
    )
    outputs = [
        item
        for flag in ("export.h", "plot.svg", "map.svg", "save-tree.csv")
        for item in ("--" + flag.split(".")[0], tmp_path / flag)
    ]
    status, out, err = run("schedule", scenario, "-o", table, *outputs, "--json")
    answer = json.loads(out, parse_constant=pytest.fail)
    assert (status, err, answer["slots"], answer["hopping"], len(answer["rates"])) == (
        0,
        "",
        31,
        [15, 25, 26, 20],
        8,
    )
    assert set(answer) >= {
        "fairness",
        "fairness_bound",
        "gap",
        "kept",
        "handoffs",
        "unserved",
        "status",
        "notes",
        "seconds",
    }
    assert [cell._asdict() for cell in da.Schedule.read(table)] == answer["cells"]
    assert all(path.stat().st_size for path in outputs[1::2])

    (tmp_path / "cells.json").write_text(out)
    for given in (table, tmp_path / "cells.json"):
        assert run("verify", scenario, given)[:2] == (
            0,
            "The schedule is valid.\n\nEach link's cells carry its load, at the schedule's own rates.\n",
        )
        assert "do not carry their load" in run("verify", scenario, given, "--loss-at-1m-db", 50)[1]
        assert "with 0 handoffs" in run("schedule", scenario, "--previous", given)[1]
    assert run("verify", scenario, table, "--slots", 11)[0] == 1
    assert "previous is a schedule" in run("solve", scenario, "--previous", table)[2]


@pytest.mark.slow
def test_the_measured_trace_is_delivered_on_its_later_half(run, data, tmp_path):
    air = [sys.executable, data / "tools/air.py", data / "traces/grenoble-2018.k7.gz"]
    subprocess.run([*air, "--split", tmp_path], check=True)
    keys = ["--sink", "auto", "--min-sinr-db", 6, "--json"]
    for hopping in (["--hopping", "15,20,25,26"], []):
        out = run("schedule", tmp_path / "earlier.k7.gz", *keys, *hopping, "-o", tmp_path / "cells.csv")[1]
        (tmp_path / "cells.json").write_text(out)
        sensors, _, share, _, _, load, *_ = subprocess.check_output(
            [*air, tmp_path / "cells.json"], text=True
        ).split()
        assert (int(sensors) >= 47, float(share[:-1]) >= 99, float(load) >= 80) == (True, True, True)
    first = json.loads(out)
    fresh, again = (
        json.loads(run("schedule", tmp_path / "later.k7.gz", *keys, *more)[1])
        for more in ([], ["--previous", tmp_path / "cells.csv"])
    )
    assert first["gap"] <= 0.05
    assert again["kept"] >= 0.75 * len(first["cells"])
    assert np.exp((again["fairness"] - fresh["fairness"]) / fresh["served_weight"]) >= 0.95
