"""The objectives and other measures of a plan. `use` is a (links, channels) mask, or the relaxed x."""

import math
from typing import NamedTuple

import numpy as np

from dcp_alloc.model.network import Network, has_target
from dcp_alloc.support.arrays import Floats, Mask


class Score(NamedTuple):
    """The paper's measures of a plan."""

    served_weight: float
    fairness: float
    kept: int


def served_weight(network: Network, use: Mask) -> float:
    """Admission: the total weight of links with a target and at least one channel."""
    return math.fsum(network.weight[use.any(axis=1) & has_target(network)])


def fairness(network: Network, use: Mask | Floats) -> float:
    """f1, (2), weighted proportional fairness: the sum of weight × ln(channels), over served links."""
    counts = use.sum(axis=1)
    return math.fsum(network.weight[counts > 0] * np.log(counts[counts > 0]))


def kept(network: Network, use: Mask | Floats) -> float:
    """f2, (3), retained assignments: pairs of sender and channel that the previous plan also had."""
    return float(use[network.held].sum())


def score(network: Network, use: Mask) -> Score:
    return Score(served_weight(network, use), fairness(network, use), int(kept(network, use)))


def previous_pairs(network: Network) -> int:
    """Previous pairs of senders that still have a link. Each is either kept or a handoff."""
    senders = {link.tx for link in network.links}
    return sum(tx in senders for tx, _ in network.previous)


def fairness_index(network: Network, use: Mask | Floats) -> float:
    """(21): Jain's index of channels per unit of weight, over all links; 0 for an empty plan."""
    share = use.sum(axis=1) * (network.weight.min() / network.weight)
    return float(share.sum() ** 2 / (len(share) * (share**2).sum())) if share.any() else 0.0


def utilization(network: Network, use: Mask | Floats) -> float:
    """(22): the mean number of links on a channel."""
    return float(use.sum() / len(network.channels))


def mean_channels(served_weight: float, fairness: float) -> float:
    """The weighted geometric mean of channels a served link."""
    return math.exp(fairness / served_weight) if served_weight else 0.0


def gap(score: Score, fairness_bound: float) -> float:
    """The shortfall from the bound in the weighted geometric mean of channels a link."""
    if score.served_weight == 0:
        return 0.0 if fairness_bound <= 0 else 1.0
    return max(0.0, -math.expm1((score.fairness - fairness_bound) / score.served_weight))


def relative_gap(objective: float, bound: float) -> float:
    """Their distance, over the greater of their magnitudes."""
    if not math.isfinite(bound - objective):
        return 1.0
    return abs(bound - objective) / max(abs(bound), abs(objective)) if bound != objective else 0.0
