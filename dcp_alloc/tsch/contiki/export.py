"""The text of each exported file. Nodes are known by their row, and names stand only in comments."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from importlib import resources
from string import Template

from dcp_alloc.formats.names import natural_order
from dcp_alloc.model.exclusion import known_nodes
from dcp_alloc.model.network import Network, parts_of
from dcp_alloc.model.plan import Link
from dcp_alloc.model.schedule import Cells
from dcp_alloc.support.errors import InputError, InputWarning, some
from dcp_alloc.tsch.contiki.addresses import addresses_of
from dcp_alloc.tsch.contiki.time_sources import places
from dcp_alloc.tsch.slotframe import Slotframe
from dcp_alloc.tsch.traffic import QUEUE, beacon_period_s, keep_alive_period_s

# A timer of 32 bits at a thousand ticks a second can wait this long.
MAX_PERIOD_MS = 2**31 - 1
# A node leaves the network once two keep-alives have had their eight tries: after so many seconds, or so many
# slotframes if that is longer.
LEAVE_AFTER_S = 40
LEAVE_AFTER_SLOTFRAMES = 20
# A receiver knows a frame again for this long, or for so many slotframes. Its retries span up to seven.
REMEMBER_S = 20
REMEMBER_SLOTFRAMES = 9
# A node joins only if it is fewer hops from the sink than the stack's limit on join priority.
DEFAULT_JOIN_PRIORITY = 32
MAX_JOIN_PRIORITY = 255


class Export:
    """
    Args:
        period_s: The time between two packets of each link's sender.
        table: Addresses by node.
    """

    def __init__(
        self,
        network: Network,
        schedule: Cells,
        slotframe: Slotframe,
        period_s: Mapping[Link, float],
        table: Mapping[str, str],
    ) -> None:
        if not period_s:
            raise InputError("the schedule has no cells that carry packets, so there is nothing to export")
        if idle := sorted({str(Link(cell.tx, cell.rx)) for cell in schedule if cell[:2] not in period_s}):
            warning = f"cells that were kept but carry nothing are not exported: those of {some(idle)}"
            warnings.warn(warning, InputWarning, stacklevel=3)
        if not all(0 <= channel <= 255 for channel in slotframe.hopping):
            raise InputError("Contiki-NG's channels are numbers from 0 to 255, and hopping has others")
        self._schedule = [cell for cell in schedule if cell[:2] in period_s]
        self._slotframe = slotframe
        self._period_s = period_s
        self._places = places(list(period_s))
        self._depth = max(place.hops for place in self._places.values())
        if self._depth >= MAX_JOIN_PRIORITY:
            raise InputError(f"the tree is {self._depth} hops deep, and in TSCH no node can join beyond 254")
        nodes = [node for node in network.nodes if node in self._places]
        self._row = {node: i for i, node in enumerate(nodes)}
        site = sorted(known_nodes(network), key=natural_order)
        self._address = addresses_of(nodes, table, site)
        self._children = Counter(place.parent for place in self._places.values() if place.parent is not None)
        self._beacon_offset = {node: i % slotframe.offsets for i, node in enumerate(self._children)}
        full_power_dbm = parts_of(network).power_limits.full_power_dbm()
        self._power_dbm = dict(zip(network.nodes, full_power_dbm.tolist(), strict=True))
        if uneven := [node for node in nodes if self._power_dbm[node] % 1]:
            warning = f"Contiki-NG sets whole dBm, so the power of {some(uneven, 3)} is rounded down"
            warnings.warn(warning, InputWarning, stacklevel=3)

    def header(self) -> str:
        row = self._row
        cells = sorted((cell.slot, cell.offset, row[cell.tx], row[cell.rx]) for cell in self._schedule)
        return self._filled(
            "schedule.h",
            slots=self._slotframe.slots,
            slot_ms=f"{self._slotframe.slot_ms:g}",
            slot_us=round(1000 * self._slotframe.slot_ms),
            links=self._most_cells() + 1,
            depth=self._depth,
            has_ids=int(any("DCP_ADDRESS_OF_ID" in address for address in self._address.values())),
            nodes="\n".join(map(self._node_row, row)),
            cells="\n".join("  {{ {}, {}, {}, {} }},".format(*cell) for cell in cells),
        )

    def node(self) -> dict[str, str]:
        """The files of a whole node, by name."""
        sinks = [node for node, place in self._places.items() if place.parent is None]
        if len(sinks) > 1 or len(self._period_s) >= len(self._places):
            raise InputError(
                "a whole node forwards toward one sink, and these links are no such tree; "
                "export the header alone, to a name that ends in .h"
            )
        settings = self._filled(
            "project-conf.h",
            links=self._most_cells() + 2,
            beacon_s=beacon_period_s(self._slotframe, parents=len(self._children)),
            keep_alive_s=keep_alive_period_s(self._slotframe),
            leave_s=max(LEAVE_AFTER_S, math.ceil(LEAVE_AFTER_SLOTFRAMES * self._slotframe.seconds)),
        )
        return {
            "schedule.h": self.header(),
            "project-conf.h": settings,
            "node.c": self._filled("node.c"),
            "payload.h": self._filled("payload.h"),
        }

    def _node_row(self, node: str) -> str:
        parent, hops = self._places[node]
        fields = (
            self._address[node],
            "DCP_NO_PARENT" if parent is None else self._row[parent],
            max(-128, min(127, math.floor(self._power_dbm[node]))),  # an int8_t
            hops,
            self._beacon_offset.get(node, -1),
            0
            if parent is None
            else min(math.ceil(1000 * self._period_s[Link(node, parent)] - 1e-6), MAX_PERIOD_MS),
        )
        harmless = re.sub(r"[^A-Za-z0-9_.:-]", "_", node)
        return f"  {{ {', '.join(map(str, fields))} }}, /* {self._row[node]}: {harmless} */"

    def _most_cells(self) -> int:
        return max(Counter(node for cell in self._schedule for node in cell[:2]).values())

    def _filled(self, name: str, **values: object) -> str:
        template = resources.files(__package__).joinpath(f"{name}.in").read_text(encoding="utf-8")
        hopping = ", ".join(map(str, self._slotframe.hopping))
        join_priority = max(DEFAULT_JOIN_PRIORITY, self._depth + 1)
        return Template(template).substitute(
            values,
            hopping=hopping,
            join_priority=join_priority,
            queue=QUEUE + 1,
            children=max(self._children.values(), default=0) + 1,
            remember_s=max(REMEMBER_S, math.ceil(REMEMBER_SLOTFRAMES * self._slotframe.seconds)),
        )
