"""Networks as papers on power control give them, and a judge of their plans that uses only cvxpy."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

import dcp_alloc as da


class Case:
    """H is (links, links) or (links, links, channels), with a row for each receiver. The budget is 1 mW."""

    def __init__(self, H, noise_mw):
        self.H = np.atleast_3d(H)
        self.noise_mw = noise_mw
        self.network = da.Network.from_links(
            H, rows="receivers", noise_mw=noise_mw, max_power_mw=1, min_sinr_db=-60
        )

    def mw_of(self, plan):
        mw = np.zeros(self.network.shape)
        for row in plan:
            mw[int(row.tx.removeprefix("tx")), row.channel] = 10 ** (row.power_dbm / 10)
        return mw

    def sinr(self, mw):
        signal = np.einsum("iik,ik->ik", self.H, mw)
        return signal / (np.einsum("ijk,jk->ik", self.H, mw) - signal + self.noise_mw)

    def rate(self, mw):
        return np.log2(1 + self.sinr(mw)).sum(axis=1)

    def model_at(self, mw):
        """A stand-in for a model, whose words are plain variables that hold their values at `mw`."""
        link, channel = np.indices(mw.shape).reshape(2, -1)
        with np.errstate(divide="ignore"):
            words = {"mw": mw, "log_mw": np.log(mw), "sinr": self.sinr(mw), "rate": self.rate(mw)}
        variables = {name: cp.Variable(values.size) for name, values in words.items()}
        for name, variable in variables.items():
            variable.save_value(words[name].ravel())
        return SimpleNamespace(link=link, channel=channel, **variables)


def is_in_domain(expression):
    with warnings.catch_warnings(action="ignore"):
        return all(np.max(condition.violation()) <= 1e-7 for condition in expression.domain)


def least_power(m):
    return cp.Minimize(cp.sum(m.mw))


def sum_rate(m):
    return cp.Maximize(cp.sum(m.rate))


# The three links of docs/power.md.
P = Case([[1, 0.1, 0.2], [0.1, 0.8, 0.1], [0.3, 0.1, 1.2]], 0.01)
