"""Numbers that are no measurement: a driver's code for "no value", and wild samples."""

import numpy as np

from dcp_alloc.formats.tables.files import PathLike, warn
from dcp_alloc.model.validation.checks import MAX_DB
from dcp_alloc.support.arrays import Floats, Ints, Mask

CODES = (0, -1, 127, -127, 128, -128, 255, -255, -200, 999, -999, -1000, 9999, -9999, 32767, -32768, 65535)

# One of CODES is a code if it lies further than this from every other value in the survey. Gains of 0 dB and
# of -128 dB are ordinary in a model, so there it takes more.
APART_DB = {"rssi_dbm": 15.0, "gain_db": 40.0, "loss_db": 35.0}
# Or if it lies this far from the median of its pair and channel. Any other value is wild from WILD_DB on.
ODD_DB = 20.0
WILD_DB = 40.0
# Any level may be a filler if it comes this often among readings that lie at least this far from it.
MIN_FILLERS = 3
FILLER_DB = 8.0


def screened(path: PathLike, column: str, levels: Floats, series: Ints, lines: Ints) -> Floats:
    """`levels` as they are written, with NaN for those that are dropped. Each kind gets a warning.

    Args:
        series: A number for the pair and channel of each level.
    """
    suspect = np.isin(levels, CODES)
    ordinary = levels[~suspect & ~np.isnan(levels)]
    coded = abs(levels) > MAX_DB
    for code in np.unique(levels[suspect]) if len(ordinary) else ():
        # A lone weak gain does no harm, and may be true.
        faint = column != "rssi_dbm" and (code > 1 if column == "loss_db" else code < -1)
        if not faint and abs(ordinary - code).min() > APART_DB[column]:
            coded |= levels == code
    distance = _from_the_median(np.where(coded, np.nan, levels), series, suspect)
    coded |= suspect & (distance > ODD_DB)
    wild = ~coded & (distance > WILD_DB)
    _warn_of_a_filler(path, column, np.where(coded, np.nan, levels), series, lines)

    for dropped, what in (
        (coded, 'looks like a code for "no value"'),
        (wild, f"is more than {WILD_DB:g} dB from the other measurements of its node pair"),
    ):
        if dropped.any():
            first = dropped.argmax()
            more = dropped.sum() - 1
            others = f", and so do {more:,} more like it" if more else ""
            warn(path, int(lines[first]), f"{levels[first]:g} {what}. It counts as not heard{others}")
    return np.where(coded | wild, np.nan, levels)


def _warn_of_a_filler(path: PathLike, column: str, levels: Floats, series: Ints, lines: Ints) -> None:
    """It is not dropped, since it may be true. The suspects are the two extremes, and the commonest level."""
    values, counts = np.unique(levels[~np.isnan(levels)], return_counts=True)
    if len(values) < 2:
        return
    which = np.unique(series, return_inverse=True)[1]
    for level in dict.fromkeys((values[0], values[-1], values[counts.argmax()])):
        distance = abs(levels - level)
        same, near, far = (
            np.bincount(which, rows)
            for rows in (distance == 0, (distance > 0) & (distance < FILLER_DB), distance >= FILLER_DB)
        )
        # A radio's floor has readings next to it, and a steady link has none that are far away.
        stands_apart = (far > 1) & (4 * near < np.minimum(same, far))
        if same[stands_apart].sum() >= max(MIN_FILLERS, same[near + far > 0].sum() / 4):
            first = np.argmax((distance == 0) & stands_apart[which])
            seen = f"{column} is exactly {level:g} in {same.sum():,.0f} rows, far from the other readings"
            remedy = f"if the logger writes that when it hears nothing, set not_heard (--not-heard {level:g})"
            warn(path, int(lines[first]), f"{seen}, and is taken as measured; {remedy}")
            return


def _from_the_median(levels: Floats, series: Ints, suspect: Mask) -> Floats:
    """How far each level is from the median of its series' ordinary ones; 0 if too few are there to say."""
    distance = np.zeros(len(levels))
    rows = np.flatnonzero(~suspect & ~np.isnan(levels))
    if not len(rows) or (not suspect.any() and np.ptp(levels[rows]) <= WILD_DB):
        return distance
    rows = rows[np.lexsort((levels[rows], series[rows]))]
    keys, start, count = np.unique(series[rows], return_index=True, return_counts=True)
    median = (levels[rows[start + (count - 1) // 2]] + levels[rows[start + count // 2]]) / 2
    at = np.minimum(np.searchsorted(keys, series), len(keys) - 1)
    known = (keys[at] == series) & (suspect | (count[at] > 2)) & ~np.isnan(levels)
    distance[known] = abs(levels - median[at])[known]
    return distance
