"""From a scenario and its files to a `Network`."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from dcp_alloc.formats import doubts, site
from dcp_alloc.formats.gains import read_survey
from dcp_alloc.formats.links import Demand, read_links
from dcp_alloc.formats.plans import read_previous
from dcp_alloc.formats.repeats import Repeats
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.survey import Survey, natural_order
from dcp_alloc.formats.text import PathLike, fault, warn
from dcp_alloc.model import fading, limits, radios, structure, trees
from dcp_alloc.model.arrays import Floats
from dcp_alloc.model.errors import InputError, suggest
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Link

DEFAULTS = {
    "max_power_dbm": 0.0,
    "noise_dbm": -100.0,
    "min_sinr_db": 10.0,
    "measured_at_dbm": 0.0,
    "path_loss_exponent": 3.0,
    "loss_at_1m_db": 40.0,
}


def read(
    path: PathLike,
    *,
    gains: PathLike | None = None,
    links: PathLike | None = None,
    sink: str | int | None = None,
    previous: PathLike | None = None,
    channels: str | Iterable[int] | None = None,
    max_power_dbm: float | None = None,
    noise_dbm: float | None = None,
    min_sinr_db: float | None = None,
    measured_at_dbm: float | None = None,
    unheard_gain_db: float | None = None,
    symmetric: bool | None = None,
    max_channels: int | None = None,
    radio: str | None = None,
    power_levels_dbm: str | Iterable[float] | None = None,
    noise: PathLike | None = None,
    positions: PathLike | None = None,
    path_loss_exponent: float | None = None,
    loss_at_1m_db: float | None = None,
    encoding: str | None = None,
    reliability: float | None = None,
    fading_db: float | None = None,
    tree: str | None = None,
) -> Network:
    """Read a scenario, or a gains file with `links` or `sink`. An argument overrides the key of its name.

    The network's `notes` say which defaults were used and what was assumed.

    Raises:
        InputError: With the file, the line and the cause.
    """
    overrides = {key: value for key, value in locals().items() if key != "path"}
    return Reading(Scenario(path, overrides)).network()


class Reading:
    """Builds one scenario's network, and notes what it had to assume."""

    def __init__(self, scenario: Scenario, *, timed: bool | None = False) -> None:
        self.scenario = scenario
        self._defaults: dict[str, float] = {}
        self._notes: list[str] = []
        self._positions = (
            site.read_positions(scenario.open("positions")) if "positions" in scenario.values else {}
        )
        self.survey = self._survey(timed)
        self.channels = self._channels()
        self.repeats = Repeats(self.survey)
        self._explain_fading()

    def network(self, links: Iterable[Link] = ()) -> Network:
        """`links` are for a scenario that has neither links nor a sink."""
        demands, values = self._demands(links), self.scenario.values
        nodes = sorted({node for link in demands for node in link}, key=natural_order)
        gain_db = self._gain_db(nodes, len(demands))
        budgets = {link.tx: d.max_power_dbm for link, d in demands.items() if d.max_power_dbm is not None}
        if any(link.tx not in budgets for link in demands):
            budgets = dict.fromkeys(nodes, self.level("max_power_dbm")) | budgets
        targets = [
            self.level("min_sinr_db") if d.min_sinr_db is None else d.min_sinr_db for d in demands.values()
        ]
        noise_dbm, previous = (
            self.noise_dbm(nodes, self.channels, [link.rx for link in demands]),
            self._previous(demands),
        )
        doubts.of_noise(values.get("noise", self.scenario.path), noise_dbm)
        doubts.of_budget(self.scenario.path, max(budgets.values()))
        unheard, positions = self._unheard(gain_db, nodes, list(demands)), self._positions_m(nodes)
        fading_db, heard = self._fading(nodes)
        try:
            return Network(
                gain_db,
                demands,
                nodes=nodes,
                channels=self.channels,
                weight=[demand.weight for demand in demands.values()],
                min_sinr_db=targets,
                max_power_dbm=[budgets.get(node, DEFAULTS["max_power_dbm"]) for node in nodes],
                noise_dbm=noise_dbm,
                radio=values.get("radio"),
                power_levels_dbm=values.get("power_levels_dbm"),
                avoid=[demand.avoid for demand in demands.values()],
                max_channels=[d.max_channels or values.get("max_channels", np.inf) for d in demands.values()],
                previous=previous,
                unheard_gain_db=unheard,
                positions_m=positions,
                notes=[*self._defaults_note(), *self._notes],
                fading_db=fading_db,
                heard=heard,
                reliability=values.get("reliability"),
            )
        except InputError as error:  # values that are in range in their files, but not once combined
            raise fault(self.scenario.path, None, str(error)) from None

    def as_gain_db(self, level_db: Floats) -> Floats:
        """The survey's levels, (nodes, nodes, channels), as gains."""
        gain_db = level_db - self.sent_dbm()
        if self.scenario.values.get("symmetric"):
            gain_db = np.where(gain_db == -np.inf, gain_db.transpose(1, 0, 2), gain_db)
        return gain_db

    def sent_dbm(self) -> float:
        """What the survey's levels are above the gains."""
        return self._measured_at_dbm() if self.survey.rssi else 0.0

    def _gain_db(self, nodes: Sequence[str], links: int) -> Floats:
        try:
            limits.check_size(len(nodes), links, len(self.channels))
        except InputError as error:
            raise fault(self.survey.path, None, str(error)) from None
        return self.as_gain_db(self.survey.levels_db(nodes, self.channels))

    def _fading(self, nodes: Sequence[str]) -> tuple[Floats | float | None, Floats | float]:
        """`fading_db` and `heard` of a network."""
        stated = self.scenario.values.get("fading_db")
        if not self.repeats.repeated:
            return stated, 1.0
        tables = [table(nodes, self.channels) for table in (self.repeats.fading_db, self.repeats.heard)]
        if self.scenario.values.get("symmetric"):
            unheard = self.survey.levels_db(nodes, self.channels) == -np.inf
            tables = [np.where(unheard, table.transpose(1, 0, 2), table) for table in tables]
        return tables[0] if stated is None else stated, tables[1]

    def _explain_fading(self) -> None:
        values, repeats = self.scenario.values, self.repeats
        if "reliability" in values and "fading_db" not in values and not repeats.repeated:
            raise self.scenario.fault("reliability", f"{structure.NO_FADING} (--fading-db 2)")
        if repeats.repeated:
            spread = "is fading_db" if "fading_db" in values else f"is {repeats.pooled_db:.2g} dB overall"
            self._notes.append(
                f"the survey has {repeats.usual} sweeps, and a row that one lacks counts as not heard; "
                f"the spread of a gain {spread}"
                if repeats.regular
                else "pairs were measured unequally often, so only a row that says so counts as not heard; "
                f"the spread of a gain {spread}"
            )

    def _survey(self, timed: bool | None) -> Survey:
        values = self.scenario.values
        if "gains" in values:
            survey = read_survey(self.scenario.open("gains"), timed)
        elif timed:
            raise self.scenario.fault("positions", "a replay needs gains with a time on each row")
        else:
            model = self.level("loss_at_1m_db"), self.level("path_loss_exponent")
            survey = site.modelled_survey(values["positions"], self._positions, *model)
        doubts.of_levels(survey)
        doubts.of_names(survey)
        self._notes += [survey.note] if survey.note else []
        return survey

    def noise_dbm(
        self, nodes: Sequence[str], channels: Sequence[int], receivers: Sequence[str] = ()
    ) -> Floats:
        """(nodes, channels). The noise table comes first, then the key noise_dbm, then what the gains file
        states. The default is reported only if it reaches one of `receivers`."""
        values, survey = self.scenario.values, self.survey
        noise_dbm = np.full((len(nodes), len(channels)), np.nan)
        if "noise" in values:
            noise_dbm = site.noise_dbm(self._noise_rows, nodes, channels)
        if "noise_dbm" not in values:
            stated = np.array([survey.noise_dbm.get(node, np.nan) for node in nodes])
            noise_dbm = np.where(np.isnan(noise_dbm), stated[:, None], noise_dbm)
        receiving = np.isin(nodes, receivers)
        usual = self.level("noise_dbm") if np.isnan(noise_dbm[receiving]).any() else DEFAULTS["noise_dbm"]
        noise_dbm[np.isnan(noise_dbm)] = values.get("noise_dbm", usual)
        return noise_dbm

    @cached_property
    def _noise_rows(self) -> site.Noise:
        return site.read_noise(self.scenario.open("noise"), set(self.survey.nodes))

    def _positions_m(self, nodes: Sequence[str]) -> list[list[float]] | None:
        if "positions" not in self.scenario.values:
            return None
        if missing := [node for node in nodes if node not in self._positions]:
            raise fault(
                self.scenario.values["positions"], None, f"these nodes have no position: {_some(missing)}"
            )
        return [self._positions[node][:2] for node in nodes]

    def level(self, key: str) -> float:
        if key in self.scenario.values:
            return float(self.scenario.values[key])
        return self._defaults.setdefault(key, DEFAULTS[key])

    def _measured_at_dbm(self) -> float:
        if "measured_at_dbm" in self.scenario.values or self.survey.measured_at_dbm is None:
            return self.level("measured_at_dbm")
        return self.survey.measured_at_dbm

    def _defaults_note(self) -> list[str]:
        used = ", ".join(f"{key} = {value:g}" for key, value in sorted(self._defaults.items()))
        return [f"defaults used: {used}"] if used else []

    def _channels(self) -> Sequence[int]:
        measured = self.survey.channels
        channels: Sequence[int] = self.scenario.values.get("channels", measured)
        if not channels:
            raise self.scenario.fault("channels", "the gains name no channel, so set channels, such as 11-26")
        missing = sorted(set(channels) - set(measured))
        if missing and () not in self.survey.bands:
            if len(missing) == len(channels):
                cause = (
                    f"none of the channels is in the gains, which run from {measured[0]} to {measured[-1]}"
                )
                raise self.scenario.fault("channels", cause)
            self._notes.append(f"no link can use channels that were not measured: {_some(missing)}")
        return channels

    def _demands(self, links: Iterable[Link]) -> dict[Link, Demand]:
        scenario = self.scenario
        if "tree" in scenario.values and "sink" not in scenario.values:
            warn(scenario.path, None, "tree has no effect without sink")
        if "links" in scenario.values:
            return read_links(scenario.open("links"), set(self.survey.nodes))
        if "sink" not in scenario.values:
            known = set(self.survey.nodes)
            if given := {link: Demand() for link in links if link.tx != link.rx and known.issuperset(link)}:
                return given
            raise scenario.fault("links", "there are no links: give a links table, or a sink (--sink auto)")

        nodes, sink = sorted(self.survey.nodes, key=natural_order), scenario.values["sink"]
        if sink != "auto" and sink not in nodes:
            raise scenario.fault("sink", f"the sink {sink!r} is not in the gains{suggest(sink, nodes)}")
        gain_db = self._gain_db(nodes, 0)
        doubts.of_direction(self.survey.path, gain_db, np.ones(gain_db.shape[:2], dtype=np.bool_))
        budget_dbm = self.level("max_power_dbm")
        if levels := radios.levels_dbm(scenario.values.get("radio"), scenario.values.get("power_levels_dbm")):
            budget_dbm = max((level for level in levels if level <= budget_dbm), default=budget_dbm)
        needed_db = self.noise_dbm(nodes, self.channels, nodes) + self.level("min_sinr_db") - budget_dbm
        plain_db = spare_db = gain_db - needed_db
        if reliability := scenario.values.get("reliability"):
            fading_db, heard = map(np.asarray, self._fading(nodes))
            spare_db = plain_db - fading.own_margin_db(fading.depth(reliability, heard), fading_db)
        kind = scenario.values.get("tree", "cheapest")
        tree = trees.collection_tree(spare_db, None if sink == "auto" else nodes.index(sink), kind)
        demands = {
            Link(node, nodes[parent]): Demand(weight=float(carried))
            for node, parent, carried in zip(nodes, tree.parent, tree.carried(), strict=True)
            if parent >= 0
        }
        if not demands:
            cause = (
                "no node can reach the sink: max_power_dbm, noise_dbm and min_sinr_db call for a gain of "
                f"{needed_db.min():g} dB on half of the channels, and the best is {gain_db.max():.3g} dB"
            ) + f", before the margin for a reliability of {reliability}" * bool(reliability)
            raise scenario.fault("sink", cause)
        self._notes.append(
            f"the links are a tree toward the sink {nodes[tree.sink]}, weighted by the nodes they carry"
        )
        if cut_off := [node for i, node in enumerate(nodes) if tree.parent[i] < 0 and i != tree.sink]:
            self._notes.append(f"nodes that cannot reach the sink: {', '.join(cut_off)}")
        if cut_off and reliability:
            parent = trees.collection_tree(plain_db, tree.sink, "cheapest").parent
            if lost := [nodes[i] for i in np.flatnonzero((parent >= 0) & (tree.parent < 0))]:
                self._notes.append(f"of those, lost to the margin for reliability: {', '.join(lost)}")
        return demands

    def _previous(self, links: Iterable[Link]) -> list[tuple[str, int]]:
        if "previous" not in self.scenario.values:
            return []
        source = self.scenario.open("previous")
        pairs = read_previous(source)
        senders = {tx for tx, _ in pairs}
        if unknown := sorted(senders - set(self.survey.nodes), key=natural_order):
            warn(source.path, None, f"senders that are not in the gains count as gone: {_some(unknown)}")
        if gone := sorted(senders - {link.tx for link in links}, key=natural_order):
            self._notes.append(f"senders of the previous plan that have no link now: {_some(gone)}")
        return pairs

    def _unheard(self, gain_db: Floats, nodes: Sequence[str], links: Sequence[Link]) -> float:
        floor_dbm = self.survey.floor_dbm
        usual = -np.inf if floor_dbm is None else floor_dbm - self._measured_at_dbm()
        assumed = float(self.scenario.values.get("unheard_gain_db", usual))

        index = {node: i for i, node in enumerate(nodes)}
        tx, rx = np.array([[index[node] for node in link] for link in links]).T
        # A sender disturbs the receiver of every link that it could share a channel with.
        sending, hearing = np.nonzero((tx[:, None] != tx) & (tx[:, None] != rx) & (rx[:, None] != tx))
        interfering = np.zeros(gain_db.shape[:2], dtype=np.bool_)
        interfering[tx[sending], rx[hearing]] = True
        needed = interfering.copy()
        needed[tx, rx] = True
        if "sink" not in self.scenario.values:
            doubts.of_direction(self.survey.path, gain_db, needed)
        if unheard := int((interfering & (gain_db == -np.inf).any(axis=2)).sum()):
            taken = "no coupling" if assumed == -np.inf else f"a gain of {assumed:g} dB"
            self._notes.append(
                f"{unheard:,} of {interfering.sum():,} interfering pairs lack a measurement on some or all "
                f"channels, where {taken} is assumed"
            )
        return assumed


def _some(items: Sequence[object], most: int = 10) -> str:
    return ", ".join(map(str, items[:most])) + (f" and {len(items) - most} more" if len(items) > most else "")
