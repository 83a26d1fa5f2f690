"""Networks that are too large for the decomposition and for convex steps, against references of their own."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize

import dcp_alloc as da
from dcp_alloc.support.clock import running_clocks
from references import power_baselines as baselines
from references import rate_problems as problems
from references.power_baselines import Channel

NETWORK = problems.in_a_growing_field(120, 1, seed=4)
CHANNEL = Channel.of(NETWORK)


def test_the_sum_rate_beats_wmmse_and_the_report_says_why_nothing_was_condensed():
    network = problems.in_a_growing_field(110, 8, seed=4)
    result = da.solve(network, "convex", **problems.formulation(problems.SUM, network))
    channel = Channel.of(network)
    wmmse = baselines.wmmse(channel, baselines.equal_powers(channel), fair=False, iterations=300)
    assert result.objective > channel.value(wmmse, fair=False)
    assert (result.history, result.milestones[-1].after) == ((), "ascent: stationary")


@pytest.mark.slow
def test_floors_are_met_with_nearly_the_least_power():
    network = problems.in_a_growing_field(250, 1, seed=4)
    channel = Channel.of(network)
    floor = baselines.max_min_rate(channel) / 2
    result = da.solve(network, "convex", **problems.formulation(problems.LEAST_POWER, network, floor))
    assert result.objective == pytest.approx(baselines.least_powers(channel, floor).sum(), rel=0.05)


@pytest.mark.slow
def test_a_constraint_between_two_links_does_not_silence_the_others():
    network = problems.in_a_growing_field(20, 110, seed=1)
    stated = problems.formulation(problems.SUM, network)
    free = da.solve(network, "convex", **stated)
    stated["constraints"] = lambda m: [m.rate[0] >= m.rate[1], m.rate[2] >= 50]
    assert da.solve(network, "convex", **stated).objective > 0.85 * free.objective


@pytest.mark.parametrize("name", [*problems.NAMES, problems.EFFICIENCIES])
def test_ctrl_c_carries_the_plan_so_far(name, monkeypatch):
    from dcp_alloc.power.sweeps import Sweeps

    def then_interrupted(*arguments, sweep=Sweeps.plans):
        found = sweep(*arguments)
        running_clocks()[0].interrupt()
        return found

    monkeypatch.setattr(Sweeps, "plans", then_interrupted)
    stated = problems.formulation(name, NETWORK, 1e-5 * (name == problems.LEAST_POWER))
    with pytest.raises(da.Interrupted) as caught:
        da.solve(NETWORK, "convex", **stated)
    result = caught.value.result
    assert da.verify(NETWORK, result.plan, constraints=stated["constraints"]).valid
    assert (len(result.plan) > 30, result.notes) == (True, ("interrupted",))


@pytest.mark.slow
def test_a_near_and_a_far_dsl_line_come_within_the_dual_bound_of_optimal_spectrum_balancing():
    """Cendrillon et al. (2006). Each tone is solved on a grid of powers, at a price for each budget."""
    mhz = np.linspace(0.03, 1.1, 1024)
    loss = np.exp(-np.sqrt(mhz) * np.array([[12.0, 3.0], [17.0, 6.0]])[..., None])
    H = loss * np.where(np.eye(2)[..., None], 1, 1e-3 * mhz**2)
    network = da.Network.from_links(H, rows="receivers", noise_mw=1e-10, max_power_mw=1, min_sinr_db=None)
    weight = np.array([0.7, 0.3])
    result = da.solve(network, "convex", objective=lambda m: cp.Maximize(weight @ m.rate))

    grid = np.append(0, np.geomspace(1e-7, 0.03, 45))
    power = np.array(np.meshgrid(grid, grid)).reshape(2, -1).T
    channel = Channel.of(network)
    worth = np.log2(1 + channel.direct * power[:, None] / channel.interference(power[:, None])) @ weight

    def dual(log_price):
        return (worth - (power @ np.exp(log_price))[:, None]).max(axis=0).sum() + np.exp(log_price).sum()

    assert result.objective == pytest.approx(minimize(dual, [6.0, 3.0], method="Nelder-Mead").fun, rel=0.005)


@pytest.mark.slow
def test_scheduling_device_to_device_links_on_or_off_beats_fplinq():
    """Shen and Yu (2017): the quadratic transform on relaxed powers, and then the best threshold."""
    network = problems.in_a_growing_field(300, 1, seed=2).replace(power_levels_dbm=[0])
    channel = Channel.of(network)
    relaxed = baselines.equal_powers(channel)
    for _ in range(300):
        sinr = channel.direct * relaxed / channel.interference(relaxed)
        signal = channel.weight * (1 + sinr) * channel.direct
        y = np.sqrt(signal * relaxed) / (channel.interference(relaxed) * (1 + sinr))
        relaxed = np.clip(y**2 * signal / (channel.harm(y**2) + y**2 * channel.direct) ** 2, 1e-30, 1)
    fplinq = max(channel.value(1.0 * (relaxed > t), fair=False) for t in np.geomspace(1e-4, 0.9, 30))
    assert da.solve(network, "convex", **problems.formulation(problems.SUM, network)).objective > fplinq


@pytest.mark.slow
def test_the_least_potential_delay_is_that_of_a_quasi_newton_method():
    """Massoulié and Roberts (2002) minimise the sum of 1 / rate, which is convex in the log powers."""

    def log_delay(log_power):
        power = np.exp(log_power)[None]
        interference = CHANNEL.interference(power)
        sinr = CHANNEL.direct * power / interference
        delay = 1 / np.log2(1 + sinr)
        slope = -(delay**2) * sinr / (1 + sinr) / np.log(2)
        return np.log(delay.sum()), (slope - power * CHANNEL.harm(slope / interference))[0] / delay.sum()

    best = minimize(log_delay, np.zeros(120), jac=True, bounds=[(-30, 0)] * 120)
    result = da.solve(NETWORK, "convex", objective=lambda m: cp.Minimize(cp.sum(cp.inv_pos(m.rate))))
    assert result.objective == pytest.approx(np.exp(best.fun), rel=0.005)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_max_min_rate_on_one_channel_is_the_optimum_that_bisection_finds(seed):
    network = problems.in_a_growing_field(250, 1, seed)
    optimum = baselines.max_min_rate(Channel.of(network))
    assert da.solve(network, "convex", objective="min-rate").objective == pytest.approx(optimum, rel=2e-3)


def test_the_max_min_weighted_sinr_on_one_channel_is_the_inverse_of_a_perron_root():
    """Tan, Chiang and Srikant (2011). The root is that of the budget that binds."""
    network = problems.in_a_growing_field(180, 1, seed=2)
    channel = Channel.of(network)
    weight = np.random.default_rng(2).uniform(1, 4, 180)
    result = da.solve(network, "convex", objective=lambda m: cp.Maximize(cp.min(m.sinr / weight)))
    needed_per_mw = weight / channel.direct[0]
    coupling = needed_per_mw[:, None] * channel.cross[0]
    coupling[:, result.power_mw.argmax()] += needed_per_mw * channel.noise[0]
    assert result.objective == pytest.approx(1 / abs(np.linalg.eigvals(coupling)).max(), rel=0.01)
