"""What the enumeration of every plan says."""

import pytest

from dcp_alloc.exact.lagrangian import Measure
from references import brute_force


class Truth:
    def __init__(self, network):
        self.scores = brute_force.scores(network)
        self.slack = 1e-6 * network.weight.sum()

    def most(self, measure, served=0.0, kept=0):
        return max(s[measure] for s in self.scores if s[0] >= served - self.slack / 1e4 and s[2] >= kept)

    def front(self):
        served = self.most(Measure.SERVED_WEIGHT)
        fairness = [
            self.most(Measure.FAIRNESS, served, kept) for kept in range(self.most(Measure.KEPT, served) + 1)
        ]
        following = [*fairness[1:], -1e9]
        return [
            (f, k)
            for k, (f, g) in enumerate(zip(fairness, following, strict=True))
            if f > g + self.slack / 1e4
        ]

    def near(self, value):
        return pytest.approx(value, abs=self.slack)
