"""Frequencies as the channels of IEEE 802.15.4."""

from dcp_alloc.formats.tables import cells
from dcp_alloc.support.errors import InputError

CHANNEL_AT_KHZ = {868_300: 0}
CHANNEL_AT_KHZ |= {906_000 + 2_000 * i: 1 + i for i in range(10)}
CHANNEL_AT_KHZ |= {2_405_000 + 5_000 * i: 11 + i for i in range(16)}


def band(text: str) -> tuple[int, ...]:
    """The channel of a frequency in Hz, kHz, MHz or GHz. No two of those can be taken for each other."""
    if not text:
        return ()
    value = cells.number("the frequency", text.lower().rstrip("hz").rstrip("kmg").strip())
    for in_khz in (1e-3, 1.0, 1e3, 1e6):
        if (channel := CHANNEL_AT_KHZ.get(round(min(abs(value), 1e12) * in_khz))) is not None:
            return (channel,)
    raise InputError(
        f"the frequency {cells.shown(text)} is no channel of IEEE 802.15.4, such as 2405 MHz; "
        "give channel numbers, in a column channel"
    )
