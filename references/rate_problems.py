"""Networks whose SINR target is all but none, and five objectives of rate on them."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

import dcp_alloc as da
from references import power_baselines as baselines

FAMILIES = ("long links", "short links", "the paper's")
CIRCUIT_MW = 5.0
SUM, FAIR, MAX_MIN, EFFICIENCY, LEAST_POWER = NAMES = (
    "sum rate",
    "fair rates",
    "max-min rate",
    "energy efficiency",
    "least power under floors",
)
# The decomposition by channel cannot take this one.
EFFICIENCIES = "sum of energy efficiencies"


def network_of(family: str, links: int, channels: int, seed: int, side_m: float = 100.0) -> da.Network:
    """With the paper's propagation, budget, noise and weights, at -60 dB. Its field has a side of 100 m."""
    if family == "the paper's":
        return da.random_network(links, channels, seed, hold=0, min_sinr_db=-60)
    rng = np.random.default_rng(seed)
    senders, receivers = rng.uniform(0, side_m, (2, links, 2)) @ [1, 1j]
    if family == "short links":
        receivers = senders + rng.uniform(5, 25, links) * np.exp(2j * np.pi * rng.random(links))
    path_gain = 1e3 * np.maximum(abs(receivers[:, None] - senders), 1) ** -3.0
    H = path_gain[:, :, None] * 10 ** (rng.normal(0, 6, (links, links, channels)) / 10)
    return da.Network.from_links(
        H, rows="receivers", noise_mw=1e-7, max_power_mw=1, min_sinr_db=-60, weight=rng.uniform(1, 20, links)
    )


def in_a_growing_field(links: int, channels: int, seed: int) -> da.Network:
    """Short links with no target, as dense as 15 links are in the paper's field."""
    return network_of("short links", links, channels, seed, 100 * (links / 15) ** 0.5).replace(
        min_sinr_db=None
    )


def formulation(name: str, network: da.Network, floor: float = 0.0) -> dict[str, Any]:
    objectives = {
        SUM: lambda m: cp.Maximize(network.weight @ m.rate),
        FAIR: lambda m: cp.Maximize(network.weight @ cp.log(m.rate)),
        MAX_MIN: lambda m: cp.Maximize(cp.min(m.rate)),
        EFFICIENCY: lambda m: cp.Maximize(cp.sum(m.rate) / (CIRCUIT_MW + cp.sum(m.mw))),
        LEAST_POWER: lambda m: cp.Minimize(cp.sum(m.mw)),
        EFFICIENCIES: lambda m: cp.Maximize(cp.sum(m.rate / (CIRCUIT_MW + _pairs_of_each_link(m) @ m.mw))),
    }
    return {"objective": objectives[name], "constraints": (lambda m: [m.rate >= floor]) if floor else None}


def _pairs_of_each_link(m: Any) -> csr_array:
    return csr_array((np.ones(len(m.link)), (m.link, np.arange(len(m.link)))))


def utility(name: str, weight: np.ndarray) -> baselines.Utility:
    """Each is positive, and in proportion to the quantity that is compared."""
    return {
        SUM: lambda rates, mw: rates @ weight,
        FAIR: lambda rates, mw: np.exp(np.log(rates) @ weight / weight.sum()),
        MAX_MIN: baselines.least_rate,
        EFFICIENCY: lambda rates, mw: rates.sum(axis=-1) / (CIRCUIT_MW + mw.sum(axis=-1)),
        LEAST_POWER: lambda rates, mw: -np.log(mw.sum(axis=-1) + 1e-30),
        EFFICIENCIES: lambda rates, mw: (rates / (CIRCUIT_MW + mw)).sum(axis=-1),
    }[name]


def powers_of(result: da.Result) -> np.ndarray:
    network = result.network
    power = np.zeros(network.shape[::-1])
    for row in result.plan:
        power[network.channels.index(row.channel), network.links.index(row[:2])] = 10 ** (row.power_dbm / 10)
    return power
