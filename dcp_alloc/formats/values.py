"""The values that a scenario key can take. Each parser gets the key and what was given."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dcp_alloc.formats.tables import cells
from dcp_alloc.model import trees
from dcp_alloc.model.radio import power_levels
from dcp_alloc.model.validation import checks, limits
from dcp_alloc.support.errors import InputError, check_choice

# What `columns` can name.
SURVEY_COLUMNS = (
    *("tx", "rx", "channel", "frequency", "time", "date"),
    *("gain_db", "loss_db", "rssi_dbm", "gain", "power_dbm"),
    *("pdr", "error_rate", "etx", "sent", "received", "lost", "crc_ok", "crc_failed", "unused"),
)


def level(key: str, value: Any) -> float:
    if key == "unheard_gain_db" and str(value) == "-inf":
        return float("-inf")
    return cells.decibels(key, str(value))


def target(key: str, value: Any) -> float:
    return cells.target(key, str(value))


def path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{key} must be the path of a file, not {cells.shown(value)}")
    return Path(value)


def node(key: str, value: Any) -> str:
    if isinstance(value, bool | float | list | dict):
        raise InputError(f'{key} must be a node\'s name in quotes, or "auto", not {cells.shown(value)}')
    return checks.node_name(value)


def nodes(key: str, value: Any) -> tuple[str, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    names = value if listed else filter(None, map(str.strip, str(value).split(",")))
    return tuple(dict.fromkeys(map(checks.node_name, names)))


def channels(key: str, value: Any) -> tuple[int, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    numbers = cells.channels(key, ";".join(map(str, value)) if listed else str(value))
    if not numbers:
        raise InputError(f"{key} is empty")
    return numbers


def radio(key: str, value: Any) -> str:
    power_levels.levels_dbm(str(value), None)
    return str(value)


def _listed(value: Any) -> list[str]:
    """In text, a comma parts two numbers, unless semicolons do."""
    if not isinstance(value, Iterable) or isinstance(value, str):
        value = re.split(";" if ";" in str(value) else r"[,\s]+", str(value).strip("[] "))
    return [str(each).strip() for each in value]


def _decibels(key: str, value: Any) -> list[float]:
    return [cells.decibels(key, text) for text in _listed(value)]


def numbers(key: str, value: Any) -> frozenset[float]:
    return frozenset(cells.number(key, text) for text in _listed(value))


def levels(key: str, value: Any) -> list[float]:
    dbm = _decibels(key, value)
    power_levels.levels_dbm(None, dbm)
    return dbm


def exponent(key: str, value: Any) -> float:
    number = cells.number(key, str(value))
    if not 0 < number <= 10:
        raise InputError(f"{key} is {number:g}, but must be above 0 and at most 10")
    return number


def fading(key: str, value: Any) -> float:
    sigma_db = cells.decibels(key, str(value))
    (most, rule) = checks.BY_PAIR[key]
    if not 0 <= sigma_db <= most:
        raise InputError(f"{key} is {sigma_db:g}, but must be {rule}")
    return sigma_db


def reliability(key: str, value: Any) -> float:
    text = str(value).strip()
    return checks.reliability(cells.number(key, text.removesuffix("%")) / (100 if text.endswith("%") else 1))


def tree(key: str, value: Any) -> str:
    return check_choice(key, value, trees.KINDS)


def link_rows(key: str, value: Any) -> str:
    return check_choice(key, value, ("receivers", "senders"))


def switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {cells.shown(value)}")
    return value


def release(key: str, value: Any) -> float:
    return float(check_choice(key, str(value).removesuffix(".0"), ("0.2", "0.3")))


def columns(key: str, value: Any) -> dict[str, list[str]]:
    """The headers for each column, or their positions. Only `unused` can have several."""
    if isinstance(value, Mapping):
        pairs = [
            (name, each)
            for name, given in value.items()
            for each in (given if isinstance(given, list) else [given])
        ]
    else:  # a header may hold a comma, so only one before a name and = parts them
        pairs = [part.partition("=")[::2] for part in re.split(r"[,;](?=\s*\w+\s*=)", str(value))]
    found: dict[str, list[str]] = {}
    for name, header in pairs:
        if not str(header).strip():
            raise InputError(
                f"{key} is {cells.shown(value)}, but must read like tx=mote,rx=heardBy,rssi_dbm=level"
            )
        column = check_choice(f"a name in {key}", str(name).strip().removeprefix("tx_"), SURVEY_COLUMNS)
        found.setdefault(column, []).append(str(header).strip())
    checks.distinct(key, [column for column, given in found.items() if column != "unused" for _ in given])
    checks.distinct(key, [header for given in found.values() for header in given])
    return found


def encoding(key: str, value: Any) -> str:
    try:
        b"a\0\0\0".decode(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{key} is {cells.shown(value)}, not a known one such as cp1252") from None
    return str(value)


def noise_table(key: str, value: Any) -> Path:
    if re.fullmatch(r"[-0-9.]+", str(value)):
        raise InputError("noise names a table; for one number, did you mean 'noise_dbm'?")
    return path(key, value)


def count(key: str, value: Any) -> int:
    return checks.whole(key, value, 1)


def slots(key: str, value: Any) -> int:
    if (length := checks.whole(key, value, 2)) > limits.MAX_SLOTS:
        raise InputError(f"{key} is {length:,}, which is more than the limit of {limits.MAX_SLOTS:,}")
    return length


def hopping(key: str, value: Any) -> tuple[int, ...]:
    """In the order given. A channel may come twice."""
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    parts = map(str, value) if listed else re.split("[,;]", str(value))
    sequence = tuple(channel for part in parts for channel in cells.channels(key, part))
    if not 0 < len(sequence) <= limits.MAX_HOPPING:
        raise InputError(f"{key} has {len(sequence):,} channels, but needs 1 to {limits.MAX_HOPPING}")
    return sequence


def duration(key: str, value: Any) -> float:
    if not 1e-3 <= (number := cells.number(key, str(value), key.rpartition("_")[2])) <= 1e9:
        raise InputError(f"{key} is {number:g}, but must be a positive time, from 0.001 to 1e9")
    return number


def leakage(key: str, value: Any) -> tuple[float, ...]:
    rejection_db = tuple(_decibels(key, value))
    if not rejection_db or min(rejection_db) < 0:
        raise InputError(f"{key} must list rejections in dB, none negative, such as 32,48,54")
    return rejection_db
