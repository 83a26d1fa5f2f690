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
from dcp_alloc.formats.table import Source
from dcp_alloc.formats.text import PathLike, fault
from dcp_alloc.model import checks
from dcp_alloc.model.errors import InputError, suggest


@dataclass(frozen=True, kw_only=True)
class Keys:
    """The keys of a scenario. Each is also a flag and an argument of `read`.

    Parameters
    ----------
    gains
        A gains table or a trace.
    links
        A links table.
    sink
        In place of links: a node, or auto. Each node sends to its parent in a tree toward it.
    previous
        The last plan.
    channels
        The idle channels, such as 11-14,20. Default: all in the gains.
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
    encoding: str | None = None


KEYS = tuple(field.name for field in fields(Keys))
FILES = ("gains", "links", "previous")
_ASSIGNMENT = re.compile(r"""[ \t]*["']?(\w+)["']?[ \t]*=""")


class Scenario:
    """Checked values for the keys that were given, and where each came from."""

    def __init__(self, path: PathLike, overrides: Mapping[str, Any]) -> None:
        self.path = path
        self.values: dict[str, Any] = {}
        self._lines: dict[str, int | None] = {}
        given = {key: _parse(key, value) for key, value in overrides.items() if value is not None}
        source = Source(path, given.get("encoding"))
        self._sources: dict[str, Source] = {}
        if _is_scenario(source):
            self._load(source)
        else:
            self.values["gains"] = Path(path)
            self._sources[str(Path(path))] = source
        for key in given:
            self._lines.pop(key, None)
        if "links" in given or "sink" in given:  # either flag replaces both keys
            self.values.pop("links", None)
            self.values.pop("sink", None)
        self.values |= given

        if "gains" not in self.values:
            raise fault(path, None, 'the scenario has no gains: add a line such as gains = "gains.csv"')
        if "links" in self.values and "sink" in self.values:
            raise self.fault("sink", "give links or sink, not both")

    def open(self, key: str) -> Source:
        """The file that `key` names."""
        path = self.values[key]
        if key in self._lines and not os.path.exists(path):
            raise self.fault(key, f"the {key} file {path} does not exist")
        return self._sources.get(str(path)) or Source(path, self.values.get("encoding"))

    def fault(self, key: str, cause: str) -> InputError:
        """The error for a key, at its line if the file gave it."""
        return fault(self.path, self._lines.get(key), cause)

    def _load(self, source: Source) -> None:
        try:
            table = tomllib.loads(source.text)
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
        raise InputError(f"{cells.shown(key)} is not a scenario key{suggest(key.lower(), KEYS)}")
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
    "encoding": _encoding,
}
