"""The network: nodes, gains, links, channels and the previous plan."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model import checks, doubts, labels, limits, radios, structure
from dcp_alloc.model.arrays import Floats, Ints, Mask, frozen
from dcp_alloc.model.cells import Tsch, as_cells
from dcp_alloc.model.errors import InputError, InputWarning
from dcp_alloc.model.plan import Link, is_frame
from dcp_alloc.model.structure import Previous


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """A network to plan. It is validated once and never changes.

    A pandas argument is aligned by its labels, and a masked gain is not heard.

    Args:
        gain_db: (nodes, nodes, channels), from the sender in the row to the receiver in the column; or
            (nodes, nodes) if all channels are alike. -inf where nothing is heard. The diagonal is not used.
        links: Pairs of sender and receiver, by node name.
        nodes: A name for each row of `gain_db`. The default is "0", "1", ...
        channels: The number of each idle channel. The default is 0, 1, ...
        weight: Each link's priority: one positive number, or (links,).
        min_sinr_db: Each link's target: one number, or (links,).
        max_power_dbm: Each node's budget over all its links and channels: one number, or (nodes,).
        noise_dbm: Noise at a receiver on a channel: one number, (channels,), (nodes, 1) or (nodes, channels).
        radio: "at86rf231", "cc2420", "cc2538" or "nrf52840": every power is one of its levels.
        power_levels_dbm: The levels of another radio. With neither, power is continuous.
        avoid: For each link, the numbers of the channels that it must not use.
        max_channels: The most channels that a link may have: one number, or (links,); inf for no limit.
        previous: The last plan, or its pairs of sender and channel.
        unheard_gain_db: The gain of an interfering pair that is -inf in `gain_db`. The default is no
            coupling. A link's own gain is never assumed.
        positions_m: (nodes, 2), for maps.
        notes: What was assumed in building the network. Reports repeat them.
        fading_db: The standard deviation of each gain over time: one number, or shaped like `gain_db`. The
            default is that nothing is known of it.
        heard: The share of the time that each pair is heard at all, in the same shapes.
        reliability: The share of the time that each row of a plan should meet its target, such as 0.95.
            It needs `fading_db`. The default is no margin.
        cut_off: Nodes of the site that have no link, since they cannot reach the sink.
        pdr: The share of packets that arrive, shaped like `heard`; for schedules.
        tsch: What a scenario says for `schedule`, whose arguments override it.
        quiet: Do not warn of values that seem to be in another unit.
    """

    gain_db: Floats
    links: tuple[Link, ...]
    nodes: tuple[str, ...]
    channels: tuple[int, ...]
    weight: Floats
    min_sinr_db: Floats
    max_power_dbm: Floats
    noise_dbm: Floats
    power_levels_dbm: tuple[float, ...] | None
    avoid: tuple[frozenset[int], ...]
    max_channels: Floats
    previous: frozenset[tuple[str, int]]
    unheard_gain_db: float
    positions_m: Floats | None
    notes: tuple[str, ...]
    fading_db: Floats | None
    heard: Floats
    reliability: float | None
    cut_off: tuple[str, ...]
    pdr: Floats | None
    tsch: Tsch

    def __init__(
        self,
        gain_db: ArrayLike,
        links: Iterable[Sequence[str | int]],
        *,
        nodes: Iterable[str | int] | None = None,
        channels: Iterable[int] | None = None,
        weight: ArrayLike = 1.0,
        min_sinr_db: ArrayLike = 10.0,
        max_power_dbm: ArrayLike = 0.0,
        noise_dbm: ArrayLike = -100.0,
        radio: str | None = None,
        power_levels_dbm: ArrayLike | None = None,
        avoid: Iterable[Iterable[int]] | None = None,
        max_channels: ArrayLike = np.inf,
        previous: Previous | None = None,
        unheard_gain_db: float = -np.inf,
        positions_m: ArrayLike | None = None,
        notes: Iterable[str] = (),
        fading_db: ArrayLike | None = None,
        heard: ArrayLike = 1.0,
        reliability: float | None = None,
        cut_off: Iterable[str] = (),
        pdr: ArrayLike | None = None,
        tsch: Tsch | None = None,
        quiet: bool = False,
    ) -> None:
        rows = links.index if is_frame(links) else None  # type: ignore[attr-defined]
        links = structure.link_rows(links)
        gains, names, numbers = structure.check_gains(
            gain_db, labels.nodes_of(gain_db, nodes, links), channels
        )
        pairs = structure.check_links(links, names)
        weight, min_sinr_db, max_channels, avoid = (
            labels.by_link(name, values, pairs, rows)
            for name, values in {
                "weight": weight,
                "min_sinr_db": min_sinr_db,
                "max_channels": max_channels,
                "avoid": avoid,
            }.items()
        )
        max_power_dbm = labels.by_node("max_power_dbm", max_power_dbm, names)
        positions_m = labels.by_node("positions_m", positions_m, names)
        noise_dbm = labels.noise(noise_dbm, names, numbers)
        fading_db = labels.by_pair("fading_db", fading_db, names, np.nan)
        heard, pdr = labels.by_pair("heard", heard, names, np.nan), labels.by_pair("pdr", pdr, names, np.nan)
        tsch = tsch or Tsch()
        if (cells := as_cells(previous)) is not None:
            previous, tsch = None, tsch._replace(previous=cells)
        limits.check_size(len(names), len(pairs), len(numbers))
        most = checks.numbers("max_channels", max_channels)
        checks.require(
            "max_channels", most, (most >= 1) & (most == np.floor(most)), "a whole number of at least 1"
        )
        weights = checks.numbers("weight", weight)
        checks.require(
            "weight",
            weights,
            (weights >= 1 / checks.MAX_WEIGHT) & (weights <= checks.MAX_WEIGHT),
            checks.WEIGHT_RULE,
        )

        heaviest = weights.max(initial=0)
        checks.require("weight", weights, weights >= 1e-6 * heaviest, "at least a millionth of the greatest")

        def levels(name: str, values: ArrayLike, shape: tuple[int, ...], meaning: str) -> Floats:
            return checks.spread(name, checks.decibels(name, values), shape, meaning)

        if reliability is not None and fading_db is None:
            raise InputError(f"{structure.NO_FADING}, such as fading_db=2")
        unheard = checks.decibels("unheard_gain_db", unheard_gain_db, silent=True)
        vars(self).update(
            gain_db=gains,
            links=pairs,
            nodes=names,
            channels=numbers,
            weight=checks.spread("weight", weights, (len(pairs),), "the links"),
            min_sinr_db=levels("min_sinr_db", min_sinr_db, (len(pairs),), "the links"),
            max_power_dbm=levels("max_power_dbm", max_power_dbm, (len(names),), "the nodes"),
            noise_dbm=levels("noise_dbm", noise_dbm, gains.shape[1:], "nodes and channels"),
            power_levels_dbm=radios.levels_dbm(radio, power_levels_dbm),
            avoid=structure.check_avoid(avoid, len(pairs)),
            max_channels=checks.spread("max_channels", most, (len(pairs),), "the links"),
            previous=structure.check_previous(previous),
            unheard_gain_db=float(checks.spread("unheard_gain_db", unheard, (), "all pairs")),
            positions_m=structure.check_positions(positions_m, len(names)),
            notes=tuple(notes),
            fading_db=None if fading_db is None else structure.check_by_pair("fading_db", fading_db, gains),
            heard=structure.check_by_pair("heard", heard, gains),
            reliability=None if reliability is None else checks.reliability(reliability),
            cut_off=tuple(cut_off),
            pdr=None if pdr is None else structure.check_by_pair("pdr", pdr, gains),
            tsch=tsch,
        )
        if not quiet:
            self._warn(doubts.BY_ARGUMENT)

    def __repr__(self) -> str:
        return (
            f"<Network: {len(self.links)} links, {len(self.nodes)} nodes, {len(self.channels)} channels, "
            f"{len(self.previous)} previous pairs>"
        )

    def replace(self, **changes: Any) -> Network:
        """A new network with some arguments changed, such as `min_sinr_db=7`."""
        if "radio" in changes:
            changes.setdefault("power_levels_dbm", None)
        if "gain_db" in changes:
            changes = self._fading_for(changes) | changes
        for argument, part in (("links", "sink"), ("previous", "previous")):
            if argument in changes:
                changes["tsch"] = changes.get("tsch", self.tsch)._replace(**{part: None})
        quiet = changes.pop("quiet", False)
        new = Network(
            **{field.name: getattr(self, field.name) for field in fields(self)} | changes, quiet=True
        )
        if not quiet:  # a doubt that this network raises too has been told
            new._warn(
                name
                for name, doubt in doubts.BY_ARGUMENT.items()
                if name in changes and not doubt(getattr(self, name))
            )
        return new

    def with_previous(self, plan: Previous | None) -> Network:
        """The same network in the next epoch, with `plan` as the plan or schedule to stay close to."""
        return self.replace(previous=plan)

    def subset(self, links: Mask, channels: Mask) -> Network:
        """The network with only the links and the channels that the two masks pick."""
        return self.replace(
            gain_db=self.gain_db[:, :, channels],
            links=compress(self.links, links),
            channels=compress(self.channels, channels),
            weight=self.weight[links],
            min_sinr_db=self.min_sinr_db[links],
            avoid=compress(self.avoid, links),
            max_channels=self.max_channels[links],
            noise_dbm=self.noise_dbm[:, channels],
            quiet=True,
        )

    @property
    def shape(self) -> tuple[int, int]:
        """(links, channels)."""
        return len(self.links), len(self.channels)

    @cached_property
    def sender(self) -> Ints:
        """(links,): the index in `nodes` of each link's sender."""
        return self._indices(link.tx for link in self.links)

    @cached_property
    def receiver(self) -> Ints:
        """(links,): the index in `nodes` of each link's receiver."""
        return self._indices(link.rx for link in self.links)

    @cached_property
    def held(self) -> Mask:
        """(links, channels): the link's sender had the channel in the previous plan. The paper's L."""
        rows = [[(link.tx, channel) in self.previous for channel in self.channels] for link in self.links]
        return frozen(np.array(rows, dtype=np.bool_))

    @cached_property
    def avoided(self) -> Mask:
        """(links, channels): the link must not use the channel."""
        return frozen(
            np.array(
                [[channel in avoid for channel in self.channels] for avoid in self.avoid], dtype=np.bool_
            )
        )

    def _warn(self, arguments: Iterable[str]) -> None:
        for doubt in filter(None, (doubts.BY_ARGUMENT[name](getattr(self, name)) for name in arguments)):
            warnings.warn(doubt, InputWarning, stacklevel=3)

    def _fading_for(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Fading follows the nodes and channels to their places in new gains. It is unknown for others."""
        _, names, numbers = structure.check_gains(
            changes["gain_db"], changes.get("nodes", self.nodes), changes.get("channels", self.channels)
        )
        changes.update(nodes=names, channels=numbers)  # they may have been iterators
        axes = (self.nodes, names), (self.nodes, names), (self.channels, numbers)
        fading_db, heard, pdr = (
            structure.relabelled(table, axes) for table in (self.fading_db, self.heard, self.pdr)
        )
        if fading_db is None and self.fading_db is not None and "fading_db" not in changes:
            changes["notes"] = (*changes.get("notes", self.notes), "the fading did not fit the new gains")
        return {"fading_db": fading_db, "heard": 1.0 if heard is None else heard, "pdr": pdr}

    def _indices(self, names: Iterable[str]) -> Ints:
        index = {name: i for i, name in enumerate(self.nodes)}
        return frozen(np.array([index[name] for name in names], dtype=np.int64))


def relinked(network: Network, links: Iterable[Sequence[str]]) -> Network:
    """The same nodes with other links, each of weight 1 and with its sender's target."""
    pairs, targets = (
        list(links),
        {link.tx: db for link, db in zip(network.links, network.min_sinr_db, strict=True)},
    )
    min_sinr_db = [targets.get(tx, network.min_sinr_db.max()) for tx, _ in pairs]
    new = network.replace(links=pairs, weight=1.0, min_sinr_db=min_sinr_db, avoid=None, max_channels=np.inf)
    vars(new)["tsch"] = network.tsch
    return new
