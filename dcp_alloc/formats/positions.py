"""The positions table: in metres, or in degrees of latitude and longitude."""

import numpy as np

from dcp_alloc.formats.tables import cells
from dcp_alloc.formats.tables.files import warn
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.formats.tables.table import Table
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError

IN_METRES = ("node", "x_m", "y_m")
IN_DEGREES = ("node", "longitude", "latitude")
MAX_METRES = 1e9
EARTH_RADIUS_M = 6_371_000.0


def recognises(source: Source) -> bool:
    return any(map(source.has_header, (IN_METRES, IN_DEGREES))) and not source.has_header(("tx", "rx"))


def read_positions(source: Source) -> dict[str, list[float]]:
    """Each node's x, y and z, in metres."""
    on_the_globe = source.has_header(IN_DEGREES) and not source.has_header(IN_METRES)
    columns = (*IN_DEGREES, "altitude_m") if on_the_globe else (*IN_METRES, "z_m")
    limits = (180.0, 90.0, MAX_METRES) if on_the_globe else (MAX_METRES,) * 3
    table = Table(source, columns[:3], columns[3:])
    positions = dict[str, list[float]]()
    with table.blame():
        for name, x, y, z in table.rows(*columns):
            if (node := cells.node("node", name)) in positions:
                raise InputError(f"the node {node!r} is listed twice")
            positions[node] = []
            for column, text, most in zip(columns[1:], (x, y, z or "0"), limits, strict=True):
                axis = column.removesuffix("_m")
                value = (
                    table.plain_number(axis, text, "m")
                    if most > 180
                    else cells.number(axis, text.rstrip("°"))
                )
                if abs(value) > most:
                    raise InputError(f"{axis} is {value:g}, but must be between -{most:g} and {most:g}")
                positions[node].append(value)
    at = np.array(list(positions.values())).reshape(-1, 3)
    if len(at) > 2 and cells.TOTAL.fullmatch(node) and _sums_up(at):
        source.note(f"the row of totals was left out: {positions.popitem()[0]}")
        at = at[:-1]
    if on_the_globe and positions:
        source.note(f"degrees were converted to metres east and north of {next(iter(positions))}")
        return dict(zip(positions, _flattened(at).tolist(), strict=True))
    if len(at) > 1 and abs(at[:, :2]).max() <= 180 and 0 < np.ptp(at[:, :2], axis=0).max() < 0.5:
        warning = "all nodes are within half a metre. If x and y are degrees, call the columns lon and lat"
        warn(source.path, None, f"{warning}; if they are km, give metres")
    return positions


def _sums_up(at: Floats) -> bool:
    """The last row is the sum or the mean of the others."""
    return any(np.allclose(at[-1], of(at[:-1], axis=0), rtol=0.01) for of in (np.sum, np.mean))


def _flattened(at: Floats) -> Floats:
    """A plane that touches the Earth at the site, which is true to 0.5% over some tens of km."""
    east, north = np.radians((at[:, :2] - at[0, :2] + 180) % 360 - 180).T
    parallel = np.cos(np.radians(at[:, 1].mean()))
    return np.column_stack([EARTH_RADIUS_M * parallel * east, EARTH_RADIUS_M * north, at[:, 2]])
