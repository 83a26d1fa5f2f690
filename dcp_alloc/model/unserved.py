"""Why a plan leaves a link out."""

from dataclasses import dataclass

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, to_db
from dcp_alloc.model.powers import BUDGET, Scaled, reassigned


@dataclass(frozen=True)
class Unserved:
    """A link with no channel, and the reason in words."""

    tx: str
    rx: str
    reason: str


def explain(scaled: Scaled, power: Floats, overlooked: str | None) -> tuple[Unserved, ...]:
    """A reason for each link that the least powers `power` leave out.

    Args:
        overlooked: The reason to give where a link could be served at no cost in served weight, in
            place of naming the links that stand in its way.
    """
    left_out = np.flatnonzero(~power.any(axis=1))
    links = scaled.network.links
    return tuple(Unserved(*links[i], _reason(scaled, power, int(i), overlooked)) for i in left_out)


def _reason(scaled: Scaled, power: Floats, link: int, overlooked: str | None) -> str:
    network = scaled.network
    least = scaled.need[link].min()
    if np.isinf(least):
        return "out of range: not heard on any idle channel"
    if least > BUDGET:
        return f"out of range by {to_db(least):.3g} dB"

    # What it costs to take a channel from a link: its weight, if that is its only one.
    loss = np.where(np.count_nonzero(power, axis=1) == 1, network.weight, 0.0)
    options = [_blockers(scaled, power, link, int(s)) for s in np.flatnonzero(scaled.usable[link])]
    blockers = min(options, key=lambda option: (loss[option].sum(), len(option)))
    if not loss[blockers].any() and (overlooked or not len(blockers)):
        return overlooked or "left out, though there is room for it"
    return "crowded out by " + ", ".join(str(network.links[j]) for j in blockers)


def _blockers(scaled: Scaled, power: Floats, link: int, s: int) -> Ints:
    """Links that must give way for `link` to take channel `s`: the most strongly coupled go first."""
    sender = scaled.network.sender
    siblings = np.flatnonzero((sender == sender[link]) & power.any(axis=1))
    elsewhere = power[siblings].sum() - power[siblings, s].sum()
    members = np.flatnonzero(power[:, s])
    if elsewhere + scaled.need[link, s] > BUDGET:
        return siblings

    into, out_of = scaled.coupling[s, link, members], scaled.coupling[s, members, link]
    pressure = into * out_of + into * power[members, s] + out_of * scaled.need[link, s]
    members = members[np.argsort(-np.where(scaled.exclusive[link, members], np.inf, pressure), kind="stable")]
    for count in range(len(members)):
        if reassigned(scaled, power, s, np.append(members[count:], link)) is not None:
            return np.sort(members[:count])
    return np.sort(members)
