"""The parts that a `Network` is composed of, so that a function can take only what it uses."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcp_alloc.model.plan import Link
from dcp_alloc.model.radio.fading import Fading
from dcp_alloc.model.radio.power_levels import PowerLimits
from dcp_alloc.model.radio.propagation import Propagation
from dcp_alloc.support.arrays import Floats, Ints, frozen


@dataclass(frozen=True, eq=False)
class Topology:
    """Who sends to whom."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    positions_m: Floats | None  # (nodes, 2)
    cut_off: tuple[str, ...]  # nodes that cannot reach the sink, and so are not among `nodes`

    @cached_property
    def sender(self) -> Ints:
        """(links,): the index in `nodes` of each link's sender."""
        return self._indices(link.tx for link in self.links)

    @cached_property
    def receiver(self) -> Ints:
        """(links,): the index in `nodes` of each link's receiver."""
        return self._indices(link.rx for link in self.links)

    def _indices(self, names: Iterable[str]) -> Ints:
        index = {name: i for i, name in enumerate(self.nodes)}
        return frozen(np.array([index[name] for name in names], dtype=np.int64))


@dataclass(frozen=True, eq=False)
class Requirements:
    """What each link asks for. All are (links,)."""

    weight: Floats
    min_sinr_db: Floats
    max_channels: Floats
    avoid: tuple[frozenset[int], ...]


@dataclass(frozen=True, eq=False)
class Parts:
    topology: Topology
    requirements: Requirements
    propagation: Propagation
    fading: Fading
    power_limits: PowerLimits
