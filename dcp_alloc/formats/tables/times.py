"""A column of times, in seconds. The whole column settles its form, since a cell can have two readings."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache

import numpy as np
from dateutil import parser

from dcp_alloc.formats.corrections import LEGACY_HINT
from dcp_alloc.formats.tables import cells, zones
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, some

_YEAR_FIRST = re.compile(r"(\d{4})[-./](\d\d)[-./](\d\d)[T _-](\d\d)[:.](\d\d)[:.](\d\d)(.*)")
_YEAR_LAST = re.compile(r"(?<![\d:./_-])(\d\d?)([-./]) ?(\d\d?)\2 ?(?:\d\d|\d{4})(?![\d:])")
_DOTTED_CLOCK = re.compile(r"(?<=\d{4}[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_MINUTES = re.compile(r"(?<=\d):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?(?!\d)")
_COMPACT = re.compile(r"(19|20)\d\d[01]\d[0-3]\d([0-2]\d[0-5]\d([0-5]\d)?)?")
_LETTERS = re.compile("[A-Za-z]{2}")
_NO_DATE = datetime(1904, 1, 1)
_NO_DATE_SECONDS = _NO_DATE.replace(tzinfo=UTC).timestamp()
_DAY = 86400
_YEAR = 366 * _DAY  # that of _NO_DATE
# Times from here on are dates, and earlier ones count from the start of a run.
FIRST_DATE = 6e8

UNIT_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
UNIT_SECONDS |= {"min": 60.0, "minutes": 60.0, "h": 3600.0, "hours": 3600.0, "d": 86400.0, "days": 86400.0}
# Counts from 1970 that fall between 1989 and 2065, and a spreadsheet's days from 1900 that do.
_UNIX = (FIRST_DATE, 3e9)
_SERIAL = (32_500, 60_300)
_SERIAL_OF_1970 = 25_569


class BadTime(InputError):
    """`index` says which of the texts it is about."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def seconds(texts: Sequence[str], unit: str = "", *, legacy: bool = False) -> tuple[Floats, list[str]]:
    """The times, and what had to be guessed. A time with no zone is taken as UTC.

    With `legacy`, so is one with the name of a zone, and GMT+1 lies west of Greenwich, as in POSIX.
    """
    if not all(map(_COMPACT.fullmatch, texts)):
        try:
            counted, guess = _counted(np.array([cells.number("the time", text) for text in texts]), unit)
            return counted, [guess] if guess else []
        except InputError:
            pass
    day_first = _day_first(texts)
    found = np.empty(len(texts))
    resolved, unresolved = set[str](), set[str]()
    for i, text in enumerate(texts):
        try:
            is_plain = legacy or not _LETTERS.search(text)
            local, zone, name = (text, None, "") if is_plain else zones.split(text[:200])
            found[i] = _moment(local, day_first=day_first)
            if zone is not None:
                wall_clock = datetime(1970, 1, 1) + timedelta(seconds=found[i])
                found[i] = wall_clock.replace(tzinfo=zone).timestamp()
            if name and zone != UTC:
                (unresolved if zone is None else resolved).add(name)
        except (ValueError, ArithmeticError, OSError):
            raise BadTime(
                i, f"the time is {cells.shown(text)}, not one such as 2018-01-11 16:32:22"
            ) from None
    undated = abs(found - _NO_DATE_SECONDS) < _YEAR
    if undated.any() and not undated.all():
        first = int(undated.argmax())
        raise BadTime(first, f"the time {cells.shown(texts[first])} lacks its date")
    delay = _unwrapping(found) if undated.any() and not legacy else np.zeros(len(found))
    found += delay
    notes = {
        "the times have no date or no year, so all are taken to share it": undated.any() and not delay.any(),
        f"the times have no date or no year, and are taken to run into the next {LEGACY_HINT}": delay.any(),
        f"times were converted from their zone, {some(sorted(resolved))} {LEGACY_HINT}": resolved,
        f"the time zone {some(sorted(unresolved))} is unknown or ambiguous, and was read as UTC; "
        "give an offset, such as +01:00": unresolved,
    }
    return found, [note for note, applies in notes.items() if applies]


def shown(time: float) -> str:
    """One of `seconds`, for a message."""
    is_undated = abs(time - _NO_DATE_SECONDS) < 2 * _YEAR
    if time < FIRST_DATE and not is_undated:
        return f"at {time:g} s"
    moment = datetime(1970, 1, 1) + timedelta(seconds=min(time, 2e11))
    if not is_undated:
        return f"on {moment:%Y-%m-%d %H:%M} UTC"
    return f"at {moment:%H:%M}" if time - _NO_DATE_SECONDS < 2 * _DAY else f"on {moment:%d %b %H:%M}"


def _unwrapping(undated: Floats) -> Floats:
    """What to add to the times of a log that runs past midnight, or past New Year.

    Such a log has a long gap in the middle of the day or the year, and a far shorter one around its end.
    """
    ordered = np.sort(undated)
    period = _DAY if ordered[-1] - _NO_DATE_SECONDS < _DAY else _YEAR
    gaps = np.diff(ordered, append=ordered[-1])
    gap_around_the_end = period - (ordered[-1] - ordered[0])
    if gap_around_the_end <= 0 or gaps.max() < max(period / 6, 3 * gap_around_the_end):
        return np.zeros(len(undated))
    return np.where(undated <= ordered[gaps.argmax()], float(period), 0.0)


def _counted(values: Floats, unit: str) -> tuple[Floats, str | None]:
    if abs(values).max() > 1e20:
        raise InputError("too large for a time")
    if unit in UNIT_SECONDS:
        return values * UNIT_SECONDS[unit], None
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if _UNIX[0] < scale * values.min() and scale * values.max() < _UNIX[1]:
            return scale * values, None
    if _SERIAL[0] < values.min() and values.max() < _SERIAL[1] and np.ptp(values) < 1000:
        return np.round((values - _SERIAL_OF_1970) * _DAY, 3), "the times were read as a spreadsheet's days"
    return values, "the times were read as seconds; for another unit, call the column such as `time (ms)`"


def _day_first(texts: Sequence[str]) -> bool:
    dates = {(int(m[1]), int(m[3])): i for i, text in enumerate(texts) if (m := _YEAR_LAST.search(text))}
    by_day, by_month = ([i for date, i in dates.items() if date[side] > 12] for side in (0, 1))
    if by_day and by_month:
        day = cells.shown(texts[by_day[0]])
        month = cells.shown(texts[by_month[0]])
        raise BadTime(max(by_day[0], by_month[0]), f"{day} has the day first, and {month} the month")
    unsettled = [i for (first, second), i in dates.items() if first != second]
    if not by_day and not by_month and unsettled and len(dates) > 1:  # on a single date it makes no odds
        cause = "could have the day or the month first, and no date settles it; write them as 2024-03-13"
        raise BadTime(unsettled[0], f"{cells.shown(texts[unsettled[0]])} {cause}")
    return bool(by_day)


def _moment(text: str, *, day_first: bool) -> float:
    match = _YEAR_FIRST.fullmatch(text)
    try:
        moment = datetime.fromisoformat("{}-{}-{}T{}:{}:{}{}".format(*match.groups()) if match else text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        text = _DOTTED_CLOCK.sub(lambda clock: ":".join(filter(None, clock.groups())), text[:100])
    # dateutil is slow, so it sees each hour once.
    if not (rest := _MINUTES.search(text)):
        return _parsed(text, day_first=day_first)
    hour = _parsed(f"{text[: rest.start()]}:00{text[rest.end() :]}", day_first=day_first)
    return hour + 60 * int(rest[1]) + float((rest[2] or "0").replace(",", "."))


@lru_cache(maxsize=256)
def _parsed(text: str, *, day_first: bool) -> float:
    day_first = day_first and bool(_YEAR_LAST.search(text))
    moment = parser.parse(text, default=_NO_DATE, dayfirst=day_first, tzinfos=lambda _, offset: offset or 0)
    return float(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
