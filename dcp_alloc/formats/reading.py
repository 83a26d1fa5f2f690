"""From a scenario and its files to a `Network`."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from typing import Unpack, get_type_hints

import numpy as np

from dcp_alloc.formats import schedules
from dcp_alloc.formats.keys import FOR_SCHEDULES, Keys
from dcp_alloc.formats.links import Demand, read_links
from dcp_alloc.formats.names import natural_order
from dcp_alloc.formats.plans import read_previous
from dcp_alloc.formats.scenario import Scenario
from dcp_alloc.formats.schedules import Schedule
from dcp_alloc.formats.sink import tree_links
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.surveys.plausibility import of_direction
from dcp_alloc.formats.tables.files import PathLike, fault, warn
from dcp_alloc.model.exclusion import without_nodes
from dcp_alloc.model.network import Network
from dcp_alloc.model.plan import Link
from dcp_alloc.model.schedule import TschSettings
from dcp_alloc.model.validation import units
from dcp_alloc.support.arrays import Floats
from dcp_alloc.support.errors import InputError, some, suggest


def read(path: PathLike, **keys: Unpack[Keys]) -> Network:
    """Read a scenario, or a survey with `links` or `sink`. Each argument overrides a key of the scenario.

    The network's `notes` say which defaults were used, and what was dropped, guessed or ignored.

    Raises:
        InputError: With the file, the line and the cause.
    """
    return network_of(Site(Scenario(path, keys)))


# So that help() and a notebook's completion list the keys.
read.__signature__ = inspect.signature(read).replace(  # type: ignore[attr-defined]
    parameters=[
        inspect.signature(read).parameters["path"],
        *(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in get_type_hints(Keys).items()
        ),
    ]
)


def network_of(site: Site, links: Iterable[Link] = (), *, prefer_links: bool = False) -> Network:
    """`links` are for a scenario that has no links and no sink. With `prefer_links`, they outrank a sink."""
    scenario = site.scenario
    known = set(site.survey.nodes)
    if "links" in scenario:
        return assembled(site, read_links(scenario.open("links"), site.names))
    if "link_rows" in scenario and "gains" in scenario:
        ends = np.reshape(site.survey.nodes, (2, -1)).T.tolist()
        return assembled(site, {Link(*each): Demand() for each in ends})
    given = {link: Demand() for link in links if link.tx != link.rx and known.issuperset(link)}
    if "sink" in scenario and not (prefer_links and given):
        return assembled(site, *tree_links(site))
    if given:
        return assembled(site, given)
    raise scenario.fault("links", "there are no links: give a links table, or a sink (--sink auto)")


def assembled(site: Site, links: Mapping[Link, Demand], cut_off: Sequence[str] = ()) -> Network:
    """A link's own values come first, then the scenario's."""
    scenario = site.scenario
    demands = links.values()
    nodes = sorted({node for link in links for node in link}, key=natural_order)
    gain_db = site.gain_db(nodes, len(links))
    (fading_db, heard) = site.fading(nodes)
    budgets = {link.tx: d.max_power_dbm for link, d in links.items() if d.max_power_dbm is not None}
    usual_dbm = scenario.level("max_power_dbm") if any(link.tx not in budgets for link in links) else 0.0
    max_power_dbm = np.array([budgets.get(node, usual_dbm) for node in nodes])
    targets = [scenario.level("min_sinr_db") if d.min_sinr_db is None else d.min_sinr_db for d in demands]
    max_channels = [demand.max_channels or scenario.get("max_channels", np.inf) for demand in demands]
    noise_dbm = site.noise_dbm(nodes, site.channels, [link.rx for link in links])
    previous = _previous(site, links)
    positions_m = site.positions_m(nodes)
    sink = scenario.get("sink")
    sink = sink if sink in (None, "auto") else site.names.known("the sink", sink)
    excluded = site.excluded
    tsch = TschSettings(
        sink,
        excluded=excluded,
        levels_known=site.survey.levels_known,
        weak_links=scenario.corrections.weak_links,
        is_tree_short=sink is not None and scenario.values.get("tree") == "short",
        **{key: scenario.get(key) for key in FOR_SCHEDULES},
    )
    unheard_gain_db = site.unheard_gain_db
    reliability = scenario.get("reliability")

    if site.survey.levels_known and "link_rows" not in scenario:
        _note_the_unheard(site, gain_db, nodes, list(links))
    for path, warning in (
        (scenario.values.get("noise", scenario.path), units.noise_warning(noise_dbm)),
        (scenario.path, units.budget_warning(max_power_dbm)),
    ):
        if warning:
            warn(path, None, warning)
    try:
        network = Network(
            gain_db,
            links,
            nodes=nodes,
            channels=site.channels,
            weight=[demand.weight for demand in demands],
            min_sinr_db=targets,
            max_power_dbm=max_power_dbm,
            noise_dbm=noise_dbm,
            power_levels_dbm=site.levels_dbm,
            avoid=[demand.avoid for demand in demands],
            max_channels=max_channels,
            previous=previous,
            unheard_gain_db=unheard_gain_db,
            positions_m=positions_m,
            notes=[*scenario.notes(), *site.notes],
            fading_db=fading_db,
            heard=heard,
            reliability=reliability,
            cut_off=cut_off,
            pdr=site.pdr(nodes),
            tsch=tsch,
            quiet=True,
        )
        return without_nodes(network, excluded) if excluded else network
    except InputError as error:  # values that are in range in their files, but not once combined
        raise fault(scenario.path, None, str(error)) from None


def _previous(site: Site, links: Iterable[Link]) -> list[tuple[str, int]] | Schedule:
    if "previous" not in site.scenario:
        return []
    source = site.scenario.open("previous")
    rows: list[tuple[str, int]] | Schedule
    if schedules.recognises(source):
        rows = schedules.read_schedule(source, site.names)
        for name in sorted({cell.rx for cell in rows if cell.rx not in site.names}, key=natural_order)[:3]:
            warn(
                source.path,
                None,
                f"some cells count as handoffs, since the receiver {site.names.unknown(name)}",
            )
    else:
        rows = [(site.names.spelt(tx), channel) for tx, channel in read_previous(source)]
    senders = {row[0] for row in rows}
    if unknown := sorted(senders - set(site.survey.nodes), key=natural_order):
        hint = suggest(unknown[0], site.survey.nodes)
        warn(source.path, None, f"senders that are not in the gains count as gone: {some(unknown)}{hint}")
    if gone := sorted(senders - {link.tx for link in links}, key=natural_order):
        site.notes.append(f"senders of the previous plan that have no link now: {some(gone)}")
    return rows


def _note_the_unheard(site: Site, gain_db: Floats, nodes: Sequence[str], links: Sequence[Link]) -> None:
    index = {node: i for i, node in enumerate(nodes)}
    tx, rx = np.array([[index[node] for node in link] for link in links]).T
    # A sender disturbs the receiver of every link that it could share a channel with.
    sending, hearing = np.nonzero((tx[:, None] != tx) & (tx[:, None] != rx) & (rx[:, None] != tx))
    interfering = np.zeros(gain_db.shape[:2], dtype=np.bool_)
    interfering[tx[sending], rx[hearing]] = True
    needed = interfering.copy()
    needed[tx, rx] = True
    if "sink" not in site.scenario:
        of_direction(site.survey.path, gain_db, needed)
    if unheard := int((interfering & (gain_db == -np.inf).any(axis=2)).sum()):
        taken = "no coupling" if site.unheard_gain_db == -np.inf else f"a gain of {site.unheard_gain_db:g} dB"
        site.notes.append(
            f"{unheard:,} of {interfering.sum():,} interfering node pairs lack a measurement on some or "
            f"all channels, where {taken} is assumed"
        )
