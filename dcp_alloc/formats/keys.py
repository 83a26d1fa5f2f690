"""The keys of a scenario, and the values that each can take."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from dcp_alloc.formats import cells
from dcp_alloc.model import checks, radios, trees
from dcp_alloc.model.errors import InputError, check_choice, suggest


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The keys of a scenario. Each is also a flag and an argument of `read`.

    Parameters
    ----------
    gains
        A gains table, a matrix, a K7 trace, or a TOSSIM or Castalia file.
    links
        A links table.
    sink
        In place of links: a node, or auto. Each node sends to its parent in a tree toward it.
    previous
        The last plan.
    channels
        The numbers of the idle channels, such as 11-14,20. Default: all in the gains.
    max_power_dbm
        Each sender's budget. Default: 0.
    noise_dbm
        The noise on one channel. Default: -100.
    min_sinr_db
        Each link's target. Default: 10.
    measured_at_dbm
        The sender's power when RSSI was measured. Default: the trace's txpower, else 0.
    unheard_gain_db
        The gain of an interfering pair with no measurement. Default: for K7, -101 less measured_at_dbm;
        else no coupling.
    symmetric
        Fill a missing direction from its reverse.
    max_channels
        The most channels for a link that has no limit of its own. Default: no limit.
    radio
        Keep to the levels of at86rf231, cc2420, cc2538 or nrf52840.
    power_levels_dbm
        Keep to these levels, such as 0,-5,-10.
    noise
        A table of noise by channel or by receiver.
    positions
        A table of node positions: for maps, and in place of gains if there are none.
    path_loss_exponent
        For gains from positions. Default: 3.
    loss_at_1m_db
        For gains from positions. Default: 40, as in free space at 2.4 GHz.
    encoding
        The code page of files that are not Unicode. Default: cp1252, with a warning.
    reliability
        The share of the time that each row should meet its target, such as 0.95. Default: no margin.
    fading_db
        The standard deviation of a gain over time. Default: from the survey's repeats.
    tree
        With sink: cheapest; or short, of short hops with few children a parent. Default: cheapest.
    """

    gains: str | None = None
    links: str | None = None
    sink: str | None = None
    previous: str | None = None
    channels: str | None = None
    max_power_dbm: float | None = None
    noise_dbm: float | None = None
    min_sinr_db: float | None = None
    measured_at_dbm: float | None = None
    unheard_gain_db: float | None = None
    symmetric: bool | None = None
    max_channels: int | None = None
    radio: str | None = None
    power_levels_dbm: str | None = None
    noise: str | None = None
    positions: str | None = None
    path_loss_exponent: float | None = None
    loss_at_1m_db: float | None = None
    encoding: str | None = None
    reliability: float | None = None
    fading_db: float | None = None
    tree: str | None = None


KEYS = tuple(field.name for field in fields(Keys))
FILES = ("gains", "links", "previous", "noise", "positions")
# Only one of each pair can be given, and a flag for either replaces both.
RIVALS = (("links", "sink"), ("radio", "power_levels_dbm"))


def parse(key: str, value: Any) -> Any:
    if key not in KEYS:
        raise InputError(f"{cells.shown(key)} is not a scenario key{suggest(key, KEYS)}")
    if key == "noise" and re.fullmatch(r"[-0-9.]+", str(value)):
        raise InputError("noise names a table; for one number, did you mean 'noise_dbm'?")
    return _PARSERS[key](key, value) if key in _PARSERS else _level(key, value)


def _level(key: str, value: Any) -> float:
    if key == "unheard_gain_db" and str(value) == "-inf":
        return float("-inf")
    return cells.decibels(key, str(value))


def as_path(key: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{key} must be the path of a file, not {cells.shown(value)}")
    return Path(value)


def _node(key: str, value: Any) -> str:
    if isinstance(value, bool | float | list | dict):
        raise InputError(f'{key} must be a node\'s name in quotes, or "auto", not {cells.shown(value)}')
    return checks.node_name(value)


def _channels(key: str, value: Any) -> tuple[int, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    channels = cells.channels(key, ";".join(map(str, value)) if listed else str(value))
    if not channels:
        raise InputError(f"{key} is empty")
    return channels


def _radio(key: str, value: Any) -> str:
    radios.levels_dbm(str(value), None)
    return str(value)


def _levels(key: str, value: Any) -> list[float]:
    """In text, a comma parts two levels, unless semicolons do."""
    if not isinstance(value, Iterable) or isinstance(value, str):
        value = re.split(";" if ";" in str(value) else r"[,\s]+", str(value).strip("[] "))
    levels = [cells.decibels(key, str(level).strip()) for level in value]
    radios.levels_dbm(None, levels)
    return levels


def _exponent(key: str, value: Any) -> float:
    exponent = cells.number(key, str(value))
    if not 0 < exponent <= 10:
        raise InputError(f"{key} is {exponent:g}, but must be above 0 and at most 10")
    return exponent


def _fading(key: str, value: Any) -> float:
    spread_db, (most, rule) = cells.decibels(key, str(value)), checks.BY_PAIR[key]
    if not 0 <= spread_db <= most:
        raise InputError(f"{key} is {spread_db:g}, but must be {rule}")
    return spread_db


def _reliability(key: str, value: Any) -> float:
    text = str(value).strip()
    return checks.reliability(cells.number(key, text.removesuffix("%")) / (100 if text.endswith("%") else 1))


def _tree(key: str, value: Any) -> str:
    check_choice(key, str(value).lower(), trees.KINDS)
    return str(value).lower()


def _switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{key} must be true or false, not {cells.shown(value)}")
    return value


def _encoding(key: str, value: Any) -> str:
    try:
        b"a\0\0\0".decode(value)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{key} is {cells.shown(value)}, not a known one such as cp1252") from None
    return str(value)


_PARSERS: dict[str, Callable[[str, Any], Any]] = dict.fromkeys(FILES, as_path) | {
    "sink": _node,
    "channels": _channels,
    "symmetric": _switch,
    "radio": _radio,
    "max_channels": lambda key, value: checks.whole(key, value, 1),
    "power_levels_dbm": _levels,
    "path_loss_exponent": _exponent,
    "encoding": _encoding,
    "reliability": _reliability,
    "fading_db": _fading,
    "tree": _tree,
}
