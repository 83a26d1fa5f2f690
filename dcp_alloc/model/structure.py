"""Validation of the arguments of `Network` that have a structure: gains, links, lists and positions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model import checks, labels
from dcp_alloc.model.arrays import Floats, frozen
from dcp_alloc.model.cells import Cell
from dcp_alloc.model.errors import InputError, suggest
from dcp_alloc.model.plan import Assignment, Link, is_frame, rows_of

Previous = Iterable[Assignment | Cell | tuple[str | int, int]]

NO_FADING = (
    "reliability needs to know how far gains wander: measure each pair more than once, or set fading_db"
)


def check_gains(
    gain_db: ArrayLike, nodes: Iterable[str | int] | None, channels: Iterable[int] | None
) -> tuple[Floats, tuple[str, ...], tuple[int, ...]]:
    given = None if nodes is None else [checks.node_name(node) for node in _items("nodes", nodes)]
    gains = checks.numbers("gain_db", labels.by_pair("gain_db", gain_db, given, -np.inf))
    if gains.ndim not in (2, 3) or gains.shape[0] != gains.shape[1]:
        raise InputError(f"gain_db has shape {gains.shape}, but needs (nodes, nodes, channels)")
    size = len(gains)
    gains[np.arange(size), np.arange(size)] = -np.inf
    checks.require_decibels("gain_db", gains, silent=True)

    names = tuple(map(str, range(size)) if given is None else given)
    if len(names) != size:
        raise InputError(f"nodes has {len(names)} names, but gain_db has {size} rows")
    checks.distinct("nodes", names)

    if channels is None:
        if gains.ndim == 2:
            raise InputError("gain_db has no channel axis, so channels must be given, such as range(11, 27)")
        channels = range(gains.shape[2])
    numbers = tuple(checks.whole("a channel", channel) for channel in _items("channels", channels))
    if not numbers:
        raise InputError("a network needs at least one channel")
    checks.distinct("channels", numbers)
    if gains.ndim == 3 and gains.shape[2] != len(numbers):
        raise InputError(f"channels has {len(numbers)} entries, but gain_db has {gains.shape[2]} channels")
    shape = (size, size, len(numbers))
    return checks.spread("gain_db", np.atleast_3d(gains), shape, "nodes and channels"), names, numbers


def check_by_pair(name: str, values: ArrayLike, gain_db: Floats) -> Floats:
    """`fading_db` or `heard`, in the shape of the gains. NaN becomes 0 for a pair with no gain."""
    table = checks.numbers(name, _compact(values) if isinstance(values, np.ndarray) else values)
    most, meaning = checks.BY_PAIR[name]
    if table.ndim == 1:
        raise InputError(
            f"{name} has shape {table.shape}, but needs one number, or {gain_db.shape} like gain_db"
        )
    whole = checks.spread(name, np.atleast_3d(table), gain_db.shape, "nodes and channels")
    if np.isnan(table).any():
        whole = table = frozen(np.where(np.isnan(whole) & (gain_db == -np.inf), 0.0, whole))
    checks.require(name, table, (table >= 0) & (table <= most), meaning)
    return whole


def relabelled(table: Floats | None, axes: Sequence[tuple[Sequence[Any], Sequence[Any]]]) -> Floats | None:
    """`table` for new labels, or None if that cannot be told. `axes` has each axis's old and new labels."""
    if table is None:
        return None
    table = _compact(table)
    for axis, (old, new) in enumerate(axes):
        if table.shape[axis] == 1 or old == new:
            continue
        place = {label: i for i, label in enumerate(old)}
        if place.keys() >= set(new):
            table = table.take([place[label] for label in new], axis)
        elif len(old) != len(new):
            return None
    return table


def _compact(table: Floats) -> Floats:
    """A view in which each axis that was broadcast has one entry again, so that a copy costs no more."""
    return table[(*(slice(None) if stride else slice(1) for stride in table.strides), ...)]


def link_rows(links: Any) -> list[Any]:
    return rows_of("links", links, Link._fields) if is_frame(links) else _items("links", links)


def check_links(links: Iterable[Sequence[str | int]], nodes: tuple[str, ...]) -> tuple[Link, ...]:
    known = set(nodes)
    pairs = []
    for i, pair in enumerate(links):
        ends = [checks.node_name(node) for node in _items(f"links[{i}]", pair)]
        if len(ends) != 2:
            raise InputError(f"links[{i}] must be a sender and a receiver, not {pair!r}")
        for node in ends:
            if node not in known:
                raise InputError(f"links[{i}] names the unknown node {node!r}{suggest(node, nodes)}")
        if ends[0] == ends[1]:
            raise InputError(f"links[{i}] is a link from {ends[0]!r} to itself")
        pairs.append(Link(*ends))
    if not pairs:
        raise InputError("a network needs at least one link")
    checks.distinct("links", (tuple(pair) for pair in pairs))
    return tuple(pairs)


def check_avoid(avoid: Iterable[Iterable[int]] | None, links: int) -> tuple[frozenset[int], ...]:
    lists = [()] * links if avoid is None else _items("avoid", avoid)
    if len(lists) != links:
        raise InputError(
            f"avoid needs a list of channels for each of the {links} links, but has {len(lists)}"
        )
    return tuple(
        frozenset(
            checks.whole(f"a channel of avoid[{i}]", channel) for channel in _items(f"avoid[{i}]", channels)
        )
        for i, channels in enumerate(lists)
    )


def check_previous(previous: Previous | None) -> frozenset[tuple[str, int]]:
    pairs = set()
    for row in () if previous is None else rows_of("a plan", previous, ("tx", "channel")):
        pair = [row.tx, row.channel] if isinstance(row, Assignment) else _items("a row of previous", row)
        if len(pair) != 2:
            raise InputError(f"previous must be a plan, or pairs of sender and channel, but holds {row!r}")
        pairs.add((checks.node_name(pair[0]), checks.whole("a channel of previous", pair[1])))
    return frozenset(pairs)


def check_positions(positions_m: ArrayLike | None, nodes: int) -> Floats | None:
    if positions_m is None:
        return None
    positions = checks.numbers("positions_m", positions_m)
    if positions.shape != (nodes, 2):
        raise InputError(f"positions_m has shape {positions.shape}, but needs ({nodes}, 2)")
    checks.require("positions_m", positions, np.isfinite(positions), "finite")
    return frozen(positions)


def _items(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list, not {values!r}")
    return list(values)
