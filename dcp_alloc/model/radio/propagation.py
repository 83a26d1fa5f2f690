"""Mean channel gains and noise, and the log-distance path loss model."""

from dataclasses import dataclass

import numpy as np

from dcp_alloc.support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Propagation:
    """What each node receives on average, from each other node and from noise."""

    channels: tuple[int, ...]
    gain_db: Floats  # (senders, receivers, channels); -inf where nothing is heard
    unheard_gain_db: float  # assumed for an interferer whose gain is -inf
    noise_dbm: Floats  # (receivers, channels)


def distances_m(positions_m: Floats) -> Floats:
    """(nodes, nodes), from (nodes, coordinates)."""
    return np.asarray(np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in positions_m.T)))


def path_gain_db(distance_m: Floats, gain_at_1_m_db: float, exponent: float) -> Floats:
    """The log-distance model. It holds in the far field alone, so distances are clamped at 1 m."""
    return gain_at_1_m_db - 10 * exponent * np.log10(np.maximum(distance_m, 1.0))
