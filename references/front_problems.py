"""Small networks with a previous plan, and the front of their sum rate by a search over all channels."""

from itertools import product

import numpy as np
from scipy.optimize import minimize

import dcp_alloc as da
from references.power_baselines import Channel

TARGET_DB = 3.0
STARTS = 3


def network_with_a_past(links: int, channels: int, seed: int) -> da.Network:
    """Rayleigh gains. The previous plan is the fairest for other gains."""
    rng = np.random.default_rng(seed)
    past, present = (
        da.Network.from_links(
            rng.exponential(size=(links, links, channels)) * np.where(np.eye(links), 1, 0.1)[..., None],
            rows="receivers",
            noise_mw=1e-3,
            max_power_mw=1,
            min_sinr_db=TARGET_DB,
        )
        for _ in range(2)
    )
    return present.with_previous(da.solve(past, "greedy").plan)


def best_sum_rates(network: da.Network) -> dict[int, float]:
    """By the number of kept channels: the best sum rate with at least as many, and with every link served."""
    channel = Channel.of(network)
    best: dict[int, float] = {}
    for flat in product((False, True), repeat=channel.direct.size):
        use = np.reshape(flat, channel.direct.shape)
        if use.any(axis=0).all() and (value := _on_channels(channel, use)):
            for kept in range((use & network.held.T).sum() + 1):
                best[kept] = max(best.get(kept, 0.0), value)
    return best


def _on_channels(channel: Channel, use: np.ndarray) -> float:
    """By SLSQP in the log powers, from the least ones and from random ones. It is 0 if none is valid."""
    target = 10 ** (TARGET_DB / 10)
    per_mw = use * target / channel.direct
    system = np.eye(use.shape[1]) - per_mw[..., None] * channel.cross
    least = np.linalg.solve(system, (per_mw * channel.noise)[..., None])[..., 0]
    if (least[use] <= 0).any() or (least.sum(axis=0) > channel.budget).any():
        return 0.0

    def powers(logs: np.ndarray) -> np.ndarray:
        power = np.zeros(use.shape)
        power[use] = np.exp(logs)
        return power

    def slack(logs: np.ndarray) -> np.ndarray:
        power = powers(logs)
        sinr = channel.direct * power / channel.interference(power)
        return np.append(np.log(sinr[use] / target), 1 - power.sum(axis=0) / channel.budget)

    starts = np.log(least[use]) * np.vstack(
        [np.ones(use.sum()), np.random.default_rng(0).random((STARTS, use.sum()))]
    )
    found = [
        minimize(
            lambda logs: -channel.value(powers(logs), fair=False),
            start,
            method="SLSQP",
            bounds=[(-30, 0)] * use.sum(),
            constraints={"type": "ineq", "fun": slack},
        )
        for start in starts
    ]
    return max((-each.fun for each in found if slack(each.x).min() > -1e-6), default=0.0)
