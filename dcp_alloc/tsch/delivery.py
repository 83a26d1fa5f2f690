"""The delivery ratio of a link: the share of its transmissions that are acknowledged, or 1 / ETX."""

import numpy as np

from dcp_alloc.model.parts import Parts
from dcp_alloc.model.radio import fading
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.support.arrays import Floats, Ints

# A link that delivers less is taken to deliver nothing: after the usual eight tries it still loses 43%.
MIN_DELIVERY = 0.1


def delivery_ratio(
    parts: Parts,
    hopping: tuple[int, ...],
    tx: Ints,
    rx: Ints,
    target_db: Floats,
    *,
    outage_weight: float = 0.0,
    acknowledged: bool = True,
) -> Floats:
    """From the nodes `tx` to the nodes `rx`, at full power, as a mean over the hopping sequence.

    Args:
        outage_weight: For a pessimistic estimate: how many more times to count each outage than measured.
        acknowledged: If False, the share of frames that arrive, whatever becomes of their acknowledgements.
    """
    propagation = parts.propagation
    statistics = parts.fading
    power_dbm = parts.power_limits.full_power_dbm()

    def one_way(tx: Ints, rx: Ints, s: int) -> Floats:
        snr_db = power_dbm[tx] + propagation.gain_db[tx, rx, s] - propagation.noise_dbm[rx, s]
        margin_db = snr_db - target_db + TOLERANCE_DB
        sigma_db = 0.0 if statistics.fading_db is None else statistics.fading_db[tx, rx, s]
        no_outage = statistics.heard[tx, rx, s] * fading.cdf(margin_db / np.maximum(sigma_db, 1e-12))
        # A survey's pdr says nothing of a lower power or a higher target than its own.
        pdr = no_outage if statistics.pdr is None else np.fmin(statistics.pdr[tx, rx, s], no_outage)
        return np.asarray(pdr * no_outage**outage_weight)

    total = np.zeros(np.broadcast(tx, rx).shape)
    for s in map(propagation.channels.index, hopping):
        total += one_way(tx, rx, s) * (one_way(rx, tx, s) if acknowledged else 1.0) / len(hopping)
    return np.where(total >= MIN_DELIVERY, np.round(total, 9), 0.0)
