"""The relaxation as a disciplined convex program in β = ln x and γ = ln(power / budget): (9).

Its objective is the AM-GM bound (12), from `amgm`. (13) and (20) are in `base`.
"""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

from dcp_alloc.convex.stepped import SteppedModel
from dcp_alloc.support.arrays import Ints


class Relaxation(SteppedModel):
    """The relaxation in the variables `beta` and `gamma`, with log-sum-exp constraints.

    Variables are vectors over the pairs of link and channel that are in range.

    Args:
        objective: A function of the model that returns `cp.Maximize` or `cp.Minimize`. The default is f1.
        constraints: A function of the model that returns a list of constraints, or a dict that names them.

    Attributes:
        beta: ln x.
        gamma: ln p, where p is the power as a share of the sender's budget.
        link: The index of each pair's link in the network.
        channel: The index of each pair's channel.
    """

    gp = False

    def _declare(self) -> None:
        self.beta = cp.Variable(self.pairs.free_size, name="beta")
        self.gamma = cp.Variable(self.pairs.size, name="gamma")
        self.x = cp.exp(self.beta)
        self.p = cp.exp(self.gamma)

    def _constrain(self) -> Iterator[tuple[str, Ints, cp.Constraint]]:
        pairs = self.pairs
        beta = self.log_use
        gamma = self.gamma
        each = np.arange(pairs.size)
        yield "min_use", each[: pairs.free_size], self.beta >= pairs.floor
        yield "max_use", each[: pairs.free_size], self.beta <= 0
        yield "max_power", each, gamma <= 0

        sent = cp.hstack([beta + gamma, np.zeros(1)])  # ln(x p) of each pair, then of the noise

        # (9) c1, with the factor e^(β_i - γ_i) that all its terms share taken out of the sum.
        for i, j, log_coupling in pairs.interference:
            yield "sinr", i, cp.log_sum_exp(sent[j] + log_coupling, axis=1) <= (gamma - beta)[i]

        # (9) c2.
        for sender, j, log_factor in pairs.budgets:
            yield "budget", sender, cp.log_sum_exp(sent[j] + log_factor, axis=1) <= 0

        # Half duplex, and one link at a time: x_i + x_k <= 1.
        if pairs.exclusions.size:
            yield (
                "half_duplex",
                np.arange(len(pairs.exclusions)),
                cp.log_sum_exp(beta[pairs.exclusions], axis=1) <= 0,
            )

        # Extensions: max_channels, a radio's lowest level, and linear resource constraints.
        for link, j, log_factor in pairs.quotas:
            yield "max_channels", link, cp.log_sum_exp(beta[j] + log_factor, axis=1) <= 0
        if pairs.lowest_power is not None:
            yield "min_power", each, gamma >= np.log(pairs.lowest_power)
        for row, j, log_factor in pairs.resources:
            yield "resources", row, cp.log_sum_exp(cp.hstack([beta, sent])[j] + log_factor, axis=1) <= 0

    def _stated(self, in_log_space: Any) -> Any:
        return in_log_space

    def _solved_value(self, in_log_space: cp.Variable) -> Any:
        positive = self._log_space.positive_of.get(id(in_log_space))
        if positive is not None and in_log_space.value is not None:  # one of the user's own
            positive.save_value(np.exp(in_log_space.value))
        return in_log_space.value
