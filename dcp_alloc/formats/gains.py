"""Gains files: which format a file is in, and the gains table."""

from dcp_alloc.formats import cells, headers, k7, matrix, simulators
from dcp_alloc.formats.survey import LEVELS, Collector, Survey, level_db
from dcp_alloc.formats.table import Source, Table
from dcp_alloc.formats.text import fault
from dcp_alloc.model.errors import InputError


def read_survey(source: Source, timed: bool | None = False) -> Survey:
    """The format is told by the content, whatever the file is called.

    Args:
        timed: Whether rows need a time. With None, times are read if there are any.
    """
    if k7.recognises(source):
        return k7.read(source, timed)
    if timed or source.has_header(("tx", "rx")):
        return _read_table(source, timed)
    if simulators.is_castalia(source):
        return simulators.read_castalia(source)
    if edge := matrix.find_edge(source):
        return matrix.read(source, *edge)
    if simulators.is_tossim(source):
        return simulators.read_tossim(source)
    try:
        return _read_table(source, timed)
    except InputError as error:
        if not source.text.strip():
            raise
        others = "a K7 trace, a matrix, a TOSSIM or Castalia file, or positions (node, x_m, y_m)"
        raise InputError(f"{error}; nor is it {others}") from None


def _read_table(source: Source, timed: bool | None) -> Survey:
    table = Table(
        source,
        ("tx", "rx", *["time"] * bool(timed)),
        ("channel", "power_dbm", *LEVELS, *["time"] * (timed is None)),
    )
    present = [column for column in LEVELS if column in table]
    if len(present) != 1:
        has = " and ".join(present) or "none"
        raise fault(
            source.path,
            table.line,
            f"a gains table needs exactly one of {', '.join(LEVELS)}, and this has {has}",
        )
    if "channel" not in table and headers.mentions(table.header, ("frequency",)):
        raise fault(
            source.path, table.line, "frequencies are not read; give channel numbers, in a column channel"
        )
    collector, column = Collector(source.path, timed if "time" in table else False), present[0]
    # With the sender's power on each row, a received power is a gain.
    relative = column == "rssi_dbm" and "power_dbm" in table
    with table.blame():
        for tx, rx, channel, text, power, time in table.rows(
            "tx", "rx", "channel", column, "power_dbm", "time"
        ):
            level = level_db(column, text) - (cells.decibels("tx_power_dbm", power) if relative else 0.0)
            collector.add(tx, rx, channel, level, time)
    return collector.survey("gain_db" if relative else column)
