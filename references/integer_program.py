"""The optimum of a small network, by an integer program over every feasible set of links on every channel.

It shares no code with the library: the sets come from `brute_force`, and SciPy solves the program.
"""

import numpy as np
from scipy import optimize

import dcp_alloc as da
from references import brute_force


class IntegerProgram:
    """Its variables are a choice of each set, of each link's number of channels, and one free variable t.

    Each attribute is a matrix or a vector that gives a quantity from the variables.

    Attributes:
        mw: (links, channels, variables).
        channels: (links, variables).
    """

    def __init__(self, network: da.Network) -> None:
        links, channels = network.shape
        sets = [(s, *found) for s in range(channels) for found in brute_force.channel_sets(network, s)[1:]]
        size = len(sets) + links * channels + 1
        self.mw = np.zeros((links, channels, size))
        for column, (s, members, power_mw) in enumerate(sets):
            self.mw[list(members), s, column] = power_mw
        self.channels = (self.mw > 0).sum(axis=1)
        self.t = np.eye(1, size, size - 1)[0]

        has_count = np.zeros((links, channels, size))  # the link has 1, 2, ... channels
        has_count.reshape(-1, size)[:, len(sets) : -1] = np.eye(links * channels)
        counts = np.arange(1, channels + 1)
        self.served_weight = network.weight @ has_count.sum(axis=1)
        self.fairness = network.weight @ (np.log(counts) @ has_count)

        self._constraints: list[optimize.LinearConstraint] = []
        self.require((self.mw > 0).any(axis=0), at_most=1)
        self.require(has_count.sum(axis=1), at_most=1)
        self.require(self.channels - counts @ has_count, at_least=0, at_most=0)
        by_sender = network.sender == np.arange(len(network.nodes))[:, None]
        self.require(by_sender @ self.mw.sum(axis=1) / 10 ** (network.max_power_dbm[:, None] / 10), at_most=1)

    def require(self, rows: np.ndarray, *, at_least: float = -np.inf, at_most: float = np.inf) -> None:
        self._constraints.append(optimize.LinearConstraint(rows, at_least, at_most))

    def maximise(self, objective: np.ndarray) -> float:
        """The optimum, which later calls must keep."""
        bounds = optimize.Bounds(0, np.where(self.t, np.inf, 1))
        found = optimize.milp(
            -objective,
            constraints=self._constraints,
            integrality=1 - self.t,
            bounds=bounds,
            options={"mip_rel_gap": 1e-6},
        )
        assert found.success, found.message
        self.require(objective, at_least=-found.fun - 1e-6)
        return float(-found.fun)
