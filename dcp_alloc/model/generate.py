"""Random networks, as in the paper's section 5."""

from collections.abc import Iterator

import numpy as np

from dcp_alloc.model.network import Network
from dcp_alloc.model.radio.propagation import distances_m, path_gain_db
from dcp_alloc.model.validation import checks, limits
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, check_choice

GAIN_AT_1_M_DB = 30.0  # K0 = 1000
PATH_LOSS_EXPONENT = 3.0  # ν
SHADOWING_DB = 6.0
MAX_WEIGHT = 20.0


def shadowed_gains_db(
    positions_m: Floats, channels: int, rng: np.random.Generator, shadowing_db: float = SHADOWING_DB
) -> Floats:
    """(nodes, nodes, channels): one of the paper's "random channels"."""
    gain_db = rng.normal(0, shadowing_db, (len(positions_m), len(positions_m), channels))
    gain_db += path_gain_db(distances_m(positions_m), GAIN_AT_1_M_DB, PATH_LOSS_EXPONENT)[:, :, None]
    return gain_db


def random_network(
    sensors: int = 15,
    channels: int = 60,
    seed: int = 0,
    *,
    side_m: float = 100.0,
    shadowing_db: float = SHADOWING_DB,
    hold: float = 0.1,
    min_sinr_db: float | None = 10.0,
    max_power_dbm: float = 0.0,
    noise_dbm: float = -70.0,
    receivers: str = "random",
) -> Network:
    """A random network in which every sensor sends to one other. The defaults are the paper's, in section 5.

    Args:
        side_m: The side of the square field in which the sensors are placed.
        shadowing_db: The standard deviation of the shadowing, which is drawn for each node pair and channel.
        hold: The probability that a sensor had a given channel in the previous plan: the paper's L_hold.
        receivers: "random", as in the paper, or "nearest", so that each sensor sends to the closest one.
    """
    sensors = checks.whole("sensors", sensors, 2)
    channels = checks.whole("channels", channels, 1)
    limits.check_size(sensors, sensors, channels)
    receivers = check_choice("receivers", receivers, ("random", "nearest"))
    if not (0 < side_m < np.inf and 0 <= shadowing_db < np.inf and 0 <= hold <= 1):
        raise InputError("side_m must be positive, shadowing_db not negative, and hold between 0 and 1")
    rng = np.random.default_rng(checks.whole("seed", seed))

    positions = rng.uniform(0, side_m, (sensors, 2))
    distance = distances_m(positions)
    receiver = (np.arange(sensors) + rng.integers(1, sensors, sensors)) % sensors
    if receivers == "nearest":
        receiver = np.argmin(distance + np.diag(np.full(sensors, np.inf)), axis=1)
    weight = rng.uniform(1, MAX_WEIGHT, sensors)
    gain_db = shadowed_gains_db(positions, channels, rng, shadowing_db)

    names = [f"s{i}" for i in range(sensors)]
    return Network(
        gain_db,
        [(names[i], names[k]) for i, k in enumerate(receiver)],
        nodes=names,
        weight=weight,
        min_sinr_db=min_sinr_db,
        max_power_dbm=max_power_dbm,
        noise_dbm=noise_dbm,
        previous=[(names[i], int(s)) for i, s in np.argwhere(rng.random((sensors, channels)) < hold)],
        positions_m=positions,
        quiet=True,
    )


def random_sweeps(network: Network, seed: int) -> Iterator[Floats]:
    """Measurements of the network's gains without end, each (nodes, nodes, channels).

    Each pair fades with its own standard deviation, around 1.5 dB. Half of the variance is slow, an AR(1)
    process, so that later sweeps differ from earlier ones. The other half is fast, with heavy tails. One pair
    in twenty is intermittent.
    """
    rng = np.random.default_rng([seed, 1])
    shape = network.gain_db.shape
    fading_db = 1.5 * rng.lognormal(0, 0.4, (*shape[:2], 1))
    absent = np.where(rng.random(fading_db.shape) < 0.05, 0.3, 0.0)
    drift = rng.standard_normal(shape)
    while True:
        drift = 0.8 * drift + 0.6 * rng.standard_normal(shape)
        fade = (drift + rng.standard_t(3, shape) / np.sqrt(3)) / np.sqrt(2)
        gain_db = network.gain_db + np.clip(fading_db * fade, -30, 15)
        yield np.where(rng.random(shape) < absent, -np.inf, gain_db)
