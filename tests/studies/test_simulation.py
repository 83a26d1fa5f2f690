import json
from itertools import pairwise

import pytest

import dcp_alloc as da
from tests import networks

NETWORK = da.random_network(6, 12, seed=1, hold=0)
STILL = {"take": 0, "leave": 0, "drift_db": 0}


def test_each_plan_is_the_next_epochs_previous():
    simulation = da.simulate(NETWORK, 8, dynamics=da.Dynamics(take=0.2, leave=0.2))
    results, frame = simulation.results["1,1"], simulation.to_frame()
    assert all(da.verify(result.network, result.plan) for result in results)
    for before, after in pairwise(results):
        assert after.network.previous == {(row.tx, row.channel) for row in before.plan}
    assert frame["links"].nunique() > 1
    assert frame["lost"].sum() > 0
    assert (frame["handoffs"] == frame["forced"] + frame["chosen"]).all()
    assert (frame["lost"] <= frame["forced"]).all()
    summary = simulation.summary()
    assert summary.loc["1,1", "handoffs"] < summary.loc["no memory", "handoffs"]


def test_a_still_world_needs_no_handoffs():
    frame = da.simulate(NETWORK, 3, tradeoffs=[(1, 1)], dynamics=da.Dynamics(**STILL), gap=0).to_frame()
    assert frame["handoffs"].tolist() == [0, 0, 0]


def test_forced_and_chosen_by_hand():
    relay = networks.relay()
    fewer = relay.replace(gain_db=relay.gain_db[:, :, 1:], channels=[1, 2, 3], noise_dbm=-100)
    [row] = da.simulate([fewer], tradeoffs=[(1, 0)]).to_frame().itertuples()
    assert (row.lost, row.forced, row.chosen) == (1, 1, 1)


def test_a_replay_follows_the_trace_and_remembers_what_a_window_missed(tmp_path):
    path = tmp_path / "trace"
    rows = [
        "05:00:00,a,b,11,-70",
        "00:00:00,a,b,11,-60",
        "00:10:00,a,b,12,-65",
        "09:00:00,a,c,11,-60",
        "00:00:00,b,a,11,-60",
    ]
    path.write_text(
        "{}\ndatetime,src,dst,channel,mean_rssi\n" + "".join(f"2018-01-11 {row}\n" for row in rows)
    )
    gains = [network.gain_db[0, 1].tolist() for network in da.replay(path, 2, sink="b")]
    assert gains == [[-60, -65], [-70, -65], [float("-inf"), -65]]


@pytest.mark.parametrize(
    "call",
    [
        lambda: da.Dynamics(take=2),
        lambda: da.simulate(NETWORK, 0),
        lambda: da.simulate(NETWORK, tradeoffs=(1, 1)),
        lambda: da.simulate([]),
        lambda: da.simulate([NETWORK], dynamics=da.Dynamics()),
    ],
)
def test_bad_options(call):
    with pytest.raises(da.InputError):
        call()


def test_the_commands_draw_and_write(run, files, tmp_path):
    for command in ("solve", "pareto", "simulate"):
        assert run(command, files(), "--plot", tmp_path / f"{command}.svg")[0] == 0
        assert "<svg" in (tmp_path / f"{command}.svg").read_text()
        assert run(command, files(), "--plot", tmp_path / "plot.txt")[0] == 2
    arguments = ["--epochs", 3, "--tradeoff", "1,0.1", "--tradeoff", "none", "--take", 0.5, "--json"]
    answer = json.loads(
        run("simulate", files(), *arguments, "-o", tmp_path / "epochs.csv")[1], parse_constant=pytest.fail
    )
    assert [row["policy"] for row in answer["summary"]] == ["1,0.1", "no memory"]
    assert len((tmp_path / "epochs.csv").read_text().splitlines()) == 7
    assert "no column time" in run("simulate", files(), "--replay")[2]


def test_the_measured_trace_gives_a_valid_plan_in_every_window(data):
    windows = da.replay(data / "traces/grenoble-2018.k7.gz", 8, sink="auto")
    results = da.simulate(windows, tradeoffs=[(1, 1)], method="greedy").results["1,1"]
    assert len(results) == 6
    assert all(da.verify(result.network, result.plan) and result.served_weight > 100 for result in results)


@pytest.mark.parametrize(
    "objective", ["sum-rate", "fair-rate", pytest.param("min-rate", marks=pytest.mark.slow)]
)
def test_a_named_objective_follows_sensors_that_come_and_go(objective):
    network = da.random_network(3, 7, seed=1, hold=0)
    simulation = da.simulate(
        network, 3, tradeoffs=[(1, 1)], dynamics=da.Dynamics(leave=0.4, join=0.9), seed=1, objective=objective
    )
    frame = simulation.to_frame()
    assert frame["links"].nunique() > 1
    for row, result in zip(frame.itertuples(), simulation.results["1,1"], strict=True):
        weight, rate = result.network.weight, result.rate
        by_name = {
            "sum-rate": weight @ rate,
            "fair-rate": (rate ** (weight / weight.sum())).prod(),
            "min-rate": rate.min(),
        }
        assert (row.objective, row.sum_rate, row.min_rate) == pytest.approx(
            (by_name[objective], rate.sum(), rate.min())
        )
        assert row.objective_gap == result.objective_gap < 0.5
    assert "min rate" in str(simulation)
