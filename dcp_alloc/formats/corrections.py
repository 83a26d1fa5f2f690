"""How each release reads files differently from the one before. `read_as` undoes the later corrections."""

from typing import NamedTuple


class Corrections(NamedTuple):
    """Each is True unless it is undone."""

    # Since 0.3.
    silent_nodes: bool = True  # a node that fell silent counts as gone
    own_pace: bool = True  # a node with few but evenly spaced rows has lost none
    address_spellings: bool = True  # an address is one node however it is written
    failed_crc_and_loss: bool = True  # rows whose CRC failed go, and loss is read from more columns than pdr
    zones_and_midnight: bool = True  # times are converted from named zones, and run past midnight
    sampled_times: bool = True  # times are read from a sample of all rows, and not only at the ends
    slot_and_channel: bool = True  # a table with both is a schedule, and not a plan
    weak_links: bool = True  # a schedule's tree may use a link that often drops out
    # Since 0.4.
    abbreviated_headers: bool = True  # such a header names its column
    delivery_matrices: bool = True  # a matrix can hold delivery ratios
    loss_flags: bool = True  # a flag says whether a packet arrived, and the level of a lost one is a filler
    stated_loss_is_all: bool = True  # where a survey states its loss, missing rows are not lost packets


_SINCE_0_4 = Corrections._fields[Corrections._fields.index("abbreviated_headers") :]
READ_AS = {
    0.2: Corrections(**dict.fromkeys(Corrections._fields, False)),
    0.3: Corrections(**dict.fromkeys(_SINCE_0_4, False)),
    None: Corrections(),
}
# For a note on what those releases read otherwise.
LEGACY_HINT = "(legacy_reading undoes this)"
HINT_FOR_0_3 = "(read_as = 0.3 undoes this)"
