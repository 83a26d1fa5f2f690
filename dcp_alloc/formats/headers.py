"""Which column is which: names in any case, with units, and their usual synonyms."""

import re
from collections.abc import Collection, Sequence

from dcp_alloc.formats.cells import shown
from dcp_alloc.model.errors import InputError

_SYNONYMS = {
    "tx": "tx src source from sender transmitter txnode txid srcnode srcid sourcenode fromnode",
    "rx": "rx dst dest destination to receiver rxnode rxid dstnode dstid destinationnode tonode",
    "channel": "channel channels chan ch channelnumber channelno channelnr channelnum channelid channelindex",
    "frequency": "freq frequency",
    "gain": "gain pathgain channelgain linkgain",
    "gain_db": "gain pathgain channelgain linkgain",
    "loss_db": "loss pathloss attenuation",
    "rssi_dbm": "rssi meanrssi rssimean avgrssi averagerssi rss rxpower receivedpower",
    "weight": "weight weights priority",
    "min_sinr_db": "minsinr sinrmin targetsinr sinrtarget sinr",
    "max_power_dbm": "maxpower powermax maxtxpower budget powerbudget",
    "power_dbm": "power txpower transmitpower",
    "sinr_db": "sinr",
    "avoid": "avoid avoidchannels channelstoavoid blacklist blocklist",
    "max_channels": "maxchannels channelsmax channellimit",
    "noise_dbm": "noise noisefloor noisepower",
    "node": "node nodeid nodename id name mote sensor",
    "x_m": "x posx xpos",
    "y_m": "y posy ypos",
    "z_m": "z posz zpos",
    "time": "time datetime timestamp",
}
COLUMNS = tuple(_SYNONYMS)
TITLE_LINES = 50  # how far down the header may stand

# The units that a header may state, where they are not just the end of the column's name. "" is none.
_UNITS = {"gain": ("", "linear", "lin", "ratio"), "gain_db": ("db",), "rssi_dbm": ("", "dbm", "db")}
_BRACKETED = re.compile(r"([^(\[]*)[(\[]([^)\]]*)[)\]]")
_SUFFIX = re.compile(r"(.+?)(?:in)?(dbm|db|linear|mw|km|cm|mm|ft|m)")


def identify(cells: Sequence[str], wanted: Collection[str]) -> dict[str, int]:
    """The position of each wanted column that the header has."""
    found: dict[str, int] = {}
    for position, cell in enumerate(cells):
        named = _named(cell, wanted)
        if not named:
            continue
        column = next((column for column, fits in named.items() if fits), None)
        if column is None:
            raise InputError(
                f"the column {shown(cell)} is in a unit that is not read; use {' or '.join(named)}"
            )
        if column in found:
            raise InputError(
                f"the columns {shown(cells[found[column]])} and {shown(cell)} both mean {column}"
            )
        found[column] = position
    return found


def mentions(cells: Sequence[str], wanted: Collection[str]) -> set[str]:
    """The wanted columns that a row names, in whatever unit."""
    return {column for cell in cells for column in _named(cell, wanted)}


def _named(cell: str, wanted: Collection[str]) -> dict[str, bool]:
    """The columns that a header cell could mean, and whether its unit suits each."""
    text, unit = cell[:80].casefold().strip(), ""
    if match := _BRACKETED.fullmatch(text):
        text, unit = match[1], match[2].strip()
    text = re.sub(r"[\W_]", "", text)
    readings = [(text, unit)]
    if match := _SUFFIX.fullmatch(text):
        readings += [(text.removesuffix(match[2]), match[2]), (match[1], match[2])]
    return {
        column: _suits(column, unit)
        for name, unit in readings
        for column in wanted
        if name in _SYNONYMS[column].split()
    }


def _suits(column: str, unit: str) -> bool:
    if column == "channel":
        return "hz" not in unit
    if column.endswith("_m"):
        return unit in ("", "m", "metres", "meters")
    if column in _UNITS:
        return unit in _UNITS[column]
    return "_db" not in column or unit in ("", column.rpartition("_")[2])
