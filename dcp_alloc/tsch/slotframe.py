"""The TSCH slotframe and its channel hopping sequence.

In the slot with the absolute slot number ASN, a cell is on `hopping[(ASN + offset) mod length]`. So the
channels of a slot's cells depend only on ASN mod length, which is called its phase here.
"""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.formats.keys import KEYS
from dcp_alloc.model.schedule import TschSettings
from dcp_alloc.model.validation.limits import MAX_HOPPING
from dcp_alloc.support.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.support.errors import InputError, InputWarning, some

STANDARD_ORDER = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)
# The AT86RF231's rejection of channels 1, 2, and 3 or more apart.
LEAKAGE_DB = (32.0, 48.0, 54.0)


@dataclass(frozen=True)
class Slotframe:
    """Slot 0 is shared, for beacons. The other slots hold dedicated cells."""

    slots: int
    hopping: tuple[int, ...]
    slot_ms: float
    period_s: float | None
    leakage_db: tuple[float, ...]

    @classmethod
    def of(cls, idle_channels: tuple[int, ...], settings: TschSettings) -> Slotframe:
        standard = tuple(channel for channel in STANDARD_ORDER if channel in idle_channels)
        default_hopping = standard if len(standard) == len(idle_channels) else idle_channels
        hopping = settings.hopping or default_hopping
        if missing := sorted(set(hopping) - set(idle_channels)):
            raise InputError(f"hopping has channels that are not idle, or not in the gains: {some(missing)}")
        if len(hopping) > MAX_HOPPING:
            raise InputError(
                f"{len(hopping)} channels are idle; set hopping to at most {MAX_HOPPING} of them"
            )
        slotframe = cls(
            slots=int(settings.slots or KEYS["slots"].default or 0),
            hopping=hopping,
            slot_ms=settings.slot_ms or KEYS["slot_ms"].default or 0.0,
            period_s=settings.period_s,
            leakage_db=settings.leakage_db or LEAKAGE_DB,
        )
        if (factor := math.gcd(slotframe.slots, len(hopping))) > 1:
            warnings.warn(
                f"{slotframe.slots} slots share the factor {factor} with the {len(hopping)} channels of "
                f"hopping, so a cell visits only {len(hopping) // factor} of them; "
                f"with {slotframe.coprime(slotframe.slots)} slots it would visit all",
                InputWarning,
                stacklevel=4,
            )
        return slotframe

    @property
    def offsets(self) -> int:
        """The number of channel offsets."""
        return len(self.hopping)

    @property
    def seconds(self) -> float:
        return self.slots * self.slot_ms / 1000

    @property
    def demand(self) -> float:
        """The packets that `period_s` asks of a sensor in one slotframe."""
        return self.seconds / self.period_s if self.period_s else math.inf

    @property
    def most_packets(self) -> float:
        """The demand, as far as one radio can send it: a packet a slot."""
        return min(self.demand, self.slots - 1.0)

    def meets_demand(self, rate: Floats) -> Mask:
        return rate >= self.demand * (1 - 1e-9)

    @cached_property
    def position(self) -> Ints:
        """(offsets, phases): the index into `hopping`."""
        steps = np.arange(self.offsets)
        return np.asarray((steps[:, None] + steps) % self.offsets)

    @cached_property
    def leak(self) -> Floats:
        """(offsets, offsets, phases): the share of a transmission on one offset that reaches the other."""
        channel = np.array(self.hopping)[self.position]
        separation = np.minimum(abs(channel[:, None] - channel), len(self.leakage_db))
        rejection_db = np.array((0.0, *self.leakage_db))
        return from_db(-rejection_db[separation])

    @cached_property
    def phases(self) -> Mask:
        """(slots, phases): the slot has that phase in some repetition of the slotframe."""
        factor = math.gcd(self.slots, self.offsets)
        return np.asarray(np.arange(self.slots)[:, None] % factor == np.arange(self.offsets) % factor)

    def coprime(self, slots: int) -> int:
        """The least length from `slots` up at which every cell visits every channel."""
        return next(n for n in range(slots, slots + self.offsets + 1) if math.gcd(n, self.offsets) == 1)
