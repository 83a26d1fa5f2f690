"""What is known of the site apart from gains: where the nodes stand, and the noise that they hear."""

from collections.abc import Collection, Sequence

import numpy as np

from dcp_alloc.formats import cells
from dcp_alloc.formats.survey import Survey
from dcp_alloc.formats.table import Source, Table
from dcp_alloc.formats.text import PathLike, fault
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.errors import InputError, suggest
from dcp_alloc.model.generate import distances_m, path_gain_db
from dcp_alloc.model.limits import MAX_LINKS

POSITION = ("node", "x_m", "y_m")
MAX_METRES = 1e9

# dBm by receiver and channel. None stands for all.
Noise = dict[tuple[str | None, int | None], float]


def read_positions(source: Source) -> dict[str, list[float]]:
    """Each node's x, y and z."""
    table = Table(source, POSITION, ("z_m",))
    positions = {}
    with table.blame():
        for name, x, y, z in table.rows(*POSITION, "z_m"):
            node = cells.node("node", name)
            if node in positions:
                raise InputError(f"the node {node!r} is listed twice")
            given = zip("xyz", (x, y, z or "0"), strict=True)
            positions[node] = [table.plain_number(axis, text, "m") for axis, text in given]
            if max(map(abs, positions[node])) > MAX_METRES:
                raise InputError(f"the node {node!r} is more than {MAX_METRES:g} m from the origin")
    return positions


def modelled_survey(
    path: PathLike, positions: dict[str, list[float]], loss_at_1m_db: float, exponent: float
) -> Survey:
    """The gains of a log-distance model, the same on every channel."""
    if not 2 <= len(positions) <= 2 * MAX_LINKS:
        raise fault(
            path, None, f"gains can be modelled for 2 to {2 * MAX_LINKS:,} nodes, not {len(positions):,}"
        )
    gain_db = path_gain_db(distances_m(np.array(list(positions.values()))), -loss_at_1m_db, exponent)
    tx, rx = np.nonzero(~np.eye(len(positions), dtype=np.bool_))
    note = f"gains are modelled, not measured: {loss_at_1m_db:g} dB of loss at 1 m, exponent {exponent:g}"
    return Survey(
        path, list(positions), [()], tx, rx, np.zeros_like(tx), gain_db[tx, rx], "gain_db", note=note
    )


def read_noise(source: Source, known: Collection[str]) -> Noise:
    table = Table(source, ("noise_dbm",), ("rx", "node", "channel"))
    noise: Noise = {}
    lines: dict[tuple[str | None, int | None], int] = {}
    with table.blame():
        if not any(name in table for name in ("rx", "node", "channel")):
            raise InputError("a noise table needs the column rx, or channel, or both")
        for rx, other, band, text in table.rows("rx", "node", "channel", "noise_dbm"):
            node = cells.node("rx", rx or other) if rx or other else None
            if node is not None and node not in known:
                raise InputError(f"the node {node!r} is not in the gains{suggest(node, known)}")
            for channel in cells.band(band) or (None,):
                noise[node, channel] = cells.decibels("noise_dbm", text)
                if lines.setdefault((node, channel), table.line) != table.line:
                    raise InputError(f"line {lines[node, channel]} already gives this noise")
    if not noise:
        raise fault(source.path, None, "there is no noise below the header")
    return noise


def noise_dbm(noise: Noise, nodes: Sequence[str], channels: Sequence[int]) -> Floats:
    """(nodes, channels), NaN where the table is silent. The most specific row wins.

    A row for a receiver and one for a channel both apply where they cross, and there the louder counts.
    """
    table = np.array([[noise.get((n, c), np.nan) for c in (None, *channels)] for n in (None, *nodes)])
    general, either, both = table[0, 0], np.fmax(table[1:, :1], table[:1, 1:]), table[1:, 1:]
    return np.where(np.isnan(both), np.where(np.isnan(either), general, either), both)
