"""Networks small enough to check by hand, and a Hypothesis strategy for awkward ones."""

from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st

import dcp_alloc as da

CASES = Path(__file__).parent / "cases"
FILES = {
    "scenario": 'gains = "gains.csv"\nlinks = "links.csv"\nprevious = "previous.csv"\nnoise_dbm = -95.5\n',
    "gains": (
        "tx,rx,channel,gain_db\n"
        "café,007,11,-60.5\ncafé,007,12,-61\n007,hub,11,-62.25\n007,hub,12,-63\ncafé,hub,11,-95\n"
    ),
    "links": "tx,rx,weight\ncafé,007,1.5\n007,hub,3\n",
    "previous": "tx,channel\ncafé,11\n007,12\n",
}


def build(gains, links, channels=1, **keys):
    """A network from {"ab": dB or a list by channel} and links such as "ab cd"."""
    nodes = sorted(set("".join(gains)) | set(links.replace(" ", "")))
    gain_db = np.full((len(nodes), len(nodes), channels), -np.inf)
    for (tx, rx), value in gains.items():
        gain_db[nodes.index(tx), nodes.index(rx)] = value
    return da.Network(gain_db, [tuple(link) for link in links.split()], nodes=nodes, quiet=True, **keys)


def two_links(shift_db=0.0):
    """p = F p + u with F = [[0, 0.1], [0.2, 0]] and u = 1 mW, so p = (1.1, 1.2) / 0.98 mW."""
    gains = {"ab": -90, "cd": -90, "cb": -110, "ad": -110 + 10 * np.log10(2)}
    shifted = {pair: gain + shift_db for pair, gain in gains.items()}
    return build(shifted, "ab cd", max_power_dbm=10, noise_dbm=-100 + shift_db)


def clash(channels=1, weight=(1, 3), **keys):
    return build(dict.fromkeys(["ab", "cd", "ad", "cb"], -80), "ab cd", channels, weight=weight, **keys)


def tight_budget():
    """a needs 0.4 mW a channel, and c needs 1 W."""
    return build({"ab": -90 - 10 * np.log10(0.4), "cd": -120}, "ab cd", 4)


def relay():
    """The front is (3 ln 3, 2), (4 ln 2, 3), (ln 3, 4)."""
    previous = [("a", 0), ("a", 1), ("a", 2), ("b", 3)]
    return build({"ab": -60, "bc": -60, "ac": -95}, "ab bc", 4, weight=[1, 3], previous=previous)


def same(a, b):
    arrays = ("gain_db", "weight", "min_sinr_db", "max_power_dbm", "noise_dbm", "max_channels")
    plain = ("nodes", "links", "channels", "previous", "unheard_gain_db", "avoid", "power_levels_dbm")
    return all(np.array_equal(getattr(a, name), getattr(b, name)) for name in arrays) and all(
        getattr(a, name) == getattr(b, name) for name in plain
    )


def examples(times):
    """Settings for a cheap property: this many times the profile's examples."""
    return settings(max_examples=int(times * settings().max_examples))


@st.composite
def awkward(draw, max_links=5, max_channels=3, real=None, faded=None):
    """Shared nodes, binding budgets, targets below 0 dB, zero gains, links out of range, at any scale.

    With `real`, which is otherwise drawn, also some of: power levels, channels to avoid, and quotas.
    With `faded`, likewise, a reliability, and gains that fade and come and go.
    """
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    links, channels = draw(st.integers(1, max_links)), draw(st.integers(1, max_channels))
    links, channels = (
        max(links, rng.integers(1, max_links + 1)),
        max(channels, rng.integers(1, max_channels + 1)),
    )
    nodes = draw(st.integers(3, 2 * links + 2))
    pairs = [(a, b) for a in range(nodes) for b in range(nodes) if a != b]
    chosen = [pairs[i] for i in rng.permutation(len(pairs))[:links]]
    links = len(chosen)

    noise_dbm = draw(st.sampled_from([-100.0, -174.0, -30.0, 20.0]))
    target = rng.uniform(*draw(st.sampled_from([(3, 12), (-8, 2), (-8, 15)])), links)
    margin = draw(st.sampled_from([2.0, 5.0, 20.0, 70.0]))  # dB to spare at full power
    cross = draw(st.sampled_from([-25.0, -5.0, 5.0])) + margin
    gain_db = rng.normal(cross, draw(st.sampled_from([3.0, 10.0, 30.0])), (nodes, nodes, channels))
    for (tx, rx), sinr in zip(chosen, target, strict=True):
        gain_db[tx, rx] = sinr + rng.normal(margin, 3, channels)
    gain_db[rng.random(gain_db.shape) < draw(st.sampled_from([0.0, 0.1, 0.4]))] = -np.inf

    weight = draw(st.sampled_from([np.ones(links), rng.integers(1, 5, links), rng.uniform(1, 20, links)]))
    held = rng.random((nodes, channels + 1)) < draw(st.sampled_from([0.5, 0.25, 0.0]))
    limits = {}
    if draw(st.booleans()) if real is None else real:
        choices = {
            "power_levels_dbm": -rng.uniform(-1, min(margin, 25) + 4, rng.integers(1, 4)),
            "avoid": [np.flatnonzero(rng.random(channels) < 0.25) for _ in chosen],
            "max_channels": rng.integers(1, 4, links),
        }
        limits = {
            key: choices[key] for key in sorted(draw(st.sets(st.sampled_from(list(choices)), min_size=1)))
        }
    if draw(st.integers(0, 3)) == 3 if faded is None else faded:
        limits |= {
            "fading_db": rng.uniform(0, draw(st.sampled_from([1.0, 0.2, 5.0])), gain_db.shape),
            "heard": np.where(rng.random(gain_db.shape) < 0.2, rng.uniform(0.8, 1, gain_db.shape), 1),
            "reliability": draw(st.sampled_from([0.95, 0.9, 0.99, 0.6])),
        }
    return da.Network(
        gain_db + noise_dbm,
        chosen,
        weight=weight * draw(st.sampled_from([1.0, 1e-3, 1e4])),
        min_sinr_db=target,
        max_power_dbm=rng.uniform(-2, 2, nodes),
        noise_dbm=noise_dbm + rng.uniform(-1, 1, (nodes, channels)),
        **limits,
        quiet=True,
        previous=[(int(node), int(channel)) for node, channel in np.argwhere(held)],
    )


def tight_network(seed, links=4, channels=4):
    """A channel takes from a fifth to all of a budget. Some have power levels, quotas, or a shared sender."""
    rng = np.random.default_rng(seed)
    pairs = [(2 * i, 2 * i + 1) for i in range(links)]
    if seed % 4 == 3:
        pairs[1] = (0, 3)
    gain_db = rng.normal(-103, 6, (2 * links, 2 * links, channels))
    for tx, rx in pairs:
        gain_db[tx, rx] = rng.uniform(-90, -83, channels)
    return da.Network(
        gain_db,
        pairs,
        weight=rng.uniform(1, 5, links),
        min_sinr_db=10,
        max_power_dbm=0,
        noise_dbm=-100,
        previous=[(2 * int(i), int(s)) for i, s in np.argwhere(rng.random((links, channels)) < 0.3)],
        quiet=True,
        **[{}, {"power_levels_dbm": [0, -2, -4, -6]}, {"max_channels": 2}, {}][seed % 4],
    )


def tight():
    return st.builds(
        lambda seed, links: tight_network(seed, links, 7 - links), st.integers(0, 2**32), st.integers(3, 4)
    )


def alike(links, channels, direct_db, cross_db):
    """Links that share no node, on channels that are all alike. `cross_db` is (links, links), or one gain."""
    gain_db = np.full((2 * links, 2 * links, channels), -np.inf)
    gain_db[::2, 1::2] = np.where(np.eye(links), direct_db, cross_db)[:, :, None]
    return da.Network(gain_db, [(2 * i, 2 * i + 1) for i in range(links)], quiet=True)
