"""The names of nodes. One node can be spelt in several ways, in one file or across several."""

import re
from collections.abc import Iterable
from functools import cached_property

from dcp_alloc.support.errors import InputError, suggest

_OCTETS = re.compile(r"[0-9a-f]{1,2}(?:[-:. ][0-9a-f]{1,2}){5}(?:(?:[-:. ][0-9a-f]{1,2}){2})?")
_HEXADECIMAL = re.compile(r"(?:0x)?([0-9a-f]{2}(?:[-:. ]?[0-9a-f]{2}){5}(?:(?:[-:. ]?[0-9a-f]{2}){2})?)")


def whole_name(name: str) -> str:
    """A table with a gap in a column of ids is often saved with 3.0 for 3 in that column alone."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", name)


def bare_address(name: str) -> str:
    """An EUI-64 or a MAC address in lower case, with nothing between its octets. Any other name as it is."""
    lower = name.lower()
    if _OCTETS.fullmatch(lower):
        return "".join(octet.zfill(2) for octet in re.split(r"[-:. ]", lower))
    match = _HEXADECIMAL.fullmatch(lower)
    return re.sub(r"[-:. ]", "", match[1]) if match else name


def natural_order(name: str) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts s2 before s10."""
    parts = re.split(r"([0-9]+)", name)
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if i % 2 else (0, part) for i, part in enumerate(parts)
    ], name


class Names:
    """Finds a survey's nodes by the spellings of other files."""

    def __init__(self, nodes: Iterable[str]) -> None:
        self._nodes = set(nodes)

    def __contains__(self, name: str) -> bool:
        return self.spelt(name) in self._nodes

    def spelt(self, name: str) -> str:
        """As the survey has it; or as it is, if the survey has no such node."""
        if name in self._nodes:
            return name
        whole = whole_name(name)
        return whole if whole in self._nodes else self._by_address.get(bare_address(name), name)

    def known(self, what: str, name: str) -> str:
        if name not in self:
            raise InputError(f"{what} {self.unknown(name)}")
        return self.spelt(name)

    def unknown(self, name: str) -> str:
        """For a message."""
        return f"{name!r} is not in the gains{suggest(name, self._nodes)}"

    @cached_property
    def _by_address(self) -> dict[str, str]:
        return {bare_address(node): node for node in sorted(self._nodes)}
