"""The gain files of the simulators TOSSIM and Castalia. Neither names a channel."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from dcp_alloc.formats import cells
from dcp_alloc.formats.survey import Collector, Survey
from dcp_alloc.formats.table import Source
from dcp_alloc.formats.text import fault
from dcp_alloc.model.errors import InputError

_TOSSIM = re.compile(
    r"(gain\s+)?[^\s,;]+\s+[^\s,;]+\s+[-+\u2212]?[0-9.]\S*|noise\s+\S+\s+\S+\s+\S+", re.IGNORECASE
)
_CASTALIA = re.compile(r"[^>:]+>[^>:]+:[^>]+")


def is_tossim(source: Source) -> bool:
    return _mostly(source, _TOSSIM)


def is_castalia(source: Source) -> bool:
    return _mostly(source, _CASTALIA)


def read_tossim(source: Source) -> Survey:
    """Lines of `gain SRC DST DB`, `SRC DST DB` or `noise NODE FLOOR_DBM SPREAD`."""
    collector, noise_dbm = Collector(source.path), {}
    for line, text in _statements(source):
        try:
            match text.split():
                case [word, node, floor, _] if word.lower() == "noise":
                    noise_dbm[cells.node("node", node)] = cells.decibels("noise_dbm", floor)
                case [word, tx, rx, gain] if word.lower() == "gain":
                    collector.add(tx, rx, "", cells.decibels("gain_db", gain))
                case [tx, rx, gain] if tx.lower() not in ("gain", "noise"):
                    collector.add(tx, rx, "", cells.decibels("gain_db", gain))
                case _:
                    raise InputError(
                        f"{cells.shown(text)} is neither `gain SRC DST DB` nor `noise NODE DBM SPREAD`"
                    )
        except InputError as error:
            raise fault(source.path, line, str(error)) from None
    return replace(collector.survey("gain_db"), noise_dbm=noise_dbm)


def read_castalia(source: Source) -> Survey:
    """Lines of `TX>RX:LOSS,RX:LOSS`. A later value replaces an earlier one."""
    collector = Collector(source.path)
    latest: dict[tuple[str, str], float] = {}
    for line, text in _statements(source):
        tx, _, heard = (part.strip() for part in text.partition(">"))
        try:
            for entry in heard.rstrip(", ").split(","):
                rx, colon, loss = (part.strip() for part in entry.rpartition(":"))
                if not colon:
                    raise InputError(f"{cells.shown(entry or text)} does not fit `TX>RX:LOSS,RX:LOSS`")
                collector.node("tx", tx), collector.node("rx", rx)
                latest[tx, rx] = cells.decibels("loss_db", loss)
        except InputError as error:
            raise fault(source.path, line, str(error)) from None
    for (tx, rx), loss_db in latest.items():
        collector.add(tx, rx, "", -loss_db)
    return collector.survey("loss_db")


def _statements(source: Source) -> Iterator[tuple[int, str]]:
    for line, text in enumerate(source.lines(), 1):
        if statement := text.partition("#")[0].strip():
            yield line, statement


def _mostly(source: Source, pattern: re.Pattern[str]) -> bool:
    """Half is enough, so that a bad line is reported as such, and not as an unknown format."""
    fits = [bool(pattern.fullmatch(text[:2000])) for _, text in islice(_statements(source), 20)]
    return any(fits) and 2 * sum(fits) >= len(fits)
