"""The nodes of a log that have fallen silent: they neither send nor hear any more, while others go on."""

from datetime import UTC, datetime, timedelta

import numpy as np

from dcp_alloc.formats.surveys.survey import Survey

# A silence must last this many of the node's usual intervals, and this share of the whole log.
MIN_INTERVALS = 6.0
MIN_SHARE = 0.1
# Times from here on are dates, and earlier ones count from the start of a run.
FIRST_DATE = 6e8


def last_heard(survey: Survey) -> dict[str, float]:
    """When each silent node was last heard of, in seconds.

    Some pair must have been measured before that, and long after. So where nodes merely take turns, as when a
    surveyor carries one from place to place, none is silent.
    """
    seconds = survey.span if survey.seconds is None else survey.seconds
    if seconds is None:
        return {}
    rows = np.flatnonzero(np.isfinite(survey.level_db))
    nodes = len(survey.nodes)
    key = (survey.tx[rows] * nodes + survey.rx[rows]) * len(survey.bands) + survey.band[rows]
    keys, series, count = np.unique(key, return_inverse=True, return_counts=True)
    first, last = np.full((2, len(keys)), np.nan)
    np.fmin.at(first, series, seconds[rows])
    np.fmax.at(last, series, seconds[rows])
    if not (repeated := last > first).any():
        return {}
    interval = (last - first) / np.maximum(count - 1, 1)
    usual_interval = np.median(interval[repeated])
    duration = np.nanmax(last) - np.nanmin(first)

    tx, rx = np.divmod(keys // len(survey.bands), nodes)
    node_last = np.full(nodes, np.nan)
    for end in (tx, rx):
        np.fmax.at(node_last, end, last)
    silent = {}
    for node in np.flatnonzero(node_last <= np.nanmax(last) - MIN_SHARE * duration):
        own = np.flatnonzero(((tx == node) | (rx == node)) & repeated)
        its_interval = interval[own[count[own].argmax()]] if len(own) else usual_interval
        silence = max(MIN_INTERVALS * its_interval, MIN_SHARE * duration)
        if ((first <= node_last[node]) & (last >= node_last[node] + silence)).any():
            silent[survey.nodes[node]] = float(node_last[node])
    return silent


def shown_time(seconds: float) -> str:
    if seconds < FIRST_DATE:
        return f"at {seconds:g} s"
    return f"on {datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(seconds, 2e11)):%Y-%m-%d %H:%M} UTC"
