"""From the arguments of `Network` to its parts. Each is aligned by its labels, checked and frozen."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model.parts import Requirements, Topology
from dcp_alloc.model.plan import Assignment, Link
from dcp_alloc.model.radio.fading import Fading
from dcp_alloc.model.radio.power_levels import PowerLimits, levels_dbm
from dcp_alloc.model.radio.propagation import Propagation
from dcp_alloc.model.schedule import Cell
from dcp_alloc.model.validation import checks, labels, limits
from dcp_alloc.model.validation.tables import is_frame, items_of, rows_of
from dcp_alloc.support.arrays import Floats, frozen
from dcp_alloc.support.errors import InputError, suggest

Previous = Iterable[Assignment | Cell | tuple[str | int, int]]
Targets = ArrayLike | Sequence[float | None] | None

NO_FADING = "reliability needs to know how far gains fade: measure each gain more than once, or set fading_db"
# The least weight, as a share of the greatest. Below it, a link is lost in the solvers' tolerances.
MIN_WEIGHT_RATIO = 1e-6


def topology(nodes: tuple[str, ...], links: list[Any], positions_m: Any, cut_off: Iterable[str]) -> Topology:
    positions_m = labels.by_node("positions_m", positions_m, nodes)
    unreached = tuple(items_of("cut_off", cut_off))
    return Topology(nodes, _links(links, nodes), _positions(positions_m, len(nodes)), unreached)


def requirements(
    links: tuple[Link, ...], rows: Any, *, weight: Any, min_sinr_db: Any, max_channels: Any, avoid: Any
) -> Requirements:
    """`rows` is the index of the frame that the links were given as, or None."""

    def each(name: str, values: Floats) -> Floats:
        return checks.broadcast(name, values, (len(links),), "the links")

    most = checks.numbers("max_channels", labels.by_link("max_channels", max_channels, links, rows))
    is_count = (most >= 1) & (most == np.floor(most))
    checks.require("max_channels", most, is_count, "a whole number of at least 1")

    weights = checks.numbers("weight", labels.by_link("weight", weight, links, rows))
    in_range = (weights >= 1 / checks.MAX_WEIGHT) & (weights <= checks.MAX_WEIGHT)
    checks.require("weight", weights, in_range, checks.WEIGHT_RULE)
    comparable = weights >= MIN_WEIGHT_RATIO * weights.max(initial=0)
    checks.require("weight", weights, comparable, "at least a millionth of the greatest")

    targets = _targets(labels.by_link("min_sinr_db", min_sinr_db, links, rows))
    return Requirements(
        weight=each("weight", weights),
        min_sinr_db=each("min_sinr_db", targets),
        max_channels=each("max_channels", most),
        avoid=_avoid(labels.by_link("avoid", avoid, links, rows), len(links)),
    )


def _targets(given: Any) -> Floats:
    """None, for no target, becomes -inf."""
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1):
        given = [-np.inf if each is None else each for each in given]
    return checks.decibels("min_sinr_db", -np.inf if given is None else given, allow_no_signal=True)


def propagation(
    nodes: tuple[str, ...], channels: tuple[int, ...], gain_db: Floats, noise_dbm: Any, unheard_gain_db: float
) -> Propagation:
    """The first three are as `check_gains` returns them."""
    noise = checks.decibels("noise_dbm", labels.noise(noise_dbm, nodes, channels))
    unheard = checks.decibels("unheard_gain_db", unheard_gain_db, allow_no_signal=True)
    return Propagation(
        channels=channels,
        gain_db=gain_db,
        unheard_gain_db=float(checks.broadcast("unheard_gain_db", unheard, (), "all pairs")),
        noise_dbm=checks.broadcast("noise_dbm", noise, gain_db.shape[1:], "nodes and channels"),
    )


def fading(
    nodes: tuple[str, ...],
    gain_db: Floats,
    *,
    fading_db: Any,
    heard: Any,
    pdr: Any,
    reliability: float | None,
) -> Fading:
    def table(name: str, values: Any) -> Floats:
        return _by_pair(name, labels.by_pair(name, values, nodes, np.nan), gain_db)

    if reliability is not None and fading_db is None:
        raise InputError(f"{NO_FADING}, such as fading_db=2")
    return Fading(
        fading_db=None if fading_db is None else table("fading_db", fading_db),
        heard=table("heard", heard),
        pdr=None if pdr is None else table("pdr", pdr),
        reliability=None if reliability is None else checks.reliability(reliability),
    )


def power_limits(
    nodes: tuple[str, ...], max_power_dbm: Any, radio: str | None, power_levels_dbm: ArrayLike | None
) -> PowerLimits:
    budget_dbm = checks.decibels("max_power_dbm", labels.by_node("max_power_dbm", max_power_dbm, nodes))
    return PowerLimits(
        max_power_dbm=checks.broadcast("max_power_dbm", budget_dbm, (len(nodes),), "the nodes"),
        power_levels_dbm=levels_dbm(radio, power_levels_dbm),
    )


def check_gains(
    gain_db: ArrayLike, nodes: Iterable[str | int] | None, channels: Iterable[int] | None
) -> tuple[Floats, tuple[str, ...], tuple[int, ...]]:
    """The gains as (nodes, nodes, channels), the names of the nodes, and the numbers of the channels."""
    given = None if nodes is None else [checks.node_name(node) for node in items_of("nodes", nodes)]
    gains = checks.numbers("gain_db", labels.by_pair("gain_db", gain_db, given, -np.inf))
    if gains.ndim not in (2, 3) or gains.shape[0] != gains.shape[1]:
        raise InputError(f"gain_db has shape {gains.shape}, but needs (nodes, nodes, channels)")
    size = len(gains)
    gains[np.arange(size), np.arange(size)] = -np.inf
    checks.require_decibels("gain_db", gains, allow_no_signal=True)

    names = tuple(map(str, range(size)) if given is None else given)
    if len(names) != size:
        raise InputError(f"nodes has {len(names)} names, but gain_db has {size} rows")
    checks.distinct("nodes", names)

    if channels is None:
        if gains.ndim == 2:
            raise InputError("gain_db has no channel axis, so channels must be given, such as range(11, 27)")
        channels = range(gains.shape[2])
    numbers = channel_numbers(channels)
    if gains.ndim == 3 and gains.shape[2] != len(numbers):
        raise InputError(f"channels has {len(numbers)} entries, but gain_db has {gains.shape[2]} channels")
    shape = (size, size, len(numbers))
    return checks.broadcast("gain_db", np.atleast_3d(gains), shape, "nodes and channels"), names, numbers


def channel_numbers(channels: Iterable[int]) -> tuple[int, ...]:
    if isinstance(channels, Integral):
        raise InputError(f"channels must be a list of their numbers, such as range({channels})")
    given = items_of("channels", channels, most=limits.MAX_CHANNELS)
    numbers = tuple(checks.whole("a channel", channel) for channel in given)
    if not numbers:
        raise InputError("a network needs at least one channel")
    checks.distinct("channels", numbers)
    return numbers


def _by_pair(name: str, values: ArrayLike, gain_db: Floats) -> Floats:
    """`fading_db`, `heard` or `pdr`, in the shape of the gains. NaN becomes 0 for a pair with no gain."""
    table = checks.numbers(name, _compact(values) if isinstance(values, np.ndarray) else values)
    most, meaning = checks.BY_PAIR[name]
    if table.ndim == 1:
        raise InputError(
            f"{name} has shape {table.shape}, but needs one number, or {gain_db.shape} like gain_db"
        )
    whole = checks.broadcast(name, np.atleast_3d(table), gain_db.shape, "nodes and channels")
    if np.isnan(table).any():
        whole = frozen(np.where(np.isnan(whole) & (gain_db == -np.inf), 0.0, whole))
        table = whole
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
    return rows_of("links", links, Link._fields) if is_frame(links) else items_of("links", links)


def _links(links: Iterable[Sequence[str | int]], nodes: tuple[str, ...]) -> tuple[Link, ...]:
    known = set(nodes)
    pairs = []
    for i, pair in enumerate(links):
        ends = [checks.node_name(node) for node in items_of(f"links[{i}]", pair)]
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


def _avoid(avoid: Iterable[Iterable[int]] | None, links: int) -> tuple[frozenset[int], ...]:
    lists = [()] * links if avoid is None else items_of("avoid", avoid)
    if len(lists) != links:
        raise InputError(
            f"avoid needs a list of channels for each of the {links} links, but has {len(lists)}"
        )
    return tuple(
        frozenset(
            checks.whole(f"a channel of avoid[{i}]", channel) for channel in items_of(f"avoid[{i}]", channels)
        )
        for i, channels in enumerate(lists)
    )


def check_previous(previous: Previous | None) -> frozenset[tuple[str, int]]:
    pairs = set()
    for row in () if previous is None else rows_of("a plan", previous, ("tx", "channel")):
        pair = [row.tx, row.channel] if isinstance(row, Assignment) else items_of("a row of previous", row)
        if len(pair) != 2:
            raise InputError(f"previous must be a plan, or pairs of sender and channel, but holds {row!r}")
        pairs.add((checks.node_name(pair[0]), checks.whole("a channel of previous", pair[1])))
    return frozenset(pairs)


def _positions(positions_m: ArrayLike | None, nodes: int) -> Floats | None:
    if positions_m is None:
        return None
    positions = checks.numbers("positions_m", positions_m)
    if positions.shape != (nodes, 2):
        raise InputError(f"positions_m has shape {positions.shape}, but needs ({nodes}, 2)")
    checks.require("positions_m", positions, np.isfinite(positions), "finite")
    return frozen(positions)
