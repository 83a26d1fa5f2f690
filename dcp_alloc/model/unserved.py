"""Why a plan leaves a link out."""

import bisect
from dataclasses import dataclass

import numpy as np

from dcp_alloc.model.arrays import Floats, Ints, Mask, to_db
from dcp_alloc.model.powers import BUDGET, Scaled, joined, least_powers, reassigned

# Channels that are looked at closely, over all the links that are left out.
MAX_LOOKS = 1000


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
    network = scaled.network
    left_out = np.flatnonzero(~power.any(axis=1))
    if not len(left_out):
        return ()
    # What it costs to take a channel from a link: its weight, if that is its only one.
    loss = np.where(np.count_nonzero(power, axis=1) == 1, network.weight, 0.0)
    least_loss = np.column_stack([scaled.clash[s] @ (loss * (on > 0)) for s, on in enumerate(power.T)])

    plain = scaled if network.reliability is None else Scaled.of(network, wary=False)
    plain_power = None if plain is scaled else least_powers(plain, power > 0)

    def likeliest(usable: Mask, link: int) -> list[int]:
        channels = sorted(np.flatnonzero(usable[link]).tolist(), key=lambda s: least_loss[link, s])
        return channels[: 1 + MAX_LOOKS // len(left_out)]

    def reason(link: int) -> str:
        if not plain.usable[link].any():
            return _out_of_range(plain, link)
        if not scaled.usable[link].any():
            return f"lost to its margin: {_too_unsteady(scaled, plain, link)}"
        options = [_blockers(scaled, power, link, s) for s in likeliest(scaled.usable, link)]
        blockers = min(options, key=lambda option: (loss[option].sum(), len(option)))
        if not loss[blockers].any() and (overlooked or not len(blockers)):
            return overlooked or "left out, though there is room for it"
        crowded = "crowded out by " + ", ".join(str(network.links[j]) for j in blockers)
        if plain_power is not None and any(
            joined(plain, plain_power, link, s) is not None for s in likeliest(plain.usable, link)
        ):
            return f"{crowded}; it would fit with no margin"
        return crowded

    return tuple(Unserved(*network.links[link], reason(int(link))) for link in left_out)


def _out_of_range(scaled: Scaled, link: int) -> str:
    if scaled.network.avoided[link].all():
        return "it avoids every idle channel"
    need = scaled.need[link].min()
    if np.isinf(need):
        avoids = " that it does not avoid" if scaled.network.avoided[link].any() else ""
        return f"out of range: not heard on any idle channel{avoids}"
    shares = scaled.levels_mw / scaled.budget_mw[link] if len(scaled.levels_mw) else np.ones(1)
    if shares[0] > BUDGET:
        return f"out of range: the radio's lowest level is {to_db(shares[0]):.3g} dB above the budget"
    return f"out of range by {to_db(need / shares[shares <= BUDGET].max()):.3g} dB"


def _too_unsteady(scaled: Scaled, plain: Scaled, link: int) -> str:
    network = scaled.network
    asked = f"a reliability of {network.reliability:g}"
    if np.isfinite(scaled.need[link, plain.usable[link]]).any():
        return f"for {asked} it is {_out_of_range(scaled, link)}"
    heard = network.heard[network.sender[link], network.receiver[link], plain.usable[link]].max()
    return f"it is heard {heard:.0%} of the time at best, which is too seldom for {asked}"


def _blockers(scaled: Scaled, power: Floats, link: int, s: int) -> Ints:
    """Links that must give way for `link` to take channel `s`: the most strongly coupled go first."""
    sender = scaled.network.sender
    siblings = np.flatnonzero((sender == sender[link]) & power.any(axis=1))
    elsewhere = power[siblings].sum() - power[siblings, s].sum()
    members = np.flatnonzero(power[:, s])
    if elsewhere + scaled.alone[link, s] > BUDGET:
        return siblings

    into, out_of = scaled.coupling[s, link, members], scaled.coupling[s, members, link]
    pressure = into * out_of + into * power[members, s] + out_of * scaled.need[link, s]
    members = members[np.argsort(-np.where(scaled.exclusive[link, members], np.inf, pressure), kind="stable")]

    def fits(gone: int) -> bool:
        return reassigned(scaled, power, s, np.append(members[gone:], link)) is not None

    return np.sort(members[: bisect.bisect_left(range(len(members)), True, key=fits)])
