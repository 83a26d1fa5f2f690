"""Why a plan leaves a link out."""

import bisect
from dataclasses import dataclass

import numpy as np

from dcp_alloc.model.feasibility import Scaled, least_powers, with_pair, with_set
from dcp_alloc.model.network import has_target
from dcp_alloc.model.radio.power_control import BUDGET
from dcp_alloc.support.arrays import Floats, Ints, Mask, to_db
from dcp_alloc.support.clock import Clock

# Channels on which the blocking links are sought, over all the links that are left out. It bounds the time.
MAX_CHANNELS_TRIED = 1000
# So does this. On a channel with more links, those that a link is in conflict with are reason enough.
MANY_MEMBERS = 100
# The search for them goes on this long after a time limit.
GRACE_SECONDS = 0.5


@dataclass(frozen=True)
class Unserved:
    """A link with no channel, and the reason in words."""

    tx: str
    rx: str
    reason: str


def explain(scaled: Scaled, power: Floats, unserved_reason: str | None, clock: Clock) -> tuple[Unserved, ...]:
    """A reason for each link that the least powers `power` leave out.

    Args:
        unserved_reason: The reason to give where a link could be served at no cost in served weight, in
            place of naming the links that stand in its way.
    """
    network = scaled.network
    left_out = np.flatnonzero(~power.any(axis=1) & has_target(network))
    if not len(left_out):
        return ()
    # What it costs to take a channel from a link: its weight, if that is its only one.
    loss = np.where(np.count_nonzero(power, axis=1) == 1, network.weight, 0.0)
    least_loss = np.column_stack([scaled.conflict[s] @ (loss * (on > 0)) for s, on in enumerate(power.T)])

    no_margin = scaled if network.reliability is None else Scaled.of(network, fade_margin=False)
    no_margin_power = None if no_margin is scaled else least_powers(no_margin, power > 0)

    def likeliest(usable: Mask, link: int) -> list[int]:
        channels = sorted(np.flatnonzero(usable[link]).tolist(), key=lambda s: least_loss[link, s])
        return channels[: 1 + MAX_CHANNELS_TRIED // len(left_out)]

    def reason(link: int) -> str:
        if not no_margin.usable[link].any():
            return _out_of_range(no_margin, link)
        if not scaled.usable[link].any():
            return f"lost to its margin: {_lost_to_fading(scaled, no_margin, link)}"
        if np.count_nonzero(power, axis=0).max() > MANY_MEMBERS and clock.stop_if_overdue(GRACE_SECONDS):
            return "no room was found for it in time"
        options = [_blockers(scaled, power, link, s) for s in likeliest(scaled.usable, link)]
        blockers = min(options, key=lambda option: (loss[option].sum(), len(option)))
        if not loss[blockers].any() and (unserved_reason or not len(blockers)):
            return unserved_reason or "left out, though there is room for it"
        crowded = "crowded out by " + ", ".join(str(network.links[j]) for j in blockers)
        if no_margin_power is not None and any(
            with_pair(no_margin, no_margin_power, link, s) is not None
            for s in likeliest(no_margin.usable, link)
        ):
            return f"{crowded}; it would fit with no margin"
        return crowded

    return tuple(Unserved(*network.links[link], reason(int(link))) for link in left_out)


def _out_of_range(scaled: Scaled, link: int) -> str:
    if scaled.network.avoided[link].all():
        return "it avoids every idle channel"
    noise = scaled.noise[link].min()
    if np.isinf(noise):
        avoids = " that it does not avoid" if scaled.network.avoided[link].any() else ""
        return f"out of range: not heard on any idle channel{avoids}"
    shares = scaled.levels_mw / scaled.budget_mw[link] if len(scaled.levels_mw) else np.ones(1)
    if shares[0] > BUDGET:
        return f"out of range: the radio's lowest level is {to_db(shares[0]):.3g} dB above the budget"
    return f"out of range by {to_db(noise / shares[shares <= BUDGET].max()):.3g} dB"


def _lost_to_fading(scaled: Scaled, no_margin: Scaled, link: int) -> str:
    network = scaled.network
    asked = f"a reliability of {network.reliability:g}"
    if np.isfinite(scaled.noise[link, no_margin.usable[link]]).any():
        return f"for {asked} it is {_out_of_range(scaled, link)}"
    heard = network.heard[network.sender[link], network.receiver[link], no_margin.usable[link]].max()
    return f"it is heard {heard:.0%} of the time at best, which is too seldom for {asked}"


def _blockers(scaled: Scaled, power: Floats, link: int, s: int) -> Ints:
    """Links that must give way for `link` to take channel `s`: the most strongly coupled go first."""
    sender = scaled.network.sender
    siblings = np.flatnonzero((sender == sender[link]) & power.any(axis=1))
    elsewhere = power[siblings].sum() - power[siblings, s].sum()
    members = np.flatnonzero(power[:, s])
    if elsewhere + scaled.power_alone[link, s] > BUDGET:
        return siblings
    if len(members) > MANY_MEMBERS and scaled.conflict[s, link, members].any():
        return np.asarray(members[scaled.conflict[s, link, members]])

    into = scaled.coupling[s, link, members]
    out_of = scaled.coupling[s, members, link]
    coupling = into * out_of + into * power[members, s] + out_of * scaled.noise[link, s]
    members = members[np.argsort(-np.where(scaled.exclusive[link, members], np.inf, coupling), kind="stable")]

    def fits(gone: int) -> bool:
        return with_set(scaled, power, s, np.append(members[gone:], link)) is not None

    return np.sort(members[: bisect.bisect_left(range(len(members)), True, key=fits)])
