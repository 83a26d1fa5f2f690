"""Where a simulation's networks come from: random changes to one network, or the windows of a trace."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dcp_alloc.formats.reading import network_of
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.tables.files import PathLike
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation import checks
from dcp_alloc.support.arrays import Mask
from dcp_alloc.support.errors import InputError

MAX_WINDOWS = 100_000


@dataclass(frozen=True, kw_only=True)
class Dynamics:
    """What changes from one epoch to the next.

    Args:
        take: The chance that a primary user takes an idle channel.
        free: The chance that a primary user frees its channel.
        leave: The chance that a sensor stops sending.
        join: The chance that a silent sensor starts again.
        drift_db: The long-run standard deviation of each gain around its given value.
        correlation: How much of one epoch's drift remains in the next.
    """

    take: float = 0.05
    free: float = 0.3
    leave: float = 0.03
    join: float = 0.3
    drift_db: float = 2.0
    correlation: float = 0.9

    def __post_init__(self) -> None:
        for name, given in asdict(self).items():
            value = checks.numbers(name, given)
            most = 30 if name == "drift_db" else 1
            checks.require(name, value, (value >= 0) & (value <= most), f"between 0 and {most}")


def evolve(network: Network, epochs: int, dynamics: Dynamics, seed: int) -> Iterator[Network]:
    """`network`, and then what becomes of it. One channel and one sender always remain."""
    rng = np.random.default_rng(seed)
    senders, sender_of = np.unique(network.sender, return_inverse=True)
    idle = np.ones(len(network.channels), dtype=np.bool_)
    sending = np.ones(len(senders), dtype=np.bool_)
    drift_db = np.zeros(network.gain_db.shape)
    innovation_db = dynamics.drift_db * np.sqrt(1 - dynamics.correlation**2)

    def flip(on: Mask, off_chance: float, on_chance: float) -> Mask:
        new: Mask = on ^ (rng.random(len(on)) < np.where(on, off_chance, on_chance))
        return new if new.any() else on

    for _ in range(epochs):
        yield network.replace(gain_db=network.gain_db + drift_db, quiet=True).subset(sending[sender_of], idle)
        idle = flip(idle, dynamics.take, dynamics.free)
        sending = flip(sending, dynamics.leave, dynamics.join)
        drift_db = dynamics.correlation * drift_db + rng.normal(0, innovation_db, drift_db.shape)


def replay(path: PathLike, window_hours: float = 3.0, **keys: Any) -> Iterator[Network]:
    """Cut a trace into windows of time, and give a network for each one that has measurements.

    The networks are for `simulate`, and all have the same links. `keys` are those of `read`. If a window did
    not measure a sender on a channel, the gains from the last window that did are used.
    """
    return windows(Site(Scenario(path, keys), timed=True), window_hours)


def windows(site: Site, window_hours: float) -> Iterator[Network]:
    survey = site.survey
    whole = network_of(site)
    assert survey.seconds is not None
    hours = (survey.seconds - survey.seconds.min()) / 3600
    if not (window_hours > 0 and hours.max() / window_hours < MAX_WINDOWS):
        raise InputError(f"window_hours must be positive, and give at most {MAX_WINDOWS:,} windows")
    window = hours // window_hours

    def each() -> Iterator[Network]:
        level_db = np.full(whole.gain_db.shape, -np.inf)
        for number in np.unique(window):
            part = survey.part(window == number)
            visited = part.visited(whole.nodes, whole.channels)[:, None, :]
            level_db = np.where(visited, part.levels_db(whole.nodes, whole.channels), level_db)
            yield whole.replace(gain_db=site.as_gain_db(level_db), quiet=True)

    return each()
