"""K7 connectivity traces, as Mercator, the 6TiSCH simulator and TSCH-Sim write them."""

import json
import math
from dataclasses import replace

from dcp_alloc.formats import cells
from dcp_alloc.formats.survey import Collector, Survey
from dcp_alloc.formats.table import Source, Table
from dcp_alloc.formats.text import fault
from dcp_alloc.model.errors import InputError

# The radio decodes down to here, so a pair that was never heard can still be this strong.
SENSITIVITY_DBM = -101.0
NOTHING = ("", "none", "null", "nan")


def recognises(source: Source) -> bool:
    return source.text[:1000].lstrip().startswith("{")


def read(source: Source, timed: bool | None) -> Survey:
    """The header's node count and channels are often wrong, so only its `txpower` is used."""
    txpower = _txpower(source)
    table = Table(
        source, ("tx", "rx", "rssi_dbm", *["time"] * bool(timed)), ("channel", *["time"] * (timed is None))
    )
    collector = Collector(source.path, timed if "time" in table else False)
    with table.blame():
        for tx, rx, channel, rssi, time in table.rows("tx", "rx", "channel", "rssi_dbm", "time"):
            if tx.lower() in NOTHING or rx.lower() in NOTHING:  # "all neighbours" gives no gain
                continue
            level = -math.inf if rssi.lower() in NOTHING else cells.decibels("rssi_dbm", rssi)
            collector.add(tx, rx, "" if channel.lower() in NOTHING else channel, level, time)
    return replace(collector.survey("rssi_dbm"), measured_at_dbm=txpower, floor_dbm=SENSITIVITY_DBM)


def _txpower(source: Source) -> float | None:
    line, text = next((line, text) for line, text in enumerate(source.lines(), 1) if text.strip())
    try:
        txpower = json.loads(text).get("txpower")
        return None if txpower is None else cells.decibels("txpower_dbm", str(txpower))
    except InputError as error:
        raise fault(source.path, line, str(error)) from None
    except (ValueError, RecursionError) as error:
        raise fault(
            source.path, line, f"a K7 trace starts with one line of JSON, and this is not: {error}"
        ) from None
