"""The nodes of a log that have fallen silent: they neither send nor hear any more, while others go on."""

import numpy as np

from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.support.arrays import Floats

# A silence must last this many of the node's mean intervals, this many of the longest that it came back from,
# and this share of the whole log.
MEAN_INTERVALS = 6
LONGEST_INTERVALS = 2
MIN_SHARE = 0.1


def times_by_node(survey: Survey) -> list[Floats]:
    """When each node is known to have sent or heard, in order."""
    seconds = survey.span if survey.seconds is None else survey.seconds
    if seconds is None:
        return []
    rows = np.isfinite(survey.level_db) & np.isfinite(seconds)
    node = np.concatenate([survey.tx[rows], survey.rx[rows]])
    ends = np.cumsum(np.bincount(node, minlength=len(survey.nodes)))
    by_node = np.tile(seconds[rows], 2)[np.argsort(node, kind="stable")]
    return [np.unique(times) for times in np.split(by_node, ends[:-1])]


def last_heard(survey: Survey) -> dict[str, float]:
    """When each silent node was last heard of, in seconds.

    Another pair must have been measured in the node's time, and often afterwards. So where nodes merely take
    turns, as when a surveyor goes from one to the next, none is silent.
    """
    times = {node: each for node, each in enumerate(times_by_node(survey)) if len(each) > 1}
    if not times:
        return {}
    seconds = survey.span if survey.seconds is None else survey.seconds
    assert seconds is not None
    seconds = np.where(np.isfinite(survey.level_db), seconds, np.nan)
    start, end = np.nanmin(seconds), np.nanmax(seconds)
    pair = np.minimum(survey.tx, survey.rx) * len(survey.nodes) + np.maximum(survey.tx, survey.rx)
    silent = {}
    for node, own in times.items():
        gaps = np.diff(own)
        silence = max(MEAN_INTERVALS * gaps.mean(), LONGEST_INTERVALS * gaps.max(), MIN_SHARE * (end - start))
        if own[-1] + silence > end:
            continue
        beside_it = np.isin(pair, pair[(seconds >= own[0]) & (seconds <= own[-1])])
        later = np.unique(seconds[beside_it & (seconds > own[-1])])
        if len(later) >= MEAN_INTERVALS and later[-2] >= own[-1] + silence:  # one stray time proves nothing
            silent[survey.nodes[node]] = float(own[-1])
    return silent
