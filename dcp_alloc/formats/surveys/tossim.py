"""TOSSIM's gain files: lines of `gain SRC DST DB`, `SRC DST DB` or `noise NODE FLOOR_DBM STD_DB`."""

import re

from dcp_alloc.formats.surveys.collector import Collector
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.support.errors import InputError

_LINE = re.compile(
    r"(gain\s+)?[^\s,;]+\s+[^\s,;]+\s+[-+\u2212]?[0-9.]\S*|noise\s+\S+\s+\S+\s+\S+", re.IGNORECASE
)


def recognises(source: Source) -> bool:
    return source.mostly(_LINE)


def read(source: Source) -> Survey:
    collector = Collector(source)
    noise_dbm = {}
    bare = True
    for line, text in source.statements():
        try:
            match text.split():
                case [word, node, floor, _] if word.lower() == "noise":
                    noise_dbm[cells.node("node", node)] = cells.decibels("noise_dbm", floor)
                    bare = False
                case [word, tx, rx, gain] if word.lower() == "gain":
                    collector.add(line, tx, rx, "", collector.stated_level("gain_db", gain))
                    bare = False
                case [tx, rx, gain] if tx.lower() not in ("gain", "noise"):
                    collector.add(line, tx, rx, "", collector.stated_level("gain_db", gain))
                case _:
                    raise InputError(
                        f"{cells.shown(text)} is neither `gain SRC DST DB` nor `noise NODE DBM STD_DB`"
                    )
        except InputError as error:
            raise fault(source.path, line, str(error)) from None
    survey = collector.survey("gain_db", measured=False, noise_dbm=noise_dbm)
    if bare and (warning := _not_gains(survey)):
        remedy = "Positions need a header, `node x y`; losses need one too, `tx rx loss_db`"
        raise fault(
            source.path, None, f"three columns with no header are read as gains, but {warning}. {remedy}"
        )
    return survey


def _not_gains(survey: Survey) -> str | None:
    """A file of `NODE X Y` has the same shape."""
    if (survey.level_db >= 0).all():
        return "no value is negative"
    once = len(set(survey.tx.tolist())) == len(survey.tx)
    coordinates = any(
        re.fullmatch(r"-[0-9.]+|[0-9]*\.[0-9]+", survey.nodes[rx]) for rx in set(survey.rx.tolist())
    )
    return "these look like coordinates" if once and (coordinates or (survey.level_db >= 0).any()) else None
