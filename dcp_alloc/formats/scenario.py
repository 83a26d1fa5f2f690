"""The scenario: its TOML file, and how flags and arguments override it."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dcp_alloc.formats import positions, values
from dcp_alloc.formats.corrections import READ_AS, Corrections
from dcp_alloc.formats.keys import FILES, KEYS, MUTUALLY_EXCLUSIVE, parse
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import PathLike, fault, warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.support.errors import InputError

_ASSIGNMENT = re.compile(r"""[ \t]*["']?(\w+)["']?[ \t]*=""")


class Scenario:
    """Checked values for the keys that were given, and where each came from.

    It records which keys are asked for, so that it can tell of defaults, and of keys with no effect.
    """

    def __init__(self, path: PathLike, overrides: Mapping[str, Any]) -> None:
        self.path = path
        self.values: dict[str, Any] = {}
        self._lines: dict[str, int | None] = {}
        given = {key: parse(key, value) for key, value in overrides.items() if value is not None}
        source = Source(values.path("the input", path), given.get("encoding"))
        self._sources: dict[str, Source] = {}
        self._used = {"encoding"}
        self.defaults: dict[str, float] = {}
        if not source.is_npy and _is_scenario(source):
            self._load(source)
        else:
            key = "positions" if "link_rows" not in given and positions.recognises(source) else "gains"
            self.values = dict.fromkeys({key, *(source.sheet.roles if source.sheet else ())}, Path(path))
            if key not in given:
                self._sources[key] = source
        for key in given:
            self._lines.pop(key, None)
        for exclusive in MUTUALLY_EXCLUSIVE:
            if not given.keys().isdisjoint(exclusive):
                self.values = {key: value for key, value in self.values.items() if key not in exclusive}
        self.values |= given

        if "gains" not in self.values and "positions" not in self.values:
            raise fault(path, None, 'the scenario has no gains: add a line such as gains = "gains.csv"')
        for first, second in MUTUALLY_EXCLUSIVE:
            if first in self.values and second in self.values:
                raise self.fault(second, f"give {first} or {second}, not both")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def get(self, key: str, otherwise: Any = None) -> Any:
        """The value of a key that is about to take effect."""
        self._used.add(key)
        return self.values.get(key, otherwise)

    @property
    def corrections(self) -> Corrections:
        return READ_AS[0.2 if self.get("legacy_reading") else self.get("read_as")]

    def level(self, key: str) -> float:
        """A number, or its default."""
        if key not in self:
            self.defaults[key] = KEYS[key].default or 0.0
        return float(self.get(key, KEYS[key].default))

    def open(self, key: str) -> Source:
        """The file that `key` names."""
        path = self.get(key)
        if key in self._lines and (not os.path.exists(path) or os.path.isdir(path)):
            raise self.fault(key, f"the {key} file {path} does not exist")
        if key not in self._sources:
            self._sources[key] = Source(path, self.values.get("encoding"), key)
        self._sources[key].corrections = self.corrections
        self._sources[key].columns = self.get("columns", {}) if key == "gains" else {}
        return self._sources[key]

    def notes(self) -> list[str]:
        """The defaults that were used, what the files' readers tell, and the keys that had no effect."""
        used = ", ".join(f"{key} = {value:g}" for key, value in sorted(self.defaults.items()))
        notes = [f"defaults used: {used}"] if used else []
        notes += [note for source in self._sources.values() for note in source.notes]
        if idle := [key for key in self.values if key not in self._used]:
            notes.append(f"keys that had no effect: {', '.join(idle)}")
        for key in (key for key in idle if KEYS[key].needs):
            warn(self.path, self._lines.get(key), f"{key} has no effect: it needs {KEYS[key].needs}")
        return list(dict.fromkeys(notes))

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
                self.values[key] = parse(key, value)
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
