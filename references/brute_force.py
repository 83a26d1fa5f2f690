"""Every valid plan of a tiny network, from the three rules and the raw gains. It shares no code with the
library."""

import itertools
import math

import numpy as np
from scipy import special


def margins(network, tx, rx, senders, s):
    """The factors on a link's direct gain and on each interferer's, as docs/reliability.md gives them."""
    if network.reliability is None:
        return 1.0, np.ones(len(senders))
    if network.heard[tx, rx, s] <= network.reliability:
        return 0.0, None
    z = max(special.stdtrit(4, network.reliability / network.heard[tx, rx, s]), 0)
    direct, cross = network.fading_db[tx, rx, s], network.fading_db[senders, rx, s]
    raised = np.maximum(z * (np.sqrt(direct**2 + cross**2) - direct), cross**2 * math.log(10) / 20)
    return 10 ** (-z * direct / 10), 10 ** (raised / 10)


def powers_mw(network, members, s):
    """The least powers of some links on one channel, or None."""
    ends = [tuple(network.nodes.index(node) for node in network.links[i]) for i in members]
    senders = [tx for tx, _ in ends]
    if len(set(senders)) < len(senders) or any(rx in senders for _, rx in ends):
        return None
    gain = 10 ** (network.gain_db[:, :, s] / 10)
    system = np.zeros((len(ends), len(ends)))
    for a, (i, (tx, rx)) in enumerate(zip(members, ends, strict=True)):
        lowered, raised = margins(network, tx, rx, senders, s)
        if gain[tx, rx] * lowered == 0 or network.channels[s] in network.avoid[i]:
            return None
        system[a] = [-(gain[other, rx] or 10 ** (network.unheard_gain_db / 10)) for other in senders]
        system[a] *= raised
        system[a, a] = lowered * gain[tx, rx] / 10 ** (network.min_sinr_db[i] / 10)
    noise = np.array([10 ** (network.noise_dbm[rx, s] / 10) for _, rx in ends])
    if network.power_levels_dbm:
        levels = itertools.product(10 ** (np.array(network.power_levels_dbm) / 10), repeat=len(ends))
        return min(
            (np.array(power) for power in levels if (system @ power >= noise).all()), key=sum, default=None
        )
    alone = noise / np.diag(system)
    power = alone * np.linalg.solve(system * alone / noise[:, None], np.ones(len(ends)))
    return power if (power > 0).all() else None


def channel_sets(network, s):
    """(members, their powers in mW) for every set of links that can share a channel within budget."""
    links = range(len(network.links))
    budget = [10 ** (network.max_power_dbm[network.nodes.index(link.tx)] / 10) for link in network.links]
    sets = [((), np.zeros(0))]
    for members in itertools.chain.from_iterable(itertools.combinations(links, k + 1) for k in links):
        power = powers_mw(network, members, s)
        if power is not None and all(p <= budget[i] for i, p in zip(members, power, strict=True)):
            sets.append((members, power))
    return sets


def scores(network):
    """The (served weight, fairness, kept) of every valid plan."""
    budget = dict(zip(network.nodes, 10 ** (network.max_power_dbm / 10), strict=True))
    found = set()
    for choice in itertools.product(*(channel_sets(network, s) for s in range(len(network.channels)))):
        spent, counts, kept = dict.fromkeys(budget, 0.0), [0] * len(network.links), 0
        for channel, (members, power) in zip(network.channels, choice, strict=True):
            for i, p in zip(members, power, strict=True):
                spent[network.links[i].tx] += p
                counts[i] += 1
                kept += (network.links[i].tx, channel) in network.previous
        if all(spent[node] <= budget[node] for node in budget) and all(counts <= network.max_channels):
            found.add((tuple(counts), kept))
    return [
        (
            math.fsum(w for w, count in zip(network.weight, counts, strict=True) if count),
            math.fsum(w * math.log(count) for w, count in zip(network.weight, counts, strict=True) if count),
            kept,
        )
        for counts, kept in found
    ]
