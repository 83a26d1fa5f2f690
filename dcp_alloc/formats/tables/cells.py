"""One cell or value as people type it: a number, a node name, a list of channels.

Each raises `InputError` with the cause alone. The reader that calls it adds the place.
"""

import math
import re

from dcp_alloc.model.validation import checks
from dcp_alloc.model.validation.limits import MAX_CHANNELS
from dcp_alloc.support.errors import InputError
from dcp_alloc.support.errors import shown as shown

_DASHES = dict.fromkeys(map(ord, "\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d"), "-")
_TYPESET = _DASHES | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # with full-width digits
_NUMBER = re.compile(r"([+-]?) ?((?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:e[+-]?[0-9]+)?) ?([a-z]*)")
_CHANNELS = re.compile(r"([0-9]{1,9})(?:\.0*)?(?:-([0-9]{1,9}))?")
_NOTHING = {"", "-", "--", "---", "?", ".", "x", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none"}
_NOTHING |= {"nil", "#n/a", "#nv", "#div/0!", "\\n", "missing", "lost", "timeout"}
_NOTHING |= {"no signal", "no data", "not heard"}
# What a spreadsheet calls its last row or column.
TOTAL = re.compile(
    r"(?i)(grand )?totals?|all|sum|average|avg|mean|overall|gesamt(ergebnis)?"
    r"|total g[eé]n[eé]ral|totale( complessivo)?"
)
# What a spreadsheet would take for a formula, or a reader for a comment. An apostrophe in front disarms it.
_FORMULA = re.compile(r"'*[=+\-@#]")


def is_nothing(text: str) -> bool:
    """A cell that says that there is no value."""
    return text.translate(_DASHES).casefold() in _NOTHING


def number(name: str, text: str, unit: str = "") -> float:
    """A finite number. It may have a decimal comma, a typeset minus, and `unit` after it."""
    try:
        value = float(text) if "_" not in text else math.nan
    except ValueError:
        match = _NUMBER.fullmatch(" ".join(text.translate(_TYPESET).lower().removeprefix("'").split()))
        value = float(match[1] + match[2].replace(",", ".")) if match and match[3] in ("", unit) else math.nan
    if not math.isfinite(value):
        if re.fullmatch(r"-?[0-9]{1,3}([.,\s][0-9]{3})+([.,][0-9]+)?", text):
            raise InputError(f"{name} is {shown(text)}; write it with no marks between the thousands")
        raise InputError(f"{name} is {shown(text)}, not a finite number" if text else f"{name} is empty")
    return value


def is_number(text: str) -> bool:
    try:
        number("", text)
    except InputError:
        return False
    return True


def decibels(name: str, text: str) -> float:
    """A level, in the unit that `name` ends with."""
    value = number(name, text, name.rpartition("_")[2])
    if abs(value) > checks.MAX_DB:
        raise InputError(f"{name} is {value:g}, but must be between -{checks.MAX_DB:g} and {checks.MAX_DB:g}")
    return value


def target(name: str, text: str) -> float:
    """An SINR target in dB; -inf for none."""
    return -math.inf if text.casefold() in ("none", "-inf") else decibels(name, text)


def node(name: str, text: str) -> str:
    if not text:
        raise InputError(f"{name} is empty")
    return checks.node_name(text[1:] if text[0] == "'" and _FORMULA.match(text) else text)


def disarmed(name: str) -> str:
    """A node name as a CSV cell that no spreadsheet will evaluate. `node` reads it back."""
    return "'" + name if _FORMULA.match(name) else name


def channels(name: str, text: str) -> tuple[int, ...]:
    """Channel numbers from `11`, `11.0`, `[11;12]` or `11-14,20`. Empty text gives none."""
    plain = " ".join(text.translate(_DASHES).strip("[] '").split()).replace(" -", "-").replace("- ", "-")
    found: dict[int, None] = {}
    for part in filter(None, re.split(r"[,; ]", plain)):
        match = _CHANNELS.fullmatch(part)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise InputError(f"{name} is {shown(text)}, not a channel such as 11 or a list such as 11-14,20")
        found.update(dict.fromkeys(span[: MAX_CHANNELS + 1]))
        if len(found) > MAX_CHANNELS:
            raise InputError(f"{name} lists more than the limit of {MAX_CHANNELS:,} channels")
    return tuple(found)


def band(text: str) -> tuple[int, ...]:
    """The cell `channel` of a row. It mostly holds one channel, so there `11,0` has a decimal comma."""
    return channels("channel", text.replace(",", ".") if re.fullmatch(r"[0-9]+,0+", text) else text)


def channel(text: str) -> int:
    found = band(text)
    if len(found) != 1:
        raise InputError(f"channel is {shown(text)}, not one channel" if text else "channel is empty")
    return found[0]
