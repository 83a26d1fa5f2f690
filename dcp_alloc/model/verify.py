"""Check a plan against the rules of a valid plan, from the raw gains and the plan's own powers."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.feasibility import active_sets
from dcp_alloc.model.network import Network, interference_channel, require_levels
from dcp_alloc.model.plan import Assignment, Link, assignments_of
from dcp_alloc.model.radio.sinr import TOLERANCE_DB
from dcp_alloc.model.validation.checks import MAX_DB
from dcp_alloc.support.arrays import Floats, from_db, to_db
from dcp_alloc.support.errors import some, suggest


@dataclass(frozen=True)
class Violation:
    """One broken rule.

    Attributes:
        rule: "sinr", "budget", "half_duplex", "one_link", "level", "avoid", "max_channels", "row" for a
            row that the network has no place for, or "constraint" for a user-defined one, whose `tx` is
            empty. In a schedule: "one_radio", "power", "sinr", "row", "unreached", or "empty" if it delivers
            nothing.
        rx, channel: None where the rule concerns a whole sender or link.
        excess_db: How far an SINR falls short, or a budget is exceeded.
    """

    rule: str
    tx: str
    rx: str | None
    channel: int | None
    excess_db: float | None
    message: str
    slot: int | None = None

    def __str__(self) -> str:
        return self.message


class Holding(NamedTuple):
    """A row of a plan, and the share of the time that it meets its target: 1 - its outage probability."""

    tx: str
    rx: str
    channel: int
    holds: float


class Overload(NamedTuple):
    """A link of a schedule whose `cells` times `delivery` is less than its `load`, in packets a slotframe."""

    tx: str
    rx: str
    cells: int
    delivery: float
    load: float

    def __str__(self) -> str:
        cells = "1 cell" if self.cells == 1 else f"{self.cells} cells"
        carried = f"{cells} at {self.delivery:.0%} can carry {self.cells * self.delivery:.3g}"
        return f"{Link(self.tx, self.rx)}: {carried} packets a slotframe, of a load of {self.load:.3g}"


@dataclass(frozen=True)
class Verdict:
    """What `verify` or `judge` found. It counts as true if the plan or the schedule is valid.

    Attributes:
        violations: Each rule that is broken, and where.
        rows: For each assignment, the share of the time that it holds, the lowest first. `verify` leaves it
            empty if fading is unknown.
        sweeps: The number of sweeps over which `judge` counted those shares; None if they were not counted.
        overloaded: The links of a schedule whose cells carry under 90% of their load. That breaks no rule.
        subject: "plan" or "schedule".
        unreached: The nodes whose packets do not reach the sink, because a link on the way is missing or
            delivers nothing. If the scenario sets `sink`, such a missing link makes a schedule invalid.
    """

    violations: tuple[Violation, ...]
    rows: tuple[Holding, ...] = field(default=(), repr=False)
    sweeps: int | None = None
    overloaded: tuple[Overload, ...] = ()
    subject: str = "plan"
    unreached: tuple[str, ...] = ()

    @property
    def holds(self) -> float | None:
        """The mean share of the time that an assignment meets its SINR target; None if `rows` is empty."""
        return math.fsum(row.holds for row in self.rows) / len(self.rows) if self.rows else None

    @property
    def valid(self) -> bool:
        """True if no rule is broken."""
        return not self.violations

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "valid": self.valid,
            "violations": [asdict(broken) for broken in self.violations],
            "holds": self.holds,
            "sweeps": self.sweeps,
            "rows": [row._asdict() for row in self.rows],
            "overloaded": [link._asdict() for link in self.overloaded],
            "unreached": list(self.unreached),
        }

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        lines = [f"The {self.subject} is {'valid.' if self.valid else 'not valid:'}"]
        lines += [f"  {broken}" for broken in self.violations]
        if self.unreached and not any(broken.rule == "unreached" for broken in self.violations):
            lines.append(f"Its working links do not lead to the sink from {some(self.unreached)}.")
        if self.overloaded:
            lines.append("Links whose cells do not carry their load:")
            lines += [f"  {link}" for link in self.overloaded]
        return "\n".join(lines)


def verify(network: Network, plan: Iterable[Assignment]) -> Verdict:
    """Every rule that `plan` breaks, by link, channel and dB. No solver's numbers are used."""
    require_levels(network)
    rows = assignments_of(plan)
    power_mw, unknown_rows = powers_mw(network, rows)
    broken = [*unknown_rows, *_budgets(network, power_mw), *_restrictions(network, power_mw)]
    for s in range(len(network.channels)):
        broken += [*_targets(network, s, power_mw[:, s]), *_radios(network, s, power_mw[:, s])]
    unreached = trees.unreached([Link(row.tx, row.rx) for row in rows], network.tsch.sink)
    if network.fading_db is None:
        return Verdict(tuple(broken), unreached=unreached)
    probability = success_probabilities(network, power_mw)
    known = {(*network.links[i], network.channels[s]): probability[i, s] for i, s in np.argwhere(power_mw)}
    return Verdict(
        tuple(broken), weakest_first(rows, [known.get(row[:3], 0.0) for row in rows]), unreached=unreached
    )


def success_probabilities(network: Network, power_mw: Floats) -> Floats:
    """(links, channels): one minus the outage probability of each row of a plan, and 0 where it has none."""
    probability = np.zeros(network.shape)
    for s, links in active_sets(power_mw):
        channel = interference_channel(network, s, links)
        probability[links, s] = channel.success_probability(power_mw[links, s], network.min_sinr_db[links])
    return probability


def weakest_first(plan: Iterable[Assignment], shares: Iterable[float]) -> tuple[Holding, ...]:
    rows = (Holding(*row[:3], float(share)) for row, share in zip(plan, shares, strict=True))
    return tuple(sorted(rows, key=lambda row: row.holds))


def powers_mw(network: Network, plan: Iterable[Assignment]) -> tuple[Floats, list[Violation]]:
    """The plan as a (links, channels) array, and the rows that have no place in it."""
    links = {link: i for i, link in enumerate(network.links)}
    channels = {channel: s for s, channel in enumerate(network.channels)}
    power = np.zeros(network.shape)
    unknown_rows = []
    for row in plan:
        link = Link(row.tx, row.rx)
        if link not in links:
            cause = no_such_link(network, link)
        elif row.channel not in channels:
            cause = "the channel is not idle"
        elif not abs(row.power_dbm) <= 5 * MAX_DB:
            cause = f"{row.power_dbm} dBm is not a power"
        elif power[links[link], channels[row.channel]]:
            cause = "it is listed twice"
        else:
            power[links[link], channels[row.channel]] = from_db(row.power_dbm)
            continue
        unknown_rows.append(_on_link("row", link, row.channel, None, cause))
    return power, unknown_rows


def no_such_link(network: Network, link: Link) -> str:
    """Why a row has no place, with the nearest name for a node that is not known."""
    unknown = [node for node in link if node not in network.nodes]
    if excluded := [node for node in unknown if node in network.tsch.excluded]:
        return f"{excluded[0]} is excluded"
    hint = suggest(unknown[0], [*network.nodes, network.tsch.sink or ""]) if unknown else ""
    return "the network has no such link" + ("" if unknown and repr(unknown[0]) in hint else hint)


def _on_link(rule: str, link: Link, channel: int, excess_db: float | None, cause: str) -> Violation:
    return Violation(rule, *link, channel, excess_db, f"{link} on channel {channel}: {cause}")


def _targets(network: Network, s: int, power_mw: Floats) -> Iterator[Violation]:
    """Rule 1, the SINR targets, with the fade margins of `reliability`."""
    active = np.flatnonzero(power_mw)
    channel = network.channels[s]
    on_air = interference_channel(network, s, active)
    mean_db = on_air.sinr_db(power_mw[active])
    worst_case_db = mean_db
    aim = "its target"
    if network.reliability is not None:
        worst_case_db = on_air.sinr_db(power_mw[active], fade_margin=True)
        aim += f" and its margin for a reliability of {network.reliability:g}"
    for i, sinr, worst_case in zip(active, mean_db, worst_case_db, strict=True):
        short = float(network.min_sinr_db[i]) - float(worst_case)
        if math.isinf(sinr):
            yield _on_link("sinr", network.links[i], channel, None, "it is not heard there")
        elif math.isinf(worst_case):
            cause = f"it is heard too seldom there for a reliability of {network.reliability:g}"
            yield _on_link("sinr", network.links[i], channel, None, cause)
        elif not short <= TOLERANCE_DB:
            cause = f"SINR {sinr:.2f} dB is {short:.3g} dB short of {aim}"
            yield _on_link("sinr", network.links[i], channel, short, cause)


def _budgets(network: Network, power_mw: Floats) -> Iterator[Violation]:
    """Rule 2, the power budgets."""
    total_dbm = to_db(np.bincount(network.sender, power_mw.sum(axis=1), len(network.nodes)))
    for node, total, budget in zip(network.nodes, total_dbm, network.max_power_dbm, strict=True):
        over = float(total - budget)
        if over > TOLERANCE_DB:
            message = f"{node} sends {total:.2f} dBm in all, {over:.3g} dB over its budget"
            yield Violation("budget", node, None, None, over, message)


def _restrictions(network: Network, power_mw: Floats) -> Iterator[Violation]:
    """What the radio and the operator allow."""
    for (i, s), power_dbm in zip(
        np.argwhere(power_mw).tolist(), to_db(power_mw[power_mw > 0]).tolist(), strict=True
    ):
        link = network.links[i]
        channel = network.channels[s]
        if channel in network.avoid[i]:
            yield _on_link("avoid", link, channel, None, "the link must avoid this channel")
        off = min((abs(power_dbm - level) for level in network.power_levels_dbm or ()), default=0.0)
        if off > TOLERANCE_DB:
            yield _on_link("level", link, channel, off, f"the radio has no level of {power_dbm:.6g} dBm")
    for link, count, most in zip(
        network.links, np.count_nonzero(power_mw, axis=1), network.max_channels, strict=True
    ):
        if count > most:
            yield Violation(
                "max_channels", *link, None, None, f"{link} has {count} channels, but may have {most:g}"
            )


def _radios(network: Network, s: int, power_mw: Floats) -> Iterator[Violation]:
    """Rule 3: half duplex, and one link at a time."""
    active = [network.links[i] for i in np.flatnonzero(power_mw)]
    sending = Counter(link.tx for link in active)
    channel = network.channels[s]
    for link in active:
        if link.rx in sending:
            yield _on_link("half_duplex", link, channel, None, f"{link.rx} also sends on it")
        if sending[link.tx] > 1:
            yield _on_link("one_link", link, channel, None, f"{link.tx} sends on another link there too")
