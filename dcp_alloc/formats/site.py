"""What a scenario says of the site, whatever the links are: gains, fading, noise and positions."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from dcp_alloc.formats import noise
from dcp_alloc.formats.corrections import HINT_FOR_0_3, LEGACY_HINT
from dcp_alloc.formats.keys import KEYS
from dcp_alloc.formats.links import named_ends
from dcp_alloc.formats.names import Names, natural_order
from dcp_alloc.formats.positions import read_positions
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.surveys import link_matrix, plausibility, silence
from dcp_alloc.formats.surveys.detection import read_survey
from dcp_alloc.formats.surveys.modelled import modelled_survey
from dcp_alloc.formats.surveys.repeats import Repeats
from dcp_alloc.formats.surveys.survey import Survey
from dcp_alloc.formats.tables import times
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.model import arguments
from dcp_alloc.model.radio import power_levels
from dcp_alloc.model.validation import limits
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, some


class Site:
    """`timed` says whether the survey's rows need a time. With None, times are read if there are any.

    Attributes:
        notes: What was assumed.
        silent: The nodes that have fallen silent, and when. They hear nobody, and nobody hears them.
    """

    def __init__(self, scenario: Scenario, *, timed: bool | None = False) -> None:
        self.scenario = scenario
        self.notes = list[str]()
        self.levels_dbm = power_levels.levels_dbm(scenario.get("radio"), scenario.get("power_levels_dbm"))
        self._positions = read_positions(scenario.open("positions")) if "positions" in scenario else None
        self.survey = self._survey(timed=timed)
        self.names = Names(self.survey.nodes)
        self.silent = self._silent() if not timed and scenario.corrections.silent_nodes else {}
        self.channels = self._channels()
        self.repeats = Repeats(self.survey, scenario.corrections)
        self._explain_fading()

    @cached_property
    def excluded(self) -> tuple[str, ...]:
        try:
            return tuple(self.names.known("the node", name) for name in self.scenario.get("exclude", ()))
        except InputError as error:
            raise self.scenario.fault("exclude", f"exclude: {error}") from None

    def gain_db(self, nodes: Sequence[str], links: int = 0) -> Floats:
        """(nodes, nodes, channels)."""
        try:
            limits.check_size(len(nodes), links, len(self.channels))
        except InputError as error:
            raise fault(self.survey.path, None, str(error)) from None
        gain_db = self.as_gain_db(self.survey.levels_db(nodes, self.channels))
        silent = [i for i, node in enumerate(nodes) if node in self.silent]
        gain_db[silent] = gain_db[:, silent] = -np.inf
        return gain_db

    def as_gain_db(self, level_db: Floats) -> Floats:
        """The survey's levels, (nodes, nodes, channels), as gains."""
        gain_db = level_db - self.sent_dbm
        if self.scenario.get("symmetric"):
            gain_db = np.where(gain_db == -np.inf, gain_db.transpose(1, 0, 2), gain_db)
        return gain_db

    @cached_property
    def sent_dbm(self) -> float:
        """What the survey's levels are above the gains."""
        scenario = self.scenario
        survey = self.survey
        if not survey.rssi:
            return 0.0
        stated = None if "measured_at_dbm" in scenario else survey.measured_at_dbm
        return scenario.level("measured_at_dbm") if stated is None else stated

    @property
    def unheard_gain_db(self) -> float:
        usual = -np.inf if self.survey.floor_dbm is None else self.survey.floor_dbm - self.sent_dbm
        return float(self.scenario.get("unheard_gain_db", usual))

    def fading(self, nodes: Sequence[str]) -> tuple[Floats | float | None, Floats | float]:
        """`fading_db` and `heard` of a network."""
        stated = self.scenario.get("fading_db")
        if not self.repeats.repeated:
            return stated, 1.0
        tables = [table(nodes, self.channels) for table in (self.repeats.fading_db, self.repeats.heard)]
        fading_db, heard = self._both_ways(nodes, *tables)
        return fading_db if stated is None else stated, heard

    def pdr(self, nodes: Sequence[str]) -> Floats | None:
        if self.survey.pdr is None:
            return None
        return self._both_ways(nodes, self.repeats.delivered(nodes, self.channels))[0]

    def noise_dbm(
        self, nodes: Sequence[str], channels: Sequence[int], receivers: Sequence[str] = ()
    ) -> Floats:
        """(nodes, channels). The noise table comes first, then the key noise_dbm, then what the gains file
        states. The key or its default counts as used only if it reaches one of `receivers`."""
        scenario = self.scenario
        noise_dbm = noise.noise_dbm(self._noise_table, nodes, channels)
        if "noise_dbm" not in scenario:
            stated = np.array([self.survey.noise_dbm.get(node, np.nan) for node in nodes])
            noise_dbm = np.where(np.isnan(noise_dbm), stated[:, None], noise_dbm)
        if np.isnan(noise_dbm[np.isin(nodes, receivers)]).any():
            scenario.level("noise_dbm")
        noise_dbm[np.isnan(noise_dbm)] = scenario.values.get("noise_dbm", KEYS["noise_dbm"].default)
        return noise_dbm

    def positions_m(self, nodes: Sequence[str]) -> list[list[float]] | None:
        if self._positions is None:
            return None
        positions = {self.names.spelt(name): at for name, at in self._positions.items()}
        if missing := [node for node in nodes if node not in positions]:
            raise fault(
                self.scenario.get("positions"), None, f"these nodes have no position: {some(missing)}"
            )
        return [positions[node][:2] for node in nodes]

    def _both_ways(self, nodes: Sequence[str], *tables: Floats) -> list[Floats]:
        """Under `symmetric`, a gain that is filled from its reverse brings along what is known of it."""
        if not self.scenario.get("symmetric"):
            return list(tables)
        unheard = self.survey.levels_db(nodes, self.channels) == -np.inf
        return [np.where(unheard, table.transpose(1, 0, 2), table) for table in tables]

    @cached_property
    def _noise_table(self) -> noise.Noise:
        return noise.read_noise(self.scenario.open("noise"), self.names) if "noise" in self.scenario else {}

    def _survey(self, *, timed: bool | None) -> Survey:
        scenario = self.scenario
        if "gains" in scenario and (rows := scenario.get("link_rows")):
            if timed:
                raise scenario.fault("link_rows", "a replay needs gains with a time on each row")
            survey = link_matrix.read(scenario.open("gains"), rows, scenario.values.get("channels"))
            self.notes += survey.notes
            return survey
        if "gains" in scenario:
            source = scenario.open("gains")
            source.not_heard = scenario.get("not_heard", frozenset())
            survey = read_survey(source, self._named_links, timed=timed).with_whole_names()
            if scenario.corrections.address_spellings:
                survey = survey.with_one_name_for_each_address()
            source.close()
        elif timed:
            raise scenario.fault("positions", "a replay needs gains with a time on each row")
        else:
            model = scenario.level("loss_at_1m_db"), scenario.level("path_loss_exponent")
            survey = modelled_survey(scenario.get("positions"), self._positions or {}, *model)
        if not survey.unit_stated and "measured_at_dbm" not in scenario:
            survey = replace(survey, column="gain_db")
        plausibility.of_levels(survey)
        plausibility.of_names(survey)
        if survey.highest_power:
            plausibility.of_sent_power(
                survey.path, survey.highest_power[1], survey.highest_power[0], self.levels_dbm
            )
        elif survey.measured_at_dbm is not None and "measured_at_dbm" not in scenario:
            plausibility.of_sent_power(survey.path, 1, survey.measured_at_dbm, self.levels_dbm)
        self.notes += survey.notes
        return survey

    def _named_links(self) -> list[list[str]]:
        return named_ends(self.scenario.open("links")) if "links" in self.scenario else []

    def _silent(self) -> dict[str, str]:
        last_heard = silence.last_heard(self.survey)
        silent = {node: times.shown(last_heard[node]) for node in sorted(last_heard, key=natural_order)}
        if silent:
            listed = some([f"{node} {when}" for node, when in silent.items()])
            self.notes.append(f"nodes that fell silent count as gone: {listed} {LEGACY_HINT}")
        return silent

    def _channels(self) -> Sequence[int]:
        measured = self.survey.channels
        hopping = sorted(set(self.scenario.values.get("hopping", ())))
        channels: Sequence[int] = self.scenario.get("channels", measured or hopping)
        if not channels:
            raise self.scenario.fault("channels", "the gains name no channel, so set channels, such as 11-26")
        missing = sorted(set(channels) - set(measured))
        if missing and () not in self.survey.bands:
            if len(missing) == len(channels):
                cause = (
                    f"none of the channels is in the gains, which run from {measured[0]} to {measured[-1]}"
                )
                raise self.scenario.fault("channels", cause)
            self.notes.append(f"no link can use channels that were not measured: {some(missing)}")
        return channels

    def _explain_fading(self) -> None:
        scenario = self.scenario
        repeats = self.repeats
        if "reliability" in scenario and "fading_db" not in scenario and not repeats.repeated:
            raise scenario.fault("reliability", f"{arguments.NO_FADING} (--fading-db 2)")
        if repeats.repeated:
            sigma = "fading_db" if "fading_db" in scenario else f"{repeats.pooled_db:.2g} dB overall"
            missing = (
                f"the survey has {repeats.usual} sweeps, and a row missing from a sweep counts as not heard"
                if repeats.regular
                else "gains were measured unequally often, so a missing row is not taken to mean not heard"
            )
            if repeats.missed_reports:
                missing = (
                    f"the survey states its loss, so its {repeats.missed_reports:,} missing rows "
                    f"do not count as lost packets {HINT_FOR_0_3}"
                )
            self.notes.append(f"{missing}; the standard deviation of a gain is {sigma}")
            if steady := [node for node in repeats.own_pace if node not in self.silent]:
                self.notes.append(
                    "nodes with fewer rows, evenly spaced, are taken to report less often or to have joined "
                    f"late, and to have lost none: {some(steady)} {LEGACY_HINT}"
                )
            if silent := [node for node in repeats.silent_nodes() if node not in self.silent]:
                self.notes.append(
                    "for reliability and for schedules, nodes that stopped sending or hearing before the end "
                    f"count as gone: {some(silent)}"
                )
