"""Sizes above which a request is refused at once, where it would otherwise exhaust the machine."""

from dcp_alloc.support.errors import InputError

MAX_LINKS = 2_000
MAX_CHANNELS = 1_024
MAX_SLOTS = 2_000
MAX_HOPPING = 64  # entries of a hopping sequence
MAX_GAINS = 2**28  # entries of a gain array: 2 GiB
MAX_TEXT_BYTES = 2**28  # of one file, once decompressed
MAX_LINE_LENGTH = 2**20


def check_size(nodes: int, links: int, channels: int) -> None:
    for count, most, what in ((links, MAX_LINKS, "links"), (channels, MAX_CHANNELS, "channels")):
        if count > most:
            raise InputError(f"{count:,} {what} are more than the limit of {most:,}")
    side, what = max((nodes, "nodes"), (links, "links"))
    if side**2 * channels > MAX_GAINS:
        raise InputError(
            f"{side:,} {what} on {channels:,} channels make {side**2 * channels:,} gains, which is more than "
            f"the limit of {MAX_GAINS:,}; use fewer channels, or plan the network in parts"
        )
