"""Each node's parent, which is its time source and its next hop. Parents never form a loop."""

import warnings
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

from dcp_alloc.model.plan import Link
from dcp_alloc.support.errors import InputWarning


class Place(NamedTuple):
    parent: str | None
    hops: int


def places(links: Sequence[Link]) -> dict[str, Place]:
    """A breadth-first search from the nodes that only receive, against the direction of the links.

    Nodes that reach none of those lead into a cycle, such as a sink with a downlink. A node of it becomes a
    root.
    """
    senders_to: dict[str, list[str]] = defaultdict(list)
    for tx, rx in links:
        senders_to[rx].append(tx)
    senders = {link.tx for link in links}
    found = _reaching([node for node in senders_to if node not in senders], senders_to, {})
    while receivers := [link.rx for link in links if link.tx not in found]:
        trees = (_reaching([node], senders_to, found) for node in dict.fromkeys(receivers))
        widest = max(trees, key=len)
        root = next(iter(widest))
        warning = (
            f"the links have a cycle, so {root} was taken as the sink, and has no parent; "
            "for another, list a link to it first"
        )
        warnings.warn(warning, InputWarning, stacklevel=5)
        found |= widest
    return found


def _reaching(
    roots: list[str], senders_to: dict[str, list[str]], taken: dict[str, Place]
) -> dict[str, Place]:
    found = dict.fromkeys(roots, Place(None, 0))
    waiting = deque(roots)
    while waiting:
        parent = waiting.popleft()
        for child in senders_to.get(parent, ()):
            if child not in found and child not in taken:
                found[child] = Place(parent, found[parent].hops + 1)
                waiting.append(child)
    return found
