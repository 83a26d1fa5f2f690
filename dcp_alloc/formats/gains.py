"""Gains files: which format a file is in, and the gains table."""

import math
from dataclasses import replace

from dcp_alloc.formats import cells, k7
from dcp_alloc.formats.survey import Collector, Survey
from dcp_alloc.formats.table import Source, Table
from dcp_alloc.model.checks import MAX_DB
from dcp_alloc.model.errors import InputError

LEVELS = ("gain_db", "loss_db", "rssi_dbm", "gain")


def read_survey(source: Source, timed: bool = False) -> Survey:
    """The format is told by the content, whatever the file is called. With `timed`, rows need a time."""
    if k7.recognises(source):
        return k7.read(source, timed)
    return _read_table(source, timed)


def _read_table(source: Source, timed: bool) -> Survey:
    table = Table(source, ("tx", "rx", *["time"] * timed), ("channel", *LEVELS))
    collector = Collector(source.path)
    with table.blame():
        present = [column for column in LEVELS if column in table]
        if len(present) != 1:
            has = " and ".join(present) or "none"
            raise InputError(f"a gains table needs exactly one of {', '.join(LEVELS)}, and this has {has}")
        column = present[0]
        for tx, rx, channel, text, time in table.rows("tx", "rx", "channel", column, "time"):
            collector.add(tx, rx, channel, _level_db(column, text), time if timed else None)
    return replace(collector.survey(), rssi=column == "rssi_dbm")


def _level_db(column: str, text: str) -> float:
    if not text:
        raise InputError(f"{column} is empty; leave the row out if nothing was heard")
    if column == "gain":
        gain = cells.number(column, text)
        if gain < 0:
            raise InputError(
                f"gain is {text}, but a linear gain cannot be negative; for dB, call the column gain_db"
            )
        if gain and abs(10 * math.log10(gain)) > MAX_DB:
            raise InputError(f"gain is {text}, which is beyond {MAX_DB:g} dB either way")
        return 10 * math.log10(gain) if gain else -math.inf
    if text.lower() == ("inf" if column == "loss_db" else "-inf"):
        return -math.inf
    level = cells.decibels(column, text)
    return -level if column == "loss_db" else level
