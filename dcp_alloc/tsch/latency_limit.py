"""A schedule within `max_latency_s`. A shorter slotframe has less latency, and a higher duty cycle."""

import math
from dataclasses import replace
from typing import NamedTuple

from dcp_alloc.model.method import Request
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation.limits import MAX_SLOTS
from dcp_alloc.support.clock import Clock
from dcp_alloc.support.errors import NoPlanError
from dcp_alloc.tsch.scheduler import CandidateSchedule, best_schedule
from dcp_alloc.tsch.slotframe import Slotframe

# Beacons come once in a slotframe, and with fewer than this allows, clocks drift out of the guard time.
MAX_SLOTFRAME_S = 5.0
MAX_TRIALS = 9
# The search ends once a length that is too slow is within this share of a shorter one that was tried.
RESOLUTION = 0.05


class Trial(NamedTuple):
    slots: int
    schedule: CandidateSchedule
    latency_s: float  # of the slowest sensor


def within_latency(
    network: Network, slotframe: Slotframe, limit_s: float, request: Request, clock: Clock
) -> CandidateSchedule:
    """The longest slotframe that was found to meet the limit, and to serve as much as `slotframe` does.

    It is lengthened only to save energy: if there is a `period_s`, and no previous schedule to stay close to.
    """

    def trial(slots: int) -> Trial:
        schedule = best_schedule(network, replace(slotframe, slots=slots), request, clock)
        return Trial(slots, schedule, _cautious_latency_s(schedule))

    is_fixed = network.tsch.slots is not None
    previous = network.tsch.previous
    first = trial(slotframe.slots if is_fixed or not previous else previous.slots or slotframe.slots)
    trials = [first]
    may_lengthen = slotframe.period_s is not None and not previous
    longest = min(MAX_SLOTS, math.floor(1000 * MAX_SLOTFRAME_S / slotframe.slot_ms)) if may_lengthen else 0
    lengths = [n for n in range(2, max(longest, first.slots) + 1) if slotframe.coprime(n) == n]

    def serves_all(each: Trial) -> bool:
        weight_is_kept = each.schedule.score.served_weight >= first.schedule.score.served_weight * (1 - 1e-12)
        return weight_is_kept and _demands_met(each.schedule) >= _demands_met(first.schedule)

    low, high = 1, math.inf
    while not is_fixed and len(trials) < MAX_TRIALS and first.latency_s and not clock.stop_if_expired():
        last = trials[-1]
        if serves_all(last) and last.latency_s > limit_s:
            high = last.slots
        else:
            low = last.slots
        between = [n for n in lengths if low < n < high]
        if not between or high <= low * (1 + RESOLUTION):
            break
        guess = (
            last.slots * limit_s / max(last.latency_s, 1e-9)
        )  # latency is about in proportion to the length
        if not serves_all(last) or not low < guess < high:
            guess = math.sqrt(low * high)
        trials.append(trial(min(between, key=lambda n: abs(n - min(guess, MAX_SLOTS)))))

    serving = list(filter(serves_all, trials))
    if meeting := [each for each in serving if each.latency_s <= limit_s]:
        return max(meeting, key=lambda each: each.slots).schedule
    quickest = min(serving, key=lambda each: each.latency_s)
    raise NoPlanError(
        _what_is_possible(quickest, limit_s, slotframe, is_fixed=is_fixed, cut_short=clock.cut_short)
    )


def _cautious_latency_s(schedule: CandidateSchedule) -> float:
    """The slowest sensor's mean, with the delay by keep-alives counted twice.

    That delay depends on how the timers happen to fall, and single runs on Contiki-NG exceeded our estimate.
    """
    expected_s = schedule.latency().mean_s
    delay_s = expected_s - schedule.latency(with_keep_alives=False).mean_s
    return float((expected_s + delay_s).max())


def _demands_met(schedule: CandidateSchedule) -> int:
    """How many sensors get a packet in `period_s`."""
    return int(schedule.scheduler.slotframe.meets_demand(schedule.rate).sum())


def _what_is_possible(
    quickest: Trial, limit_s: float, slotframe: Slotframe, *, is_fixed: bool, cut_short: bool
) -> str:
    rounded_up = math.ceil(1000 * quickest.latency_s) / 1000
    remedies = {
        "leave slots out, so that the limit chooses them": is_fixed,
        "set period_s, since sensors that send all that fits wait in queues": slotframe.period_s is None,
        "allow more time": cut_short,
    }
    advice = ", or ".join(remedy for remedy, applies in remedies.items() if applies)
    return (
        f"no schedule was found with each sensor's expected latency within {limit_s:g} s; the least was "
        f"{rounded_up:g} s, with {quickest.slots} slots" + (f". For less, {advice}" if advice else "")
    )
