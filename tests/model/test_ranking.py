import numpy as np
import pytest

from dcp_alloc.model.feasibility import Scaled, least_powers
from dcp_alloc.model.ranking import Archive
from dcp_alloc.results.unserved import explain
from dcp_alloc.support.clock import Clock
from tests import networks


def split(first):
    """The relay with `first` channels for a, and the rest for b."""
    own = np.arange(4) < first
    return np.array([own, ~own])


@pytest.mark.parametrize(
    ("tradeoff", "kept"), [((1, 0), 2), ((1, 0.01), 2), ((1, 1), 3), ((0.01, 1), 4), ((0, 1), 4)]
)
def test_served_weight_comes_first_and_then_the_tradeoff(tradeoff, kept):
    archive = Archive(Scaled.of(networks.relay()))
    for first in range(5):  # 0 is the fairest of all, but leaves a out
        archive.add(split(first))
    assert archive.best(tradeoff).score[::2] == (4, kept)


@pytest.mark.parametrize(
    ("network", "use", "reason"),
    [
        (networks.clash(), [[0], [1]], "crowded out by c → d"),
        (networks.clash(2), [[0, 0], [1, 1]], "lost in rounding"),
        (networks.tight_budget(), [[1, 1, 0, 0], [0] * 4], "out of range by 30 dB"),
        (networks.build({"ab": -60}, "ab cd"), [[1], [0]], "out of range: not heard on any idle channel"),
        # One budget cannot pay for both links, though there is a free channel.
        (networks.build({"ab": -89, "ac": -89}, "ab ac", 2), [[1, 0], [0, 0]], "crowded out by a → b"),
    ],
)
def test_a_link_that_is_left_out_gets_its_reason(network, use, reason):
    scaled = Scaled.of(network)
    [link] = explain(scaled, least_powers(scaled, np.array(use, dtype=bool)), "lost in rounding", Clock())
    assert link.reason == reason
