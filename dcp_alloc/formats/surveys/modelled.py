"""Gains from positions, where nothing was measured."""

import numpy as np

from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables.files import PathLike, fault
from dcp_alloc.model.radio.propagation import distances_m, path_gain_db
from dcp_alloc.model.validation.limits import MAX_LINKS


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
        path, list(positions), [()], tx, rx, np.zeros_like(tx), gain_db[tx, rx], "gain_db", notes=(note,)
    )
