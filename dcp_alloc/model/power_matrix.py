"""From the matrix of powers that another algorithm made to the rows of a plan."""

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model.network import Network, check_network
from dcp_alloc.model.plan import Assignment
from dcp_alloc.model.validation import checks
from dcp_alloc.support.arrays import to_db
from dcp_alloc.support.errors import InputError

# A power that no receiver hears above this, relative to its noise, counts as none.
NEGLIGIBLE_DB = -90.0


def assignments_at(network: Network, power_mw: ArrayLike) -> list[Assignment]:
    check_network(network)
    given = checks.numbers("power_mw", power_mw)
    power = given[:, None] if given.ndim == 1 else given
    if power.shape != network.shape:
        remedy = "; give its transpose" if power.shape[::-1] == network.shape else ""
        raise InputError(
            f"power_mw has shape {given.shape}, but needs {network.shape} for links and channels{remedy}"
        )
    checks.require(
        "power_mw", given, np.isfinite(given) & (given >= 0), "0 or more; for dBm, give 10 ** (dbm / 10)"
    )
    receivers = np.unique(network.receiver)
    above_noise_db = network.gain_db[:, receivers] - network.noise_dbm[receivers]
    above_noise_db[receivers, np.arange(len(receivers))] = -np.inf
    power_dbm = to_db(power)
    is_used = power_dbm + above_noise_db.max(axis=1)[network.sender] > NEGLIGIBLE_DB
    return [
        Assignment(
            network.links[link].tx,
            network.links[link].rx,
            network.channels[channel],
            float(power_dbm[link, channel]),
        )
        for link, channel in np.argwhere(is_used)
    ]
