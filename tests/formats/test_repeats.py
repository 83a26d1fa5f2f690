import json
import subprocess
import sys

import numpy as np
import pytest

import dcp_alloc as da

pytestmark = pytest.mark.filterwarnings("ignore:.*one direction only")


@pytest.fixture
def survey(tmp_path):
    """Writes {"ab": a level for each sweep, or None}, an hour a sweep."""

    def write(series, order=1):
        rows = [
            f"{tx},{rx},11,{level},2025-01-01 {hour:02}:0{ord(tx) % 10}:00\n"
            for (tx, rx), levels in series.items()
            for hour, level in enumerate(levels)
            if level is not None
        ]
        (tmp_path / "survey.csv").write_text("tx,rx,channel,gain_db,time\n" + "".join(rows[::order]))
        return tmp_path / "survey.csv"

    return write


def test_many_repeats_give_their_own_sigma_and_the_unseen(survey):
    network = da.read(survey({"ab": [-63, -57] * 12}), sink="b")
    assert network.fading_db[0, 1, 0] == pytest.approx(np.hypot(3, 0.9), abs=0.15)
    assert network.heard[0, 1, 0] == 1


def test_two_like_repeats_do_not_pass_for_a_steady_gain(survey):
    assert da.read(survey({"ab": [-60, -60]}), sink="b").fading_db[0, 1, 0] > 1.5


@pytest.mark.parametrize("missing", [None, "-inf"])
def test_a_pair_that_comes_and_goes(survey, missing):
    path = survey({"as": [-60, missing] * 5, "bs": [-60] * 10, "ba": [-60] * 10, "sb": [-60] * 10})
    assert da.read(path, sink="s").heard[0, 2, 0] == 0.5
    assert da.read(path, sink="s", reliability=0.9).links == (("b", "s"),)


def test_pairs_measured_unequally_often_are_not_taken_for_missing(survey):
    network = da.read(survey({"as": [-60] * 3, "bs": [-60] * 9, "cs": [-60] * 20}), sink="s")
    assert network.heard.min() == 1
    assert "unequally often" in str(network.notes)


def test_symmetric_fills_the_fading_too(survey):
    network = da.read(
        survey({"sa": [-66, -54, -65, -55, -60] * 2, "sb": [-60] * 10}), sink="s", symmetric=True
    )
    assert network.fading_db[0, 2, 0] == network.fading_db[2, 0, 0] > 2 * network.fading_db[1, 2, 0]


@pytest.mark.parametrize("order", [1, -1])
def test_a_plan_is_judged_sweep_by_sweep(survey, order):
    """a → b misses sweep 0, in which c is strong too; fades in 1; and is drowned by c in 2."""
    series = {"ab": [None, -80, -60, -60, -60], "cb": [-60, None, -60, -90, None], "cd": [-60] * 5}
    plan = [("a", "b", 11, -20.0), ("c", "d", 11, -20.0), ("x", "b", 12, 0.0)]
    verdict = da.judge(survey(series, order), plan)
    assert [row[::3] for row in verdict.rows] == [("x", 0), ("a", 0.4), ("c", 1)]
    assert (verdict.valid, verdict.sweeps, verdict.holds) == (False, 5, pytest.approx(1.4 / 3))


def test_a_replay_keeps_the_fading(survey):
    windows = list(da.replay(survey({"ab": [-61, -59] * 3}), 2, sink="b", reliability=0.9))
    assert [da.solve(network).holds for network in windows] == pytest.approx([0.9] * 3, abs=1e-3)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        (["--reliability", 95], "write 0.95 for 95%"),
        (["--fading-db", -2], "from 0 to 30 dB, such as 2"),
        (["--reliability", 0.95], "measure each gain more than once, or set fading_db"),
        (["--tree", "tall"], "cheapest, short"),
    ],
)
def test_bad_values_get_one_message(run, files, flags, remedy):
    status, _, err = run("solve", files(), *flags)
    assert (status, err.count("error:"), remedy in err) == (2, 1, True)


def test_a_generated_survey_shows_the_need_for_a_margin(run, tmp_path):
    for sweeps in (3, 6):
        assert run("generate", tmp_path, "--sensors", 8, "--channels", 12, "--sweeps", sweeps)[0] == 0
    scenario, plan, later = tmp_path / "scenario.toml", tmp_path / "plan.csv", tmp_path / "later.csv"
    shares = []
    for flags in ([], ["--powers", "safest"], ["--reliability", 0.95]):
        assert run("solve", scenario, "-o", plan, *flags)[0] == 0
        shares.append(json.loads(run("verify", scenario, plan, "--gains", later, "--json")[1])["holds"])
    assert shares[0] < 0.6 < shares[1]
    assert shares[2] >= 0.95
    assert "held, over the survey's 6 sweeps" in run("verify", scenario, plan, "--gains", later)[1]
    assert run("generate", tmp_path, "--sweeps", 10**6)[0] == 2


@pytest.mark.slow
def test_the_measured_trace_holds_on_its_later_half(run, data, tmp_path):
    """The judge in the data folder shares no code with the product."""
    air = [sys.executable, data / "tools/air.py", data / "traces/grenoble-2018.k7.gz"]
    subprocess.run([*air, "--split", tmp_path], check=True)
    keys, shares = ["--sink", "auto", "--min-sinr-db", 6, "--json"], []
    for flags in ([], ["--powers", "safest"], ["--reliability", 0.95]):
        given = tmp_path / "earlier.k7.gz", "--method", "greedy", "-o", tmp_path / "plan.csv"
        (tmp_path / "plan.json").write_text(run("solve", *given, *keys, *flags)[1])
        shares.append(float(subprocess.check_output([*air, tmp_path / "plan.json"]).split(b"%")[0]) / 100)
        ours = json.loads(run("verify", tmp_path / "later.k7.gz", tmp_path / "plan.csv", *keys)[1])
        assert ours["holds"] == pytest.approx(shares[-1], abs=0.005)
    assert shares[1] >= shares[0] + 0.15
    assert shares[2] >= 0.95
