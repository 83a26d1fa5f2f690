"""A schedule as one C header for Contiki-NG 5."""

import re
import warnings
from collections import Counter
from collections.abc import Mapping
from importlib import resources
from string import Template

from dcp_alloc.model.schedule import Cells
from dcp_alloc.model.validation import checks
from dcp_alloc.support.errors import InputError, InputWarning, some
from dcp_alloc.tsch.slotframe import Slotframe

_EUI_64 = re.compile(r"(?:0x)?([0-9a-f]{2}(?:[-:. ]?[0-9a-f]{2}){7})", re.IGNORECASE)
_ID = re.compile(r"[0-9]{1,5}")


def header(
    schedule: Cells, slotframe: Slotframe, power_dbm: Mapping[str, float], addresses: Mapping[str, str]
) -> str:
    """Nodes are known by their number in the table, and their names stand only in comments, made harmless."""
    if not schedule.rows:
        raise InputError("the schedule has no cells, so there is nothing to export")
    if not all(0 <= channel <= 255 for channel in slotframe.hopping):
        raise InputError("Contiki-NG's channels are numbers from 0 to 255, and hopping has others")
    used = {node for cell in schedule for node in cell[:2]}
    nodes = {node: i for i, node in enumerate(node for node in power_dbm if node in used)}
    parents = {cell.tx: cell.rx for cell in reversed(schedule.rows)}
    address = _addresses(list(nodes), addresses)
    if uneven := [node for node in nodes if power_dbm[node] != int(power_dbm[node])]:
        warning = f"Contiki-NG sets whole dBm, so the power of {some(uneven, 3)} is rounded down"
        warnings.warn(warning, InputWarning, stacklevel=3)

    def node_row(node: str) -> str:
        parent = nodes[parents[node]] if node in parents else "DCP_NO_PARENT"
        power = max(-128, min(127, int(power_dbm[node] // 1)))  # an int8_t
        harmless = re.sub(r"[^A-Za-z0-9_.:-]", "_", node)
        return f"  {{ {address[node]}, {parent}, {power} }}, /* {nodes[node]}: {harmless} */"

    cells = sorted((cell.slot, cell.offset, nodes[cell.tx], nodes[cell.rx]) for cell in schedule)
    template = Template(resources.files(__package__).joinpath("contiki.h.in").read_text(encoding="utf-8"))
    return template.substitute(
        slots=slotframe.slots,
        slot_ms=f"{slotframe.slot_ms:g}",
        hopping=", ".join(map(str, slotframe.hopping)),
        links=1 + max(Counter(node for cell in schedule for node in cell[:2]).values()),
        nodes="\n".join(map(node_row, nodes)),
        cells="\n".join("  {{ {}, {}, {}, {} }},".format(*cell) for cell in cells),
    )


def _addresses(nodes: list[str], table: Mapping[str, str]) -> dict[str, str]:
    """Each as C text. An entry of the table, or else the node's name, is an EUI-64 or a numeric id."""
    found = {}
    keys = []
    for node in nodes:
        text = str(table.get(node, node)).strip()
        if match := _EUI_64.fullmatch(text):
            octets = bytes.fromhex(re.sub(r"[-:. ]", "", match[1]))
            found[node] = "{ { " + ", ".join(f"0x{octet:02x}" for octet in octets) + " } }"
        elif _ID.fullmatch(text) and int(text) < 0xFFFF:
            octets = int(text).to_bytes(2) * 4
            found[node] = f"DCP_ADDRESS_OF_ID({int(text)})"
        elif node in table:
            raise InputError(f"the address of {node!r} is {text!r}, not an EUI-64 or an id below 65535")
        else:
            continue
        keys.append(octets.hex(":"))
        if not any(octets):
            warning = f"{node!r} has the address 0, which Contiki-NG keeps for beacons; see addresses"
            warnings.warn(warning, InputWarning, stacklevel=4)
    if missing := [node for node in nodes if node not in found]:
        remedy = "give a table of node and address (--addresses)"
        raise InputError(f"these names are neither an EUI-64 nor a numeric id: {some(missing)}; {remedy}")
    checks.distinct("addresses", keys)
    return found
