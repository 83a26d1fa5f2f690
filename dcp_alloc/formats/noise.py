"""The noise table."""

from collections.abc import Sequence

import numpy as np

from dcp_alloc.formats.names import Names
from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError

# dBm by receiver and channel. None stands for all.
Noise = dict[tuple[str | None, int | None], float]


def read_noise(source: Source, names: Names) -> Noise:
    table = Table(source, ("noise_dbm",), ("rx", "node", "channel"))
    noise: Noise = {}
    lines: dict[tuple[str | None, int | None], int] = {}
    with table.blame():
        if not any(name in table for name in ("rx", "node", "channel")):
            raise InputError("a noise table needs the column rx, or channel, or both")
        for rx, other, band, text in table.rows("rx", "node", "channel", "noise_dbm"):
            node = names.known("the node", cells.node("rx", rx or other)) if rx or other else None
            for channel in cells.band(band) or (None,):
                noise[node, channel] = cells.decibels("noise_dbm", text)
                if lines.setdefault((node, channel), table.line) != table.line:
                    raise InputError(f"line {lines[node, channel]} already gives this noise")
    if not noise:
        raise fault(source.path, None, "there is no noise below the header")
    return noise


def noise_dbm(noise: Noise, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
    """(nodes, channels), NaN where the table is silent. The most specific row wins.

    A row for a receiver and one for a channel both apply where they cross, and there the higher counts.
    """
    table = np.array([[noise.get((n, c), np.nan) for c in (None, *channels)] for n in (None, *nodes)])
    general = table[0, 0]
    either = np.fmax(table[1:, :1], table[:1, 1:])
    both = table[1:, 1:]
    return np.where(np.isnan(both), np.where(np.isnan(either), general, either), both)
