"""A plan on the sweeps of a survey: how often each of its rows met its target there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dcp_alloc.formats.site import Site
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Assignment, Link
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.model.validation.checks import MAX_DB
from dcp_alloc.model.verify import Verdict, verify, weakest_first
from dcp_alloc.support.arrays import Floats, from_db, to_db


def judged(site: Site, network: Network, plan: Sequence[Assignment]) -> Verdict:
    """The verdict on the survey's mean, which is `network`, with `holds` counted over its sweeps.

    A survey of one sweep whose fading is stated keeps the estimate, which says more.
    """
    verdict = verify(network, plan)
    repeats = site.repeats
    if network.fading_db is not None and not repeats.repeated:
        return verdict
    shares = np.zeros(len(plan))
    for channel in {row.channel for row in plan}:
        rows = [i for i, row in enumerate(plan) if row.channel == channel and abs(row.power_dbm) <= MAX_DB]
        if rows:
            shares[rows] = _held(site, network, [plan[i] for i in rows])
    return replace(verdict, rows=weakest_first(plan, shares), sweeps=repeats.usual)


def _held(site: Site, network: Network, rows: Sequence[Assignment]) -> Floats:
    """The rows share a channel. They need not be links of `network`: a later survey can give another tree."""
    repeats = site.repeats
    channel = rows[0].channel
    nodes, ends = np.unique([row[:2] for row in rows], return_inverse=True)
    tx, rx = ends.reshape(-1, 2).T
    series = repeats.series(nodes.tolist(), channel)
    if site.scenario.get("symmetric"):
        series = np.where(series < 0, series.T, series)
    power_dbm = np.array([row.power_dbm for row in rows])
    noise_mw = from_db(site.noise_dbm(nodes.tolist(), [channel])[rx, 0])
    targets = dict(zip(network.links, network.min_sinr_db, strict=True))

    shares = np.zeros(len(rows))
    for i in np.flatnonzero(series[tx, rx] >= 0).tolist():
        others = (tx != tx[i]) & (tx != rx[i])
        direct = series[tx[i], rx[i]]
        direct_db, cross_db = (
            level - site.sent_dbm for level in repeats.together(direct, series[tx[others], rx[i]])
        )
        cross_db[cross_db == -np.inf] = network.unheard_gain_db
        sinr_db = (
            power_dbm[i] + direct_db - to_db(from_db(cross_db + power_dbm[others]).sum(axis=1) + noise_mw[i])
        )
        target_db = targets.get(Link(*rows[i][:2]), site.scenario.level("min_sinr_db"))
        shares[i] = np.count_nonzero(sinr_db >= target_db - TOLERANCE_DB) / repeats.sweeps[direct]
    return shares
