"""The gains table: a row for each measurement, or for each pair with a column for each channel."""

import math
import re
from collections.abc import Sequence

from dcp_alloc.formats.surveys import delivery, frequencies, verdicts
from dcp_alloc.formats.surveys.collector import Collector
from dcp_alloc.formats.surveys.survey import LEVELS, Survey
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.model.validation import headers
from dcp_alloc.support.errors import InputError

_CHANNEL = re.compile(r"(?i)(?<![a-z])(?:channel|chan|ch|kanal)[ ._#]*([0-9]{1,4})(?![0-9.])")
_NUMBER = re.compile(r"(?i)(?<![a-z0-9])([0-9][0-9.]*) ?([kmg]?hz)?(?![a-z0-9])")


def read(source: Source, *, timed: bool | None) -> Survey:
    when = "time", "date"
    optional = "channel", "frequency", "power_dbm", *delivery.columns(source), *when, *LEVELS
    table = Table(source, ("tx", "rx"), optional, _is_wide_column)
    stated = delivery.Delivery.of(table)
    failed = 0
    with table.blame():
        check, failures = verdicts.check_column(table)
        column, places = _levels(table, optional=bool(stated))
        if timed and not any(name in table for name in when):
            reads = cells.shown(",".join(table.header))
            raise InputError(f"the header has no column time: it reads {reads}{table.how_to_name(['time'])}")
        by_frequency = "frequency" in table
        collector = Collector(source, timed=timed, band=frequencies.band if by_frequency else cells.band)
        collector.dated = any(name in table for name in when)
        relative = column == "rssi_dbm" and "power_dbm" in table
        band_column = "frequency" if by_frequency else "channel"
        power_column = "power_dbm" if relative else ""
        per_row = band_column, power_column, "date", "time", check
        collector.delivery = stated
        named = list(enumerate(places.values()))
        _warn_of_unused_names(
            table, {"tx", "rx", "unused", column, *per_row, *stated.columns}, stated.columns
        )
        if not stated and source.corrections.loss_flags:
            read = [
                at
                for name, at in table.columns.items()
                if name not in delivery.COUNTS - source.columns.keys()
            ]
            verdicts.warn_of_unused_loss(table, [*read, *(at for at in places if isinstance(at, int))])

        for tx, rx, band, power, date, time, crc, *texts in table.rows(
            "tx", "rx", *per_row, *places, *stated.columns
        ):
            if crc in failures:  # even its sender's name may be corrupt
                failed += 1
                continue
            moment = f"{date} {time}".strip() if date and date not in time else time
            for i, channel in named:
                level = collector.level(column, texts[i])
                collector.add(table.line, tx, rx, channel or band, level, moment)
                if stated.columns:
                    stated.add(texts[len(named) :])
                if relative:
                    unheard = math.isnan(level) and cells.is_nothing(power)
                    collector.sent_dbm.append(0.0 if unheard else cells.decibels("tx_power_dbm", power))
    if failed:
        source.note_correction(f"rows that were dropped because their CRC failed: {failed:,}")
    if by_frequency:
        source.note("frequencies were read as the channels of IEEE 802.15.4")
    return collector.survey(
        column, time_unit=table.unit("time"), states_all_loss=bool(stated) and not stated.flags
    )


def _warn_of_unused_names(table: Table, used: set[str], of_loss: Sequence[str]) -> None:
    """A column that the key `columns` names is used, or the user hears what it lacks."""
    for name in [name for name in table.source.columns if name not in used]:
        if name in verdicts.CHECKS:
            why = "it must hold verdicts such as 1 and 0, and some row must have passed"
        elif name in ("channel", "power_dbm"):
            why = "frequency gives the channels" if name == "channel" else "it applies only to rssi_dbm"
        elif of_loss and name not in LEVELS:
            why = f"the loss is read from {' and '.join(of_loss)}"
        elif name in delivery.COUNTS:
            partners = " or ".join(sorted(delivery.COUNTS - {name}, reverse=True))
            why = f"it is no flag of two values, and a count needs a column {partners} beside it"
        else:
            why = "another column gives the levels"
        header = table.header[table.columns[name]]
        warn(table.source.path, None, f"columns names {header!r} as {name}, but it is not used: {why}")


def _is_wide_column(cell: str) -> bool:
    """A column such as "RSSI (ch 11)" is not the level of every row."""
    return bool(_CHANNEL.search(cell) or ((number := _NUMBER.search(cell)) and number[2]))


def _levels(table: Table, *, optional: bool) -> tuple[str, dict[str | int, str]]:
    """Which of `LEVELS` the table has; and its columns, each with the channel that its header names."""
    present = [column for column in LEVELS if column in table]
    if len(present) == 1:
        return present[0], {present[0]: ""}
    if not present and "channel" not in table and "frequency" not in table:
        free = [
            position
            for position in range(len(table.header))
            if position not in (*table.columns.values(), *table.ignored)
        ]
        if found := _by_channel(table.header, free):
            table.source.note(f"each of {len(found[1])} columns was read as the {found[0]} of one channel")
            return found
    if not present and optional:
        return "gain_db", {"": ""}  # a column that is always empty
    has = " and ".join(present) or "none"
    advice = table.how_to_name(present[:1] or ["rssi_dbm"])
    raise InputError(f"a gains table needs exactly one of {', '.join(LEVELS)}, and this has {has}{advice}")


def _by_channel(header: Sequence[str], positions: Sequence[int]) -> tuple[str, dict[str | int, str]] | None:
    kinds = set[str]()
    places = dict[str | int, str]()
    for position in positions:
        cell = header[position]
        if not (match := _CHANNEL.search(cell) or _NUMBER.search(cell)):
            continue
        rest = re.sub(r"[(\[][\W_]*[)\]]", "", cell.replace(match[0], "")).strip(" _-.,@")
        kind = set(headers.identify([rest], LEVELS)) or ({"rssi_dbm"} if "dbm" in rest.lower() else set())
        if rest and not kind:  # such as "LQI (ch 11)"
            continue
        if match.re is _NUMBER and (match[2] or not match[1].isdigit() or int(match[1][:9]) > 800):
            places[position] = str(frequencies.band(match[1])[0])
        elif match.re is _CHANNEL or 11 <= int(match[1]) <= 26:
            places[position] = match[1]
        else:
            raise InputError(
                f"the column {cells.shown(cell)} could be a channel or a repeat; "
                f"if a channel, call it such as `RSSI (ch {match[1]})`"
            )
        kinds |= kind
    if len(kinds) > 1:
        raise InputError(f"the columns for channels mix {' and '.join(sorted(kinds))}")
    return (kinds.pop() if kinds else "rssi_dbm", places) if places else None
