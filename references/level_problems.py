"""Small networks on a radio's levels, and how near `convex` comes to the best of every choice of levels."""

import cvxpy as cp
import numpy as np

import dcp_alloc as da
from references.power_baselines import Channel, every_choice_of_levels
from references.rate_problems import powers_of

SHAPES = ((1, 3), (2, 1), (2, 2), (3, 1), (4, 1), (5, 1), (3, 2), (2, 3))
RADIOS = ("nrf52840", "cc2420", "at86rf231")
FLOOR_SHARE = 0.99


def network_on_levels(seed: int) -> da.Network:
    """Rayleigh gains, at a mean SNR of 0 to 30 dB, with cross gains up to 20 dB under the direct ones."""
    rng = np.random.default_rng(seed)
    links, channels = SHAPES[seed % len(SHAPES)]
    cross = 10 ** rng.uniform(-2, 0)
    H = rng.exponential(size=(links, links, channels)) * np.where(np.eye(links), 1, cross)[..., None]
    radio = RADIOS[seed % len(RADIOS)] if links * channels < 5 else "cc2420"
    noise_mw = 10 ** rng.uniform(-3, 0)
    return da.Network.from_links(
        H, rows="receivers", noise_mw=noise_mw, max_power_mw=1, min_sinr_db=None, radio=radio
    )


def shares_of_the_optimum(seed: int) -> dict[str, float]:
    """Of the sum rate, alone and over two kinds of floors. A share is 0 where no plan was found.

    Equal floors are just under the max-min rate. The others are just under the rates of the plan that
    maximises a sum of their logarithms, with random weights.
    """
    network = network_on_levels(seed)
    channel = Channel.of(network)
    rates, _ = every_choice_of_levels(channel, 10 ** (np.array(network.power_levels_dbm) / 10))
    weight = np.random.default_rng(seed).uniform(0.2, 1, rates.shape[1])
    floors = {
        "no floors": None,
        "equal floors": FLOOR_SHARE * rates.min(axis=1).max(),
        "unequal floors": FLOOR_SHARE * rates[(np.log(rates + 1e-300) @ weight).argmax()],
    }
    shares = {}
    for name, floor in floors.items():
        constraints = None if floor is None else lambda m, floor=floor: [m.rate >= floor]
        try:
            result = da.solve(
                network, "convex", objective=lambda m: cp.Maximize(cp.sum(m.rate)), constraints=constraints
            )
        except da.NoPlanError:
            shares[name] = 0.0
            continue
        allowed = rates if floor is None else rates[(rates >= floor).all(axis=1)]
        shares[name] = channel.rates(powers_of(result)).sum() / allowed.sum(axis=1).max()
    return shares
