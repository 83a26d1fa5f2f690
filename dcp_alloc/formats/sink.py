"""The links of a scenario that has a sink: a tree over all nodes of the survey."""

import numpy as np

from dcp_alloc.formats.links import Demand
from dcp_alloc.formats.names import natural_order
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.surveys import plausibility
from dcp_alloc.formats.tables.files import fault
from dcp_alloc.model import trees
from dcp_alloc.model.plan import Link
from dcp_alloc.model.radio import fading
from dcp_alloc.model.validation import limits
from dcp_alloc.support.errors import InputError


def nodes_and_sink(site: Site) -> tuple[list[str], int | None]:
    """The survey's nodes in order, without those excluded, and the index of the sink; None for auto."""
    nodes = sorted(set(site.survey.nodes) - set(site.excluded), key=natural_order)
    if len(nodes) < 2:
        raise site.scenario.fault("exclude", "fewer than two nodes are left")
    if (given := site.scenario.get("sink")) == "auto":
        return nodes, None
    try:
        sink = site.names.known("the sink", given)
    except InputError as error:
        raise site.scenario.fault("sink", str(error)) from None
    if sink in site.excluded:
        raise site.scenario.fault("exclude", f"exclude names the sink {sink!r}; set another sink, or auto")
    if sink in site.silent:
        raise site.scenario.fault(
            "sink", f"the sink {sink} fell silent {site.silent[sink]}; set another, or auto"
        )
    return nodes, nodes.index(sink)


def _refuse_too_many_links(site: Site, nodes: list[str], sink: int | None) -> None:
    """From the survey's rows, before they become gains. Only pairs that are surely good links count."""
    from scipy.sparse import csgraph, csr_array

    survey = site.survey
    size = len(survey.nodes)
    needed_db = (
        site.noise_dbm(nodes, site.channels).max() + site.scenario.level("min_sinr_db") - _budget_dbm(site)
    )
    is_there = np.isin(survey.nodes, list(set(nodes) - set(site.silent)))
    is_strong = (survey.level_db - site.sent_dbm >= needed_db) & is_there[survey.tx] & is_there[survey.rx]
    channels = np.zeros(size * size)  # on which each pair was always strong
    pair = survey.tx * size + survey.rx
    for number, band in enumerate(survey.bands):
        rows = survey.band == number
        channels[pair[rows & is_strong]] += np.isin(site.channels, band or site.channels).sum()
    channels[pair[~is_strong]] = 0
    good = csr_array(channels.reshape(size, size) >= len(site.channels) / 2)
    if sink is None:
        reach = np.bincount(csgraph.connected_components(good, connection="strong")[1]).max()
    else:
        reach = len(csgraph.breadth_first_order(good.T, survey.nodes.index(nodes[sink]))[0])
    try:
        limits.check_size(0, int(reach) - 1, 1)
    except InputError as error:
        raise fault(survey.path, None, str(error)) from None


def _budget_dbm(site: Site) -> float:
    budget_dbm = site.scenario.level("max_power_dbm")
    return max((level for level in site.levels_dbm or () if level <= budget_dbm), default=budget_dbm)


def tree_links(site: Site) -> tuple[dict[Link, Demand], list[str]]:
    """The links, weighted by the nodes that they carry; and the nodes that cannot reach the sink."""
    scenario = site.scenario
    if scenario.values.get("min_sinr_db") == -np.inf:
        raise scenario.fault(
            "min_sinr_db", "a tree is made of the hops that meet a target; give one, or links"
        )
    nodes, sink = nodes_and_sink(site)
    if len(nodes) > limits.MAX_LINKS + 1 and "reliability" not in scenario:
        _refuse_too_many_links(site, nodes, sink)
    gain_db = site.gain_db(nodes)
    plausibility.of_direction(site.survey.path, gain_db, np.ones(gain_db.shape[:2], dtype=np.bool_))
    needed_db = (
        site.noise_dbm(nodes, site.channels, nodes) + scenario.level("min_sinr_db") - _budget_dbm(site)
    )
    mean_margin_db = gain_db - needed_db
    margin_db = mean_margin_db
    if reliability := scenario.get("reliability"):
        fading_db, heard = map(np.asarray, site.fading(nodes))
        margin_db = mean_margin_db - fading.direct_margin_db(
            fading.margin_sigmas(reliability, heard), fading_db
        )
    tree = trees.collection_tree(margin_db, sink, scenario.get("tree", "cheapest"))

    links = {
        Link(node, nodes[parent]): Demand(weight=float(carried))
        for node, parent, carried in zip(nodes, tree.parent, tree.carried(), strict=True)
        if parent >= 0
    }
    if not links:
        cause = (
            "no node can reach the sink: max_power_dbm, noise_dbm and min_sinr_db call for a gain of "
            f"{needed_db.min():g} dB on half of the channels, and the best is {gain_db.max():.3g} dB"
        )
        if reliability:
            cause += f", before the margin for a reliability of {reliability}"
        if 2 * (heard_on := np.isfinite(gain_db).any(axis=(0, 1)).sum()) < len(site.channels):
            cause = (
                f"no node can reach the sink: a link must work on half of the {len(site.channels)} channels, "
                f"and the gains cover {heard_on}; set channels to those, or leave it out"
            )
        raise scenario.fault("sink", cause)
    site.notes.append(
        f"the links are a tree toward the sink {nodes[tree.sink]}; "
        "a link's weight is the number of nodes whose data it carries"
    )
    if cut_off := [node for i, node in enumerate(nodes) if tree.parent[i] < 0 and i != tree.sink]:
        site.notes.append(f"nodes that cannot reach the sink: {', '.join(cut_off)}")
    if cut_off and reliability:
        parent = trees.collection_tree(mean_margin_db, tree.sink, "cheapest").parent
        if lost := [nodes[i] for i in np.flatnonzero((parent >= 0) & (tree.parent < 0))]:
            site.notes.append(f"nodes that would reach it with no fade margin: {', '.join(lost)}")
    return links, cut_off
