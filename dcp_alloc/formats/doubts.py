"""Warnings for input that can be read, but probably has a wrong unit or a slip."""

from unicodedata import normalize

import numpy as np

from dcp_alloc.formats.survey import Survey
from dcp_alloc.formats.text import PathLike, warn
from dcp_alloc.model.arrays import Floats, Mask

# Thermal noise in 250 Hz. No receiver of a sensor network is quieter.
QUIETEST_DBM = -150.0

_ABOVE_ZERO = {
    "rssi_dbm": "RSSI is positive; a minus sign or the radio's offset may be missing",
    "gain_db": "gain_db is positive, which looks like a loss; if so, call the column loss_db",
    "loss_db": "loss_db is negative, which looks like a gain; if so, call the column gain_db",
    "gain": "the linear gain is above 1, which looks like dB; if so, call the column loss_db",
}


def of_levels(survey: Survey) -> None:
    """One positive RSSI is suspect. The paper's model has some gains above 0 dB, so there it takes most."""
    heard = survey.level_db[np.isfinite(survey.level_db)]
    above = int((heard > 0).sum())
    if above > (0 if survey.rssi else 0.9 * len(heard)):
        warn(survey.path, None, f"in {above:,} of {len(heard):,} values, {_ABOVE_ZERO[survey.column]}")


def of_names(survey: Survey) -> None:
    """Names that differ only in case, width, leading zeros or a last dot are likely to be one node."""
    seen: dict[str, str] = {}
    for name in survey.nodes:
        first = seen.setdefault(normalize("NFKC", name).casefold().rstrip(".").lstrip("0"), name)
        if first != name:
            warn(
                survey.path,
                None,
                f"{first!r} and {name!r} count as two nodes; if they are one, spell them alike",
            )
            return


def of_noise(path: PathLike, noise_dbm: Floats) -> None:
    if noise_dbm.min() < QUIETEST_DBM:
        doubt = "looks like dBm/Hz; add 10 log10 of the bandwidth (63 dB for 2 MHz), and the noise figure"
        warn(path, None, f"noise of {noise_dbm.min():g} dBm {doubt}")
    if noise_dbm.max() > 0:
        warn(path, None, f"noise of {noise_dbm.max():g} dBm is positive; a minus sign may be missing")


def of_budget(path: PathLike, max_power_dbm: float) -> None:
    if max_power_dbm >= 50:
        warn(
            path,
            None,
            f"a budget of {max_power_dbm:g} dBm is 100 W or more; if mW were meant, 100 mW is 20 dBm",
        )


def of_direction(path: PathLike, gain_db: Floats, needed: Mask) -> None:
    """Warn if hardly any pair was measured both ways, and some `needed` pair only in reverse."""
    heard = np.isfinite(gain_db).any(axis=2)
    if (heard & heard.T).sum() <= 0.05 * heard.sum() and (needed & ~heard & heard.T).any():
        warn(path, None, "the survey runs in one direction only; set symmetric to use each gain both ways")
