"""Castalia's path-loss maps: lines of `TX>RX:LOSS,RX:LOSS`. A later value replaces an earlier one."""

import re

from dcp_alloc.formats.surveys.collector import Collector
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.support.errors import InputError

_LINE = re.compile(r"[^>:]+>[^>:]+:[^>]+")


def recognises(source: Source) -> bool:
    return source.mostly(_LINE)


def read(source: Source) -> Survey:
    collector = Collector(source)
    latest: dict[tuple[str, str], tuple[int, float]] = {}
    for line, text in source.statements():
        tx, _, heard = (part.strip() for part in text.partition(">"))
        try:
            for entry in heard.rstrip(", ").split(","):
                rx, colon, loss = (part.strip() for part in entry.rpartition(":"))
                if not colon:
                    raise InputError(f"{cells.shown(entry or text)} does not fit `TX>RX:LOSS,RX:LOSS`")
                collector.node("tx", tx), collector.node("rx", rx)
                latest[tx, rx] = line, collector.stated_level("loss_db", loss)
        except InputError as error:
            raise fault(source.path, line, str(error)) from None
    for (tx, rx), (line, loss_db) in latest.items():
        collector.add(line, tx, rx, "", loss_db)
    return collector.survey("loss_db", measured=False)
