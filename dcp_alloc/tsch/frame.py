"""The slotframe and the hopping sequence."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.formats.keys import KEYS
from dcp_alloc.model.arrays import Floats, Ints, Mask, from_db
from dcp_alloc.model.cells import Tsch
from dcp_alloc.model.errors import InputError, InputWarning, some
from dcp_alloc.model.limits import MAX_HOPPING
from dcp_alloc.model.network import Network

STANDARD_ORDER = (16, 17, 23, 18, 26, 15, 25, 22, 19, 11, 12, 13, 24, 14, 20, 21)
# The AT86RF231's rejection of channels 1, 2, and 3 or more apart.
LEAKAGE_DB = (32.0, 48.0, 54.0)


@dataclass(frozen=True)
class Frame:
    """In absolute slot n, a cell is on `hopping[(n + offset) mod length]`. Its phase is n mod length."""

    slots: int
    hopping: tuple[int, ...]
    slot_ms: float
    period_s: float | None
    leakage_db: tuple[float, ...]

    @classmethod
    def of(cls, network: Network, given: Tsch) -> Frame:
        idle = network.channels
        standard = tuple(channel for channel in STANDARD_ORDER if channel in idle)
        hopping = given.hopping or (standard if len(standard) == len(idle) else idle)
        if missing := sorted(set(hopping) - set(idle)):
            raise InputError(f"hopping has channels that are not idle, or not in the gains: {some(missing)}")
        if len(hopping) > MAX_HOPPING:
            raise InputError(
                f"{len(hopping)} channels are idle; set hopping to at most {MAX_HOPPING} of them"
            )
        slots, slot_ms = (getattr(given, key) or KEYS[key].default or 0.0 for key in ("slots", "slot_ms"))
        frame = cls(int(slots), hopping, slot_ms, given.period_s, given.leakage_db or LEAKAGE_DB)
        if (factor := math.gcd(frame.slots, len(hopping))) > 1:
            warnings.warn(
                f"{frame.slots} slots share the factor {factor} with the {len(hopping)} channels of hopping, "
                f"so a cell visits only {len(hopping) // factor} of them; "
                f"with {frame.coprime(frame.slots)} slots it would visit all",
                InputWarning,
                stacklevel=4,
            )
        return frame

    @property
    def offsets(self) -> int:
        return len(self.hopping)

    @property
    def seconds(self) -> float:
        return self.slots * self.slot_ms / 1000

    @property
    def most_packets(self) -> float:
        """What a sensor can use in a slotframe. One radio cannot send more than a packet a slot."""
        return min(self.seconds / (self.period_s or 1e-300), self.slots - 1.0)

    @cached_property
    def position(self) -> Ints:
        """(offsets, phases): the place in `hopping`."""
        return np.asarray(np.add.outer(*[np.arange(self.offsets)] * 2) % self.offsets)

    @cached_property
    def leak(self) -> Floats:
        """(offsets, offsets, phases): the share of a transmission on one that is heard on the other."""
        channel = np.array(self.hopping)[self.position]
        apart = np.minimum(abs(channel[:, None] - channel), len(self.leakage_db))
        return from_db(-np.array((0.0, *self.leakage_db))[apart])

    @cached_property
    def phases(self) -> Mask:
        """(slots, phases): the slot comes to have the phase."""
        factor = math.gcd(self.slots, self.offsets)
        return np.asarray(np.arange(self.slots)[:, None] % factor == np.arange(self.offsets) % factor)

    def coprime(self, slots: int) -> int:
        """The least length from `slots` up at which every cell visits every channel."""
        return next(n for n in range(slots, slots + self.offsets + 1) if math.gcd(n, self.offsets) == 1)
