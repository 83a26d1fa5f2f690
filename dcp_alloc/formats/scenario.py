"""The scenario: its keys, its TOML file, and how flags and arguments override it."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from dcp_alloc.formats import cells
from dcp_alloc.formats.site import POSITION
from dcp_alloc.formats.table import Source
from dcp_alloc.formats.text import PathLike, fault
from dcp_alloc.model import checks, radios
from dcp_alloc.model.errors import InputError, suggest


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


KEYS = tuple(field.name for field in fields(Keys))
FILES = ("gains", "links", "previous", "noise", "positions")
# Only one of each pair can be given, and a flag for either replaces both.
RIVALS = (("links", "sink"), ("radio", "power_levels_dbm"))
_ASSIGNMENT = re.compile(r"""[ \t]*["']?(\w+)["']?[ \t]*=""")


class Scenario:
    """Checked values for the keys that were given, and where each came from."""

    def __init__(self, path: PathLike, overrides: Mapping[str, Any]) -> None:
        self.path = path
        self.values: dict[str, Any] = {}
        self._lines: dict[str, int | None] = {}
        given = {key: _parse(key, value) for key, value in overrides.items() if value is not None}
        source = Source(_path("the input", path), given.get("encoding"))
        self._sources: dict[str, Source] = {}
        if _is_scenario(source):
            self._load(source)
        else:
            key = (
                "positions"
                if source.has_header(POSITION) and not source.has_header(("tx", "rx"))
                else "gains"
            )
            self.values = dict.fromkeys({key, *source.sheets} & set(FILES), Path(path))
            if key not in given:
                self._sources[key] = source
        for key in given:
            self._lines.pop(key, None)
        for rivals in RIVALS:
            if not given.keys().isdisjoint(rivals):
                self.values = {key: value for key, value in self.values.items() if key not in rivals}
        self.values |= given

        if "gains" not in self.values and "positions" not in self.values:
            raise fault(path, None, 'the scenario has no gains: add a line such as gains = "gains.csv"')
        for first, second in RIVALS:
            if first in self.values and second in self.values:
                raise self.fault(second, f"give {first} or {second}, not both")

    def open(self, key: str) -> Source:
        """The file that `key` names."""
        path = self.values[key]
        if key in self._lines and (not os.path.exists(path) or os.path.isdir(path)):
            raise self.fault(key, f"the {key} file {path} does not exist")
        return self._sources.pop(key, None) or Source(path, self.values.get("encoding"), key)

    def fault(self, key: str, cause: str) -> InputError:
        """The error for a key, at its line if the file gave it."""
        return fault(self.path, self._lines.get(key), cause)

    def _load(self, source: Source) -> None:
        text = source.text
        try:
            table = tomllib.loads(text)
            repr(table)  # fails here for a number that is too long to show in a message
        except (ValueError, RecursionError) as error:
            raise _toml_fault(source, error) from None
        lines = {
            match[1]: n for n, line in enumerate(source.lines(), 1) if (match := _ASSIGNMENT.match(line))
        }
        for key, value in table.items():
            self._lines[key] = lines.get(key)
            try:
                self.values[key] = _parse(key, value)
            except InputError as error:
                raise self.fault(key, str(error)) from None
            if key in FILES:
                self.values[key] = _beside(Path(source.path), str(self.values[key]))


def _is_scenario(source: Source) -> bool:
    if Path(source.path).suffix.lower() == ".toml":
        return True
    first = next((line for line in source.lines() if line.strip() and not line.lstrip().startswith("#")), "")
    return bool((match := _ASSIGNMENT.match(first)) and match[1] in KEYS)


def _beside(scenario: Path, path: str) -> Path:
    """A path in a scenario is relative to it, and may have been typed on Windows."""
    exact = scenario.parent / path
    return exact if os.path.exists(exact) else scenario.parent / path.replace("\\", "/")


def _toml_fault(source: Source, error: Exception) -> InputError:
    place = re.search(r" \(at line (\d+), column \d+\)| \(at end of document\)", str(error))
    lines = source.text.split("\n")
    line = int(place[1]) if place and place[1] else len(lines)
    text = lines[line - 1]
    hints = {
        "[\u2212\u2013\u2014]": "type the minus as -",
        "[\u201c\u201d\u201e\u2018\u2019]": "use straight quotes",
        r"\\": "write paths with /",
        r"= *-?[0-9]+,[0-9]+ *$": "use a decimal point, or quotes around a list",
        r"= *[^\s\"'\[]": "text needs quotes",
    }
    hint = next((f"; {advice}" for pattern, advice in hints.items() if re.search(pattern, text)), "")
    cause = str(error).replace(place[0], "") if place else str(error)
    return fault(source.path, line, f"{cells.shown(text.strip())} is not valid TOML ({cause}){hint}")


def _parse(key: str, value: Any) -> Any:
    if key not in KEYS:
        raise InputError(f"{cells.shown(key)} is not a scenario key{suggest(key, KEYS)}")
    if key == "noise" and re.fullmatch(r"[-0-9.]+", str(value)):
        raise InputError("noise names a table; for one number, did you mean 'noise_dbm'?")
    return _PARSERS[key](key, value) if key in _PARSERS else _level(key, value)


def _level(key: str, value: Any) -> float:
    if key == "unheard_gain_db" and str(value) == "-inf":
        return float("-inf")
    return cells.decibels(key, str(value))


def _path(key: str, value: Any) -> Path:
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


_PARSERS: dict[str, Callable[[str, Any], Any]] = dict.fromkeys(FILES, _path) | {
    "sink": _node,
    "channels": _channels,
    "symmetric": _switch,
    "radio": _radio,
    "max_channels": lambda key, value: checks.whole(key, value, 1),
    "power_levels_dbm": _levels,
    "path_loss_exponent": _exponent,
    "encoding": _encoding,
}
