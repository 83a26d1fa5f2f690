"""The time zone at the end of a time, as people mean it."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

# Hours east of Greenwich. Names with several usual meanings, such as CST, IST and BST, are left out.
HOURS = {"UTC": 0, "UT": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
HOURS |= {"EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "BRT": -3}
HOURS |= {"AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "HST": -10, "AKST": -9, "AKDT": -8}
HOURS |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

# After the clock: a name, an offset or both; then perhaps a year, as from `date`, and a bracketed remark.
_ZONE = re.compile(
    r"(?P<before>.*\d:\d\d(?:[.,]\d+)?(?: ?[AaPp][Mm]\b)?)(?<![-+]\d\d:\d\d)(?<![-+]\d:\d\d) *"
    r"(?:[(\[]?(?P<name>(?![AaPp][Mm]\b)[A-Za-z]+(?:/[A-Za-z_-]+)*)[)\]]?)? *"
    r"(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?P<year> \d{4})?(?: *[(\[][^()]*[)\]])?"
)


def split(text: str) -> tuple[str, tzinfo | None, str]:
    """The time without its zone; the zone, if it is stated and known; and the zone's name, if it has one."""
    if not (match := _ZONE.fullmatch(text)) or not (match["name"] or match["sign"]):
        return text, None, ""
    rest = match["before"] + (match["year"] or "")
    name = match["name"] or ""
    if not match["sign"]:
        return rest, _named(name), name
    offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return rest, timezone(offset if match["sign"] == "+" else -offset), name


@lru_cache(maxsize=64)
def _named(name: str) -> tzinfo | None:
    if name.upper() in HOURS:
        return timezone(timedelta(hours=HOURS[name.upper()])) if HOURS[name.upper()] else UTC
    try:
        return ZoneInfo(name) if "/" in name else None
    except (ZoneInfoNotFoundError, OSError, ValueError):
        return None
