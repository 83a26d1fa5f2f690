"""The network: nodes, gains, links, channels and the previous plan."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model import arguments, by_link
from dcp_alloc.model.arguments import Previous, Targets
from dcp_alloc.model.parts import Parts
from dcp_alloc.model.plan import Link
from dcp_alloc.model.radio.sinr import InterferenceChannel
from dcp_alloc.model.schedule import TschSettings, as_cells
from dcp_alloc.model.validation import labels, limits, units
from dcp_alloc.model.validation.tables import is_frame, items_of
from dcp_alloc.support.arrays import Floats, Ints, Mask, frozen
from dcp_alloc.support.errors import InputError, InputWarning, some, suggest


def _delegated(path: str) -> Any:
    """A read-only attribute whose value lives in one of the network's parts."""
    return property(attrgetter(f"_parts.{path}"), doc="")  # else help() shows that of attrgetter


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Network:
    """A network to plan. It is validated once and never changes.

    A pandas argument is aligned by its labels. Each argument but `radio` and `quiet` can be read back as the
    attribute of the same name, such as `network.weight`.

    Args:
        gain_db: (nodes, nodes, channels), from the sender in the row to the receiver in the column; or
            (nodes, nodes) if all channels are alike. A gain that is -inf or masked is not heard. The diagonal
            is not used.
        links: The sender and the receiver of each link, by node name.
        nodes: A name for each row of `gain_db`. The default is "0", "1", ...
        channels: The idle channels, by number. The default is 0, 1, ..., if `gain_db` has a channel axis.
        weight: Each link's priority: one positive number, or (links,).
        min_sinr_db: Each link's SINR target: one number, or (links,). None, which is stored as -inf, says
            that a link has no target and need not be served. Such a network needs an objective of your own.
        max_power_dbm: Each node's budget over all its links and channels: one number, or (nodes,).
        noise_dbm: Noise at a receiver on a channel: one number, (channels,), (nodes, 1) or (nodes, channels).
        radio: "at86rf231", "cc2420", "cc2538" or "nrf52840". Every power is then one of its power levels.
        power_levels_dbm: The power levels of another radio. Without this or `radio`, power is continuous.
        avoid: For each link, the numbers of the channels that it must not use.
        max_channels: The most channels that a link may have: one number, or (links,); inf for no limit.
        previous: The last plan, or its (sender, channel) tuples. A schedule is stored as `tsch.previous`.
        unheard_gain_db: The gain to assume from an interferer whose entry in `gain_db` is -inf. By default it
            does not interfere. A link's direct gain is never assumed.
        positions_m: (nodes, 2), for maps.
        notes: What was assumed in building the network. Reports repeat them.
        fading_db: The standard deviation of each gain over time: one number, or shaped like `gain_db`. By
            default, fading is unknown.
        heard: The share of the time in which each node pair is heard at all, shaped like `fading_db`.
        reliability: The share of the time for which each assignment must meet its SINR target, such as 0.95.
            It needs `fading_db`. By default, plans have no fade margin.
        cut_off: Nodes of the site that have no link, since they cannot reach the sink.
        pdr: The delivery ratio of each node pair, shaped like `fading_db`. Only schedules use it.
        tsch: A scenario's settings for `schedule`, as `read` fills them in.
        quiet: Do not warn of values that seem to be in another unit.
    """

    previous: frozenset[tuple[str, int]]
    tsch: TschSettings
    notes: tuple[str, ...]

    nodes: tuple[str, ...] = _delegated("topology.nodes")
    links: tuple[Link, ...] = _delegated("topology.links")
    positions_m: Floats | None = _delegated("topology.positions_m")
    cut_off: tuple[str, ...] = _delegated("topology.cut_off")

    weight: Floats = _delegated("requirements.weight")
    min_sinr_db: Floats = _delegated("requirements.min_sinr_db")
    max_channels: Floats = _delegated("requirements.max_channels")
    avoid: tuple[frozenset[int], ...] = _delegated("requirements.avoid")

    channels: tuple[int, ...] = _delegated("propagation.channels")
    gain_db: Floats = _delegated("propagation.gain_db")
    unheard_gain_db: float = _delegated("propagation.unheard_gain_db")
    noise_dbm: Floats = _delegated("propagation.noise_dbm")

    fading_db: Floats | None = _delegated("fading.fading_db")
    heard: Floats = _delegated("fading.heard")
    pdr: Floats | None = _delegated("fading.pdr")
    reliability: float | None = _delegated("fading.reliability")

    max_power_dbm: Floats = _delegated("power_limits.max_power_dbm")
    power_levels_dbm: tuple[float, ...] | None = _delegated("power_limits.power_levels_dbm")

    def __init__(
        self,
        gain_db: ArrayLike,
        links: Iterable[Sequence[str | int]],
        *,
        nodes: Iterable[str | int] | None = None,
        channels: Iterable[int] | None = None,
        weight: ArrayLike = 1.0,
        min_sinr_db: Targets = 10.0,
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
        tsch: TschSettings | None = None,
        quiet: bool = False,
    ) -> None:
        link_index = links.index if is_frame(links) else None  # type: ignore[attr-defined]
        links = arguments.link_rows(links)
        gains, names, numbers = arguments.check_gains(
            gain_db, labels.nodes_of(gain_db, nodes, links), channels
        )
        topology = arguments.topology(names, links, positions_m, cut_off)
        limits.check_size(len(names), len(links), len(numbers))
        parts = Parts(
            topology=topology,
            requirements=arguments.requirements(
                topology.links,
                link_index,
                weight=weight,
                min_sinr_db=min_sinr_db,
                max_channels=max_channels,
                avoid=avoid,
            ),
            propagation=arguments.propagation(names, numbers, gains, noise_dbm, unheard_gain_db),
            fading=arguments.fading(
                names, gains, fading_db=fading_db, heard=heard, pdr=pdr, reliability=reliability
            ),
            power_limits=arguments.power_limits(names, max_power_dbm, radio, power_levels_dbm),
        )
        if not isinstance(tsch, TschSettings | None):
            raise InputError(f"tsch must be the tsch of another network, not {type(tsch).__name__}")
        if not isinstance(quiet, int | np.bool_ | None):
            raise InputError("quiet must be True or False")
        tsch = tsch or TschSettings()
        if (cells := as_cells(previous)) is not None:
            tsch = tsch._replace(previous=cells)
            previous = None
        object.__setattr__(self, "_parts", parts)
        object.__setattr__(self, "previous", arguments.check_previous(previous))
        object.__setattr__(self, "tsch", tsch)
        object.__setattr__(self, "notes", tuple(items_of("notes", notes)))
        if not quiet:
            self._warn(units.BY_ARGUMENT)

    @classmethod
    def from_links(
        cls,
        H: ArrayLike,
        *,
        rows: str,
        noise_mw: ArrayLike,
        max_power_mw: ArrayLike,
        min_sinr_db: Targets,
        **others: Any,
    ) -> Network:
        """A network from linear power gains that are indexed by link. Link i goes from node txi to node rxi.

        Args:
            H: (links, links) or (links, links, channels), with the direct gains on its diagonal.
            rows: "receivers" if `H[i, j]` is the gain from sender j to receiver i, or "senders" if it is that
                from sender i to receiver j.
            noise_mw: One number, (links,) or (links, channels).
            max_power_mw: Each sender's budget over all its channels: one number, or (links,).
            min_sinr_db: Each link's SINR target. If your problem has none, give None.
            others: Further arguments of `Network`, such as `weight` and `channels`.
        """
        known = inspect.signature(Network).parameters
        for name in others.keys() - known.keys():
            raise InputError(f"from_links has no argument {name!r}{suggest(name, known)}")
        return cls(
            min_sinr_db=min_sinr_db, **by_link.network_arguments(H, rows, noise_mw, max_power_mw, others)
        )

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
        if "links" in changes:
            changes["tsch"] = changes.get("tsch", self.tsch)._replace(sink=None)
        if "previous" in changes:
            changes["tsch"] = changes.get("tsch", self.tsch)._replace(previous=None)
        quiet = changes.pop("quiet", False)
        new = self._rebuilt(changes)
        if not quiet:  # a warning that this network raises too has been given
            new._warn(
                name
                for name, check in units.BY_ARGUMENT.items()
                if name in changes and not check(getattr(self, name))
            )
        return new

    def with_previous(self, plan: Previous | None) -> Network:
        """The same network in the next epoch, with `plan` as the plan or schedule to stay close to."""
        return self.replace(previous=plan)

    def subset(self, links: Mask, channels: Mask) -> Network:
        """The network with only the links and the channels at which the two boolean arrays are true."""
        return taken(self, np.arange(len(self.links))[links], np.arange(len(self.channels))[channels])

    @property
    def shape(self) -> tuple[int, int]:
        """(links, channels)."""
        return len(self.links), len(self.channels)

    @property
    def sender(self) -> Ints:
        """(links,): the index in `nodes` of each link's sender."""
        return parts_of(self).topology.sender

    @property
    def receiver(self) -> Ints:
        """(links,): the index in `nodes` of each link's receiver."""
        return parts_of(self).topology.receiver

    @cached_property
    def held(self) -> Mask:
        """(links, channels): the paper's L, true if the link's sender had the channel in `previous`."""
        rows = [[(link.tx, channel) in self.previous for channel in self.channels] for link in self.links]
        return frozen(np.array(rows, dtype=np.bool_))

    @cached_property
    def avoided(self) -> Mask:
        """(links, channels): true if the link must not use the channel."""
        rows = [[channel in avoid for channel in self.channels] for avoid in self.avoid]
        return frozen(np.array(rows, dtype=np.bool_))

    def _rebuilt(self, changes: dict[str, Any]) -> Network:
        present = {each.name: getattr(self, each.name) for each in fields(self)}
        return Network(**present | changes, quiet=True)

    def _warn(self, names: Iterable[str]) -> None:
        for name in names:
            if warning := units.BY_ARGUMENT[name](getattr(self, name)):
                warnings.warn(warning, InputWarning, stacklevel=3)

    def _fading_for(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Fading follows the nodes and channels to their places in new gains. It is unknown for others."""
        _, names, numbers = arguments.check_gains(
            changes["gain_db"], changes.get("nodes", self.nodes), changes.get("channels", self.channels)
        )
        changes.update(nodes=names, channels=numbers)  # they may have been iterators
        axes = (self.nodes, names), (self.nodes, names), (self.channels, numbers)
        fading_db, heard, pdr = (
            arguments.relabelled(table, axes) for table in (self.fading_db, self.heard, self.pdr)
        )
        if fading_db is None and self.fading_db is not None and "fading_db" not in changes:
            note = "the fading was dropped, because it does not fit the shape of the new gains"
            changes["notes"] = (*changes.get("notes", self.notes), note)
        return {"fading_db": fading_db, "heard": 1.0 if heard is None else heard, "pdr": pdr}


def check_network(network: object) -> None:
    if not isinstance(network, Network):
        raise InputError(f"a Network is needed, not {type(network).__name__}; `read` makes one from files")


def has_target(network: Network) -> Mask:
    """(links,)."""
    return np.asarray(np.isfinite(network.min_sinr_db))


def require_targets(network: Network, why: str) -> None:
    if len(without := np.flatnonzero(~has_target(network))):
        raise InputError(f"{some([network.links[i] for i in without], 3)}: min_sinr_db is none, but {why}")


def require_targets_for_a_schedule(network: Network) -> None:
    require_targets(network, "a schedule needs the SINR at which a packet arrives")


def require_levels(network: Network) -> None:
    if not network.tsch.levels_known:
        raise InputError(
            "the survey has delivery ratios and no levels, and a plan's powers need levels; "
            "`schedule` can do without them"
        )


def parts_of(network: Network) -> Parts:
    """The parts are for this package. An attribute would make them public, and so fix them for good."""
    parts: Parts = network._parts  # type: ignore[attr-defined]
    return parts


def interference_channel(network: Network, channel: int, links: Ints) -> InterferenceChannel:
    """Some links of the network on one channel, both by their indices."""
    parts = parts_of(network)
    tx, rx = network.sender[links], network.receiver[links]
    return InterferenceChannel(parts.propagation, parts.fading, channel, tx, rx)


def taken(network: Network, links: Ints, channels: Ints) -> Network:
    """With the links and the channels that have these indices, in this order."""
    return network.replace(
        gain_db=network.gain_db[:, :, channels],
        links=[network.links[i] for i in links],
        channels=[network.channels[s] for s in channels],
        weight=network.weight[links],
        min_sinr_db=network.min_sinr_db[links],
        avoid=[network.avoid[i] for i in links],
        max_channels=network.max_channels[links],
        noise_dbm=network.noise_dbm[:, channels],
        quiet=True,
    )


def relinked(network: Network, links: Iterable[Sequence[str]]) -> Network:
    """The same nodes with other links, each of weight 1 and with its sender's target."""
    pairs = tuple(Link(*link) for link in links)
    target_of = {link.tx: db for link, db in zip(network.links, network.min_sinr_db, strict=True)}
    usual_db = network.min_sinr_db.max()
    min_sinr_db = [target_of.get(link.tx, usual_db) for link in pairs]
    parts = parts_of(network)
    requirements = arguments.requirements(
        pairs, None, weight=1.0, min_sinr_db=min_sinr_db, max_channels=np.inf, avoid=None
    )
    topology = replace(parts.topology, links=pairs)
    return sharing_gains(network, _parts=replace(parts, topology=topology, requirements=requirements))


def sharing_gains(network: Network, **checked: Any) -> Network:
    """With other `tsch`, `notes` or `_parts`. `replace` would take seconds to copy and check large gains."""
    new = object.__new__(Network)
    vars(new).update(
        {name: vars(network)[name] for name in ("_parts", "previous", "tsch", "notes")} | checked
    )
    return new
