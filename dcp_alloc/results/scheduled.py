"""What `schedule` returns, and its report."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dcp_alloc.formats.names import Names
from dcp_alloc.formats.schedules import Schedule, read_addresses
from dcp_alloc.formats.tables.files import PathLike, write_text
from dcp_alloc.formats.tables.source import Source
from dcp_alloc.model import objectives
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Link
from dcp_alloc.results.layout import Displayed, Section
from dcp_alloc.results.unserved import Unserved
from dcp_alloc.results.words import abridged, counted
from dcp_alloc.support.errors import check_choice
from dcp_alloc.tsch import traffic
from dcp_alloc.tsch.contiki import files
from dcp_alloc.tsch.contiki.export import Export
from dcp_alloc.tsch.slotframe import Slotframe

if TYPE_CHECKING:
    import pandas as pd


class Rate(NamedTuple):
    """A sensor and its link; or, where the links are no tree, a link of its own.

    Attributes:
        packets: In a slotframe.
        awake: The share of slots in which the node's radio is scheduled, with the shared one.
        delivery: The share of the link's transmissions that are acknowledged.
    """

    node: str
    to: str
    packets: float
    per_second: float
    hops: int
    cells: int
    delivery: float
    awake: float


class Performance(NamedTuple):
    """What a sensor can expect, if each sends at `period_s`, or else at 90% of its rate.

    Attributes:
        latency_s, worst_latency_s: End to end: the mean and the greatest in a simulation. Neither is a bound.
        duty_cycle: The share of the time that the node's radio is on.
        behind: Its descendants: the sensors that it forwards for, which are lost if it dies.
    """

    node: str
    latency_s: float
    worst_latency_s: float
    duty_cycle: float
    behind: int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScheduleResult(Displayed):
    """A schedule that has passed `verify`. Print it for a report.

    Attributes:
        network: The network, with the links that were scheduled. With a sink, they are the chosen tree.
        schedule: The cells.
        frame: The slotframe.
        rates: For each sensor that is served, its link and its rate.
        performance: The latency and duty cycle of the same sensors. `to_frame("rates")` includes them.
        unserved: The sensors that are left out, each with a reason.
        status: "time_limit" if the run was cut short; "optimal" if the gap is at most 0.01% and every sensor
            with a working path is served; and otherwise "local".
        fairness: The sum of weight × ln(packets per slotframe) over the served sensors.
        fairness_bound: No valid schedule of these links that serves as much weight is fairer than this.
        kept: The number of the previous schedule's cells that are unchanged.
        handoffs: The number of its other cells. Those of senders that have left the network do not count.
    """

    network: Network
    schedule: Schedule
    frame: Slotframe
    rates: tuple[Rate, ...]
    status: str
    served_weight: float
    fairness: float
    fairness_bound: float
    gap: float
    kept: int
    handoffs: int
    unserved: tuple[Unserved, ...]
    notes: tuple[str, ...]
    seconds: float
    performance: tuple[Performance, ...] = ()

    @property
    def slots(self) -> int:
        return self.frame.slots

    @property
    def hopping(self) -> tuple[int, ...]:
        return self.frame.hopping

    @property
    def busiest(self) -> tuple[str, float] | None:
        """The node with the most cells, and the share of slots in which it is awake, including slot 0."""
        counts = Counter(node for cell in self.schedule for node in cell[:2]).most_common(1)
        return next(((node, (cells + 1) / self.slots) for node, cells in counts), None)

    def summary(self) -> dict[str, Any]:
        """The status and the measures: one row of a table of results."""
        names = "status slots served_weight fairness fairness_bound gap kept handoffs seconds"
        return {name: getattr(self, name) for name in names.split()}

    def to_frame(self, table: str = "cells") -> pd.DataFrame:
        """A pandas table of the "cells", the "rates" or the "unserved" sensors."""
        import pandas as pd

        table = check_choice("table", table, ("cells", "rates", "unserved"))
        if table == "cells":
            return self.schedule.to_frame()
        if table == "rates":
            return pd.DataFrame(self._rate_rows(), columns=[*Rate._fields, *Performance._fields[1:]])
        return pd.DataFrame(map(asdict, self.unserved), columns=["tx", "rx", "reason"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self.summary() | {
            "hopping": list(self.hopping),
            "slot_ms": self.frame.slot_ms,
            "busiest": dict(zip(("node", "awake"), self.busiest, strict=True)) if self.busiest else None,
            "cells": [cell._asdict() for cell in self.schedule],
            "rates": self._rate_rows(),
            "unserved": [{"node": each.tx, **asdict(each)} for each in self.unserved],
            "notes": [*self.network.notes, *self.notes],
        }

    def _rate_rows(self) -> list[dict[str, Any]]:
        both = zip(self.rates, self.performance, strict=True)
        return [rate._asdict() | performance._asdict() for rate, performance in both]

    def export(self, path: PathLike, addresses: Mapping[str, str] | PathLike | None = None) -> None:
        """Write the schedule as C code for Contiki-NG 5.

        Args:
            path: A name that ends in .h, for the header alone; or a folder, for the source of a whole node.
            addresses: Each node's EUI-64 or numeric id, as a dict or as a file with the columns node and
                address. A node whose name is already such an address needs no entry.
        """
        files.check_target(path)
        if addresses is not None and not isinstance(addresses, Mapping):
            addresses = read_addresses(Source(addresses, role="addresses"))
        names = Names(self.network.nodes)
        table = {names.spelt(str(node)): address for node, address in (addresses or {}).items()}
        offered = traffic.offered_rates(self.frame, np.array([rate.packets for rate in self.rates]))
        links = [Link(rate.node, rate.to) for rate in self.rates]
        period_s = dict(zip(links, (self.frame.seconds / offered).tolist(), strict=True))
        export = Export(self.network, self.schedule, self.frame, period_s, table)
        if files.is_header(path):
            write_text(path, export.header())
        else:
            files.write_folder(path, export.node())

    def __repr__(self) -> str:
        return f"<ScheduleResult: {self.status}, {len(self.rates)} served, {len(self.schedule)} cells>"

    def sections(self) -> list[Section]:
        header = ("node", "to", "hops", "a slotframe", "a second", "cells", "delivery", "awake")
        rates = [
            (
                rate.node,
                rate.to,
                str(rate.hops),
                f"{rate.packets:.2f}",
                f"{rate.per_second:.3g}",
                str(rate.cells),
                f"{rate.delivery:.0%}",
                f"{rate.awake:.0%}",
            )
            for rate in self.rates
        ]
        costs_header = ("node", "expected latency (s)", "worst (s)", "duty cycle", "sensors behind it")
        costs = [
            (
                each.node,
                f"{each.latency_s:.2f}",
                f"{each.worst_latency_s:.2f}",
                f"{each.duty_cycle:.2%}",
                str(each.behind),
            )
            for each in self.performance
        ]
        sections = [
            self._measures(),
            Section("Rates, in packets", "llrrrrrr", header, abridged(rates)),
            Section("Latency and energy", "lrrrr", costs_header, abridged(costs)),
            Section("Left out", "ll", (), abridged([(each.tx, each.reason) for each in self.unserved])),
            Section("Notes", "l", (), [(note,) for note in (*self.network.notes, *self.notes)]),
        ]
        return [section for section in sections if section.rows]

    def _measures(self) -> Section:
        frame = self.frame
        mean = objectives.mean_channels(self.served_weight, self.fairness)
        total = sum(rate.per_second for rate in self.rates)
        rows = [
            ("status", f"{self.status}, in {self.seconds:.2f} s"),
            (
                "served",
                f"{len(self.rates)} of {len(self.rates) + len(self.unserved)}, weight {self.served_weight:g}",
            ),
            (
                "packets a second",
                f"{total:.4g} in all, and {mean / frame.seconds:.3g} as a weighted geometric mean",
            ),
            (
                "fairness",
                f"{self.fairness:.3f}, at most {self.fairness_bound:.3f} on these links (gap {self.gap:.2%})",
            ),
        ]
        if self.network.tsch.previous:
            rows.append(("kept", f"{counted(self.kept, 'cell')}, with {counted(self.handoffs, 'handoff')}"))
        rows += self._latency_and_energy()
        if self.busiest:
            rows.append(("busiest node", "{}, awake in {:.0%} of slots".format(*self.busiest)))
        rows.append(("hopping", " ".join(map(str, frame.hopping))))
        size = f"{counted(len(self.schedule), 'cell')} in {frame.slots} slots of {frame.slot_ms:g} ms"
        title = "Valid schedule" if self.rates else "No sensor is served"
        return Section(f"{title}: {size}, on {counted(len(set(frame.hopping)), 'channel')}", "ll", (), rows)

    def _latency_and_energy(self) -> list[tuple[str, str]]:
        if not self.performance:
            return []
        slowest = max(self.performance, key=lambda each: each.latency_s)
        busiest = max(self.performance, key=lambda each: each.duty_cycle)
        relay = max(self.performance, key=lambda each: each.behind)
        latency_s = np.mean([each.latency_s for each in self.performance])
        duty_cycle = np.mean([each.duty_cycle for each in self.performance])
        rows = [
            ("latency", f"mean {latency_s:.2f} s; highest {slowest.latency_s:.2f} s, at node {slowest.node}"),
            (
                "sensors' duty cycle",
                f"mean {duty_cycle:.2%}; highest {busiest.duty_cycle:.2%}, at node {busiest.node}",
            ),
        ]
        if relay.behind:
            lost = (
                f"{counted(relay.behind, 'sensor')} behind it would be lost with it, since the tree is fixed"
            )
            rows.append(("largest relay", f"{relay.node}: {lost}"))
        return rows
