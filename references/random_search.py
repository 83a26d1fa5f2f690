"""Good valid plans of a tiny network for any score, by a random search. It shares no code with the library.

Powers are (plans, links, channels), in mW.
"""

import numpy as np

from references import brute_force


class Air:
    """The rules of a valid plan, from the raw gains."""

    def __init__(self, network):
        self.network = network
        tx, rx = network.sender, network.receiver
        links, channels = network.shape
        gain = 10 ** (network.gain_db / 10)
        self.exclusive = ((tx[:, None] == tx) | (tx[:, None] == rx) | (rx[:, None] == tx)) & ~np.eye(
            links, dtype=bool
        )
        self.direct = np.zeros((links, channels))
        self.cross = np.zeros((links, links, channels))
        for i, s in np.ndindex(links, channels):
            lowered, raised = brute_force.margins(network, tx[i], rx[i], tx, s)
            if lowered and network.channels[s] not in network.avoid[i]:
                self.direct[i, s] = lowered * gain[tx[i], rx[i], s]
                self.cross[i, :, s] = (
                    raised * gain[tx, rx[i], s] * ~self.exclusive[i] * (np.arange(links) != i)
                )
        self.noise = 10 ** (network.noise_dbm[rx] / 10)
        self.target = 10 ** (network.min_sinr_db[:, None] / 10)
        self.budget = 10 ** (network.max_power_dbm[tx] / 10)
        self.same_sender = 1.0 * (tx[:, None] == tx)
        self.levels = 10 ** (np.array(network.power_levels_dbm or ()) / 10)

    def interference(self, mw):
        return np.einsum("ijs,pjs->pis", self.cross, mw) + self.noise

    def rates(self, mw):
        return np.log1p(self.direct * mw / self.interference(mw)).sum(axis=2) / np.log(2)

    def is_valid(self, mw):
        is_on = mw > 0
        misses = is_on & ((self.direct * mw < self.target * self.interference(mw)) | (self.direct == 0))
        clashes = is_on & (np.einsum("ij,pjs->pis", 1.0 * self.exclusive, 1.0 * is_on) > 0)
        is_over = (mw.sum(axis=2) @ self.same_sender > self.budget) | (
            is_on.sum(axis=2) > self.network.max_channels
        )
        return ~(misses | clashes).any(axis=(1, 2)) & ~is_over.any(axis=1)

    def mended(self, mw):
        """Nearer to valid: within the budgets, and then up to the targets and onto the levels."""
        mw = mw * (self.direct > 0)
        mw = mw / np.maximum(mw.sum(axis=2) @ self.same_sender / self.budget * (1 + 1e-12), 1)[..., None]
        is_on = mw > 0
        for _ in range(4):
            needed = (
                (1 + 1e-4) * self.target * self.interference(mw) / np.where(self.direct > 0, self.direct, 1)
            )
            mw = is_on * np.maximum(mw, np.minimum(needed, 2 * self.budget[:, None]))
        if len(self.levels):
            mw = (
                is_on
                * self.levels[abs(np.log(self.levels / np.maximum(mw, 1e-99)[..., None])).argmin(axis=-1)]
            )
        return mw

    def random_plans(self, rng, count):
        """Valid ones."""
        shape = count, *self.direct.shape
        share = 10 ** (-(rng.random(shape) ** 2) * rng.choice([0, 1, 4, 12], (count, 1, 1)))
        mw = self.mended(self.budget[:, None] * share * (rng.random(shape) < rng.random((count, 1, 1))))
        return mw[self.is_valid(mw)]

    def best(self, score, rng, start, generations=40):
        """The best valid plan that is found, and its score. `start` is one that is valid."""
        mw = np.concatenate([start[None], self.random_plans(rng, 1500)])
        for _ in range(generations):
            values = np.nan_to_num(score(mw), nan=-np.inf, neginf=-np.inf)
            parents = mw[np.argsort(-values, kind="stable")[:12]]
            children = np.repeat(parents, 20, axis=0)
            step = rng.normal(size=children.shape) * 10 ** rng.uniform(-2.5, 0.7, (len(children), 1, 1))
            children = children * np.exp(step * (rng.random(children.shape) < 0.6))
            switched = np.where(
                children > 0, 0.0, self.budget[:, None] * 10 ** rng.uniform(-9, 0, children.shape)
            )
            children = self.mended(np.where(rng.random(children.shape) < 0.05, switched, children))
            mw = np.concatenate([parents, children[self.is_valid(children)]])
        values = np.nan_to_num(score(mw), nan=-np.inf, neginf=-np.inf)
        return mw[values.argmax()], values.max()
