"""The transmit powers that a node can use: its budget, and the levels of real radios."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model.validation import checks
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, check_choice

RADIOS: dict[str, tuple[float, ...]] = {
    "at86rf231": (3, 2.8, 2.3, 1.8, 1.3, 0.7, 0, -1, -2, -3, -4, -5, -7, -9, -12, -17),  # its datasheet
    "cc2420": (0, -1, -3, -5, -7, -10, -15, -25),  # Castalia's radio file
    "cc2538": (7, 5, 3, 1, 0, -1, -3, -5, -7, -9, -11, -13, -15, -24),  # Contiki-NG's driver
    "nrf52840": (8, 7, 6, 5, 4, 3, 2, 0, -4, -8, -12, -16, -20, -40),  # its register documentation
}


@dataclass(frozen=True, eq=False)
class PowerLimits:
    max_power_dbm: Floats  # (nodes,): the budget over all links and channels
    power_levels_dbm: tuple[float, ...] | None  # from the lowest up; None if power is continuous

    def full_power_dbm(self) -> Floats:
        """(nodes,): each node's highest level within its budget, or -inf if it has none."""
        if self.power_levels_dbm is None:
            return self.max_power_dbm
        levels = np.array((-np.inf, *self.power_levels_dbm))
        return np.asarray(levels[np.searchsorted(levels, self.max_power_dbm + 1e-9) - 1])


def levels_dbm(radio: str | None, power_levels_dbm: ArrayLike | None) -> tuple[float, ...] | None:
    """The levels from the lowest up, or None if power is continuous."""
    if radio is not None:
        if power_levels_dbm is not None:
            raise InputError("give radio or power_levels_dbm, not both")
        check_choice("radio", str(radio).lower(), RADIOS)
        power_levels_dbm = RADIOS[radio.lower()]
    if power_levels_dbm is None:
        return None
    levels = np.unique(checks.decibels("power_levels_dbm", power_levels_dbm))
    if not len(levels):
        raise InputError("power_levels_dbm is empty")
    return tuple(levels.tolist())
