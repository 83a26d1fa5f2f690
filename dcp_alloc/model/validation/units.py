"""Plausibility checks for values that can be used, but probably have a wrong unit.

Each check returns a warning, or None. Files and arrays share them.
"""

import numpy as np

from dcp_alloc.support.arrays import Floats

# Thermal noise in 250 Hz. No receiver of a sensor network has less.
MIN_NOISE_DBM = -150.0
# The paper's model has some gains above 0 dB, so it takes this share of them to raise a warning.
POSITIVE_SHARE = 0.9
# 100 W. No sensor has such a budget, but 50 mW is usual.
MAX_BUDGET_DBM = 50.0


def look_linear(gains: Floats) -> bool:
    return bool(gains.size and gains.min() >= 0 and 0 < gains.max() <= 1)


def gain_warning(gain_db: Floats) -> str | None:
    first_channel = gain_db[:, :, 0]  # one is enough to tell the unit
    heard = first_channel[np.isfinite(first_channel)]
    if look_linear(heard):
        return "all of gain_db is from 0 to 1, which looks linear; if so, give 10 * np.log10(gain)"
    if (heard > 0).sum() > POSITIVE_SHARE * len(heard):
        return "gain_db is positive, which looks like a loss; if so, give -loss_db"
    return None


def noise_warning(noise_dbm: Floats) -> str | None:
    if noise_dbm.min() < MIN_NOISE_DBM:
        remedy = "add 10 log10 of the bandwidth (63 dB for 2 MHz), and the noise figure"
        return f"noise of {noise_dbm.min():g} dBm looks like dBm/Hz; {remedy}"
    if 0 < noise_dbm.max() < 0.01:
        return f"noise of {noise_dbm.max():g} dBm looks like watts or mW; 1e-13 W is -100 dBm"
    if noise_dbm.max() > 0:
        return f"noise of {noise_dbm.max():g} dBm is positive; a minus sign may be missing"
    return None


def budget_warning(max_power_dbm: Floats) -> str | None:
    if max_power_dbm.max() >= MAX_BUDGET_DBM:
        return f"a budget of {max_power_dbm.max():g} dBm is 100 W or more; if mW were meant, 100 mW is 20 dBm"
    return None


BY_ARGUMENT = {"gain_db": gain_warning, "noise_dbm": noise_warning, "max_power_dbm": budget_warning}
