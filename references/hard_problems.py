"""Problems from the literature on which a local search fails. Each comes with the value of its best plan."""

import itertools

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq, linear_sum_assignment, minimize

import dcp_alloc as da


def rate_target():
    """The best rate of a far line, while a near one keeps its own. The value is that of a point of SLSQP."""
    tone = np.arange(16) / 16
    H = np.array([[10 ** (-3 - 4 * tone), np.full(16, 1e-14)], [np.full(16, 1e-6), 10 ** (-4.5 - 5 * tone)]])
    network = da.Network.from_links(H, rows="senders", noise_mw=1e-12, max_power_mw=1, min_sinr_db=-60)

    def rate(logs, i):
        p = np.exp(logs).reshape(2, 16)
        return np.log2(1 + H[i, i] * p[i] / (1e-12 + H[1 - i, i] * p[1 - i])).sum()

    def room(logs):
        return np.append(rate(logs, 0) - 283, 1 - np.exp(logs).reshape(2, 16).sum(axis=1))

    found = minimize(
        lambda logs: -rate(logs, 1),
        np.repeat([-3.0, -15.0], 16),
        method="SLSQP",
        bounds=[(-35, 0)] * 32,
        constraints={"type": "ineq", "fun": room},
        options={"maxiter": 500},
    )
    keys = {"objective": lambda m: cp.Maximize(m.rate[1]), "constraints": lambda m: [m.rate[0] >= 283]}
    return network, keys, -found.fun


def pairing(size, seed):
    """Each channel has an owner, and takes one guest at 20 dB. The best pairing is an assignment problem."""
    noise, budget, target = 1e-11, 100, 100
    rng = np.random.default_rng(seed)
    owner, guest, to_base = (
        10 ** (rng.integers(*db, size) / 10) for db in [(-95, -80), (-75, -65), (-110, -95)]
    )
    to_guest = 10 ** (rng.integers(-110, -70, (size, size)) / 10)
    network = da.Network.from_links(
        np.block([[np.diag(owner), to_guest], [np.tile(to_base[:, None], size), np.diag(guest)]]),
        rows="senders",
        noise_mw=noise,
        max_power_mw=budget,
        min_sinr_db=[-60] * size + [20] * size,
        channels=range(size),
        max_channels=1,
        avoid=[set(range(size)) - {i} for i in range(size)] + [[]] * size,
    )
    keys = {
        "objective": lambda m: cp.Maximize(cp.sum(m.rate[:size])),
        "constraints": lambda m: [
            cp.sum(m.use[(m.link >= size) & (m.channel == s)]) <= 1 for s in range(size)
        ],
    }
    owner_mw = np.minimum(budget, (guest * budget / target - noise) / to_guest)
    guest_mw = target * (noise + owner_mw * to_guest) / guest
    rate = np.log2(1 + owner_mw * owner[:, None] / (noise + guest_mw * to_base))
    return network, keys, rate[linear_sum_assignment(-rate)].sum()


def downlink(gains):
    """One sender with 10 mW, and (receivers, channels) gains over the noise. Also the best least rate."""
    users, channels = gains.shape
    gain_db = np.full((users + 1, users + 1, channels), -np.inf)
    gain_db[0, 1:] = 10 * np.log10(gains)
    links = [(0, user + 1) for user in range(users)]
    network = da.Network(gain_db, links, noise_dbm=0, max_power_dbm=10, min_sinr_db=-60, quiet=True)

    def needed_mw(own, rate):  # by water-filling
        own = np.sort(own)[::-1]
        level = (2 ** ((rate - np.cumsum(np.log2(own))) / np.arange(1, len(own) + 1))).min()
        return np.maximum(level - 1 / own, 0).sum()

    def common_rate(owner):
        return brentq(
            lambda rate: sum(needed_mw(gains[u, owner == u], rate) for u in range(users)) - 10, 1e-6, 60
        )

    owners = [
        np.array(each) for each in itertools.product(range(users), repeat=channels) if len(set(each)) == users
    ]
    return network, max(map(common_rate, owners))


def epigraph_loop():
    """Max-min rate, with one constraint for each link."""
    network, best = downlink(np.array([[2, 5, 12, 20, 4, 3], [4, 0.5, 2, 9, 1, 6]]))
    t = cp.Variable()
    keys = {"objective": lambda m: cp.Maximize(t), "constraints": lambda m: [t <= m.rate[0], t <= m.rate[1]]}
    return network, keys, best
