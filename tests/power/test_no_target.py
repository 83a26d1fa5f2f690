"""A link with no SINR target need not be served, and any power is valid for it."""

import cvxpy as cp
import numpy as np
import pytest

import dcp_alloc as da
from tests import networks
from tests.convex.formulation.by_link import P, sum_rate

FREE = P.network.replace(min_sinr_db=None)


@pytest.mark.parametrize("mode", ["dcp", "gp"])
@pytest.mark.parametrize("method", ["exact", "convex", "paper"])
def test_it_sends_only_where_that_helps(method, mode):
    result = da.solve(FREE, method, mode=mode, objective=sum_rate)
    assert [(row.tx, row.power_dbm) for row in result.plan] == [("tx2", pytest.approx(0, abs=0.01))]
    assert (result.served_weight, result.unserved, result.notes) == (0, (), ())
    assert "1 of 3 links" in str(result)


@pytest.mark.parametrize("method", ["convex", "paper"])
def test_an_objective_that_needs_every_link_gets_them(method):
    found, with_targets = (
        da.solve(each, method, objective=lambda m: cp.Maximize(cp.min(m.sinr))) for each in (FREE, P.network)
    )
    assert found.objective == pytest.approx(with_targets.objective, rel=1e-3)


def test_a_link_with_a_target_still_ranks_first():
    result = da.solve(P.network.replace(min_sinr_db=[10, None, None]), objective=sum_rate)
    assert (result.served_weight, result.rate[0] >= np.log2(11) - 1e-6) == (1, True)


def test_an_objective_of_channels_takes_them_all():
    assert da.solve(FREE, objective=lambda m: cp.Maximize(cp.sum(m.use))).objective == 3


def test_any_power_within_the_budget_is_valid():
    assert da.verify(FREE, [("tx0", "rx0", 0, -300.0), ("tx1", "rx1", 0, 0.0)])
    assert not da.verify(FREE, [("tx0", "rx0", 0, 1.0)])


@pytest.mark.parametrize(
    "call",
    [
        da.solve,
        da.pareto,
        da.convex.Relaxation,
        da.schedule,
        lambda network: da.certify(network, []),
        lambda network: da.solve(network, objective=sum_rate, powers="safest"),
    ],
)
def test_what_needs_a_target_says_why(call):
    with pytest.raises(da.InputError, match="tx1 → rx1: min_sinr_db is none, but"):
        call(P.network.replace(min_sinr_db=[10, None, 10]))


def test_none_in_a_key_a_flag_and_a_table(files, run, tmp_path):
    assert da.read(files(), min_sinr_db="none").min_sinr_db.tolist() == [-np.inf] * 2
    assert (
        da.read(files(scenario=networks.FILES["scenario"] + 'min_sinr_db = "None"\n')).min_sinr_db[0]
        == -np.inf
    )
    scenario = files(links="tx,rx,min_sinr_db\ncafé,007,none\n007,hub,\n")
    assert da.read(scenario).min_sinr_db.tolist() == [-np.inf, 10]
    (tmp_path / "plan.csv").write_text("tx,rx,channel,power_dbm\n007,hub,11,-90\n")
    assert [
        run("verify", scenario, tmp_path / "plan.csv", "--min-sinr-db", db)[0] for db in ("none", "-5")
    ] == [0, 1]
    assert "fairness counts channels" in run("solve", scenario)[2]
    with pytest.raises(da.InputError, match="a tree is made of"):
        da.read(scenario, sink="hub", min_sinr_db="none")


def test_epochs_run_without_targets():
    network = da.random_network(3, 4, hold=0, min_sinr_db=None)
    frame = da.simulate(
        network, 2, method="convex", objective=sum_rate, dynamics=da.Dynamics(take=0.4)
    ).to_frame()
    assert (frame["handoffs"] == frame["forced"] + frame["chosen"]).all()
    assert frame["kept"].max() > 0


def test_the_empty_plan_does_not_outrank_a_plan_whose_value_is_negative():
    network = da.Network.from_links(
        np.eye(2) + 0.1, rows="receivers", noise_mw=9, max_power_mw=1, min_sinr_db=None
    )
    result = da.solve(network, "convex", objective=lambda m: cp.Maximize(cp.sum(cp.log(m.rate))))
    assert result.objective == pytest.approx(2 * np.log(np.log2(1 + 1.1 / 9.1)), rel=1e-4)
