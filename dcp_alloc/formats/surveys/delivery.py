"""A survey's column `pdr`, whose unit no format settles."""

import math

import numpy as np

from dcp_alloc.support.arrays import Floats


def share(text: str) -> float:
    """NaN for a cell with no number. Plans do not use the column, so it is no reason to refuse a file."""
    try:
        return float(text)
    except ValueError:
        try:
            return float(text.rstrip("% ").replace(",", "."))
        except ValueError:
            return math.nan


def as_fractions(pdr: Floats) -> tuple[Floats | None, list[str]]:
    """From 0 to 1, with NaN where it is not known; None if it never is. And what had to be guessed."""
    pdr = np.where(np.isfinite(pdr) & (pdr >= 0), pdr, np.nan)
    if not (pdr > 0).any():
        return None, []
    # A few duplicate packets can take a fraction above 1, so the bulk of the values tells the unit.
    top = np.quantile(pdr[pdr > 0], 0.9)
    notes = []
    if top > 2:
        pdr = pdr / 100
        notes = ["pdr was read as a percentage"]
    elif top <= 0.0101:
        pdr = pdr * 100
        notes = ["pdr is nearly always 0.01 or less, so it was taken to be divided by 100 twice"]
    return np.minimum(pdr, 1.0), notes
