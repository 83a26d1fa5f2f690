"""Each node's link-layer address, as C text."""

import re
import warnings
from collections.abc import Mapping, Sequence

from dcp_alloc.formats.names import bare_address
from dcp_alloc.model.validation import checks
from dcp_alloc.support.errors import InputError, InputWarning, some

_EUI_64 = re.compile("[0-9a-f]{16}")
_ID = re.compile(r"[0-9]{1,5}|0x[0-9a-f]{1,4}", re.IGNORECASE)
REMEDY = "give a table of node and address (--addresses)"


def addresses_of(nodes: Sequence[str], table: Mapping[str, str], site: Sequence[str]) -> dict[str, str]:
    """An entry of the table, or else the node's name, is an EUI-64 or a numeric id.

    Args:
        site: All nodes, scheduled or not. If nothing names an address, they get ids in this order.
    """
    if not table and not any(map(_parsed, site)):
        table = {node: str(number) for number, node in enumerate(site, 1)}
        numbered = some([f"{node} is {table[node]}" for node in nodes], 3)
        _warn(
            f"no name is an address, so the nodes got ids from 1: {numbered}. "
            f"These shift when the survey gains or loses a node, so for real nodes, {REMEDY}"
        )
    texts = {node: str(table.get(node, node)).strip() for node in nodes}
    found = {node: parsed for node, text in texts.items() if (parsed := _parsed(text))}
    for node in nodes:
        if node in table and node not in found:
            raise InputError(
                f"the address of {node!r} is {texts[node]!r}, not an EUI-64 or an id below 65535"
            )
    if missing := [node for node in nodes if node not in found]:
        remedy = "add them to the table of addresses" if table else REMEDY
        raise InputError(f"these names are neither an EUI-64 nor a numeric id: {some(missing)}; {remedy}")
    for node, (octets, _) in found.items():
        if set(octets) in ({0}, {0xFF}):
            raise InputError(
                f"{node!r} has the address {texts[node]}, and Contiki-NG would broadcast what is sent to it; "
                f"{REMEDY} in which it has another"
            )
    checks.distinct("addresses", (octets.hex(":") for octets, _ in found.values()))
    if padded := [text for text in texts.values() if re.fullmatch("0[0-9]{3}", text) and int(text) > 9]:
        _warn(
            f"{padded[0]} was read as the decimal id {int(padded[0])}, but its leading zero suggests a short "
            f"address in hexadecimal; if so, {REMEDY} with ids such as 0x{padded[0]}"
        )
    return {node: c_text for node, (_, c_text) in found.items()}


def _parsed(text: str) -> tuple[bytes, str] | None:
    """The address, and its C text."""
    if _EUI_64.fullmatch(bare := bare_address(text)):
        octets = bytes.fromhex(bare)
        return octets, "{ { " + ", ".join(f"0x{octet:02x}" for octet in octets) + " } }"
    if _ID.fullmatch(text) and (number := int(text, 16 if "x" in text.lower() else 10)) < 0xFFFF:
        return number.to_bytes(2) * 4, f"DCP_ADDRESS_OF_ID({number})"
    return None


def _warn(warning: str) -> None:
    warnings.warn(warning, InputWarning, stacklevel=6)
