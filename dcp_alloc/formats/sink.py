"""The links of a scenario that has a sink: a tree over all nodes of the survey."""

import numpy as np

from dcp_alloc.formats.links import Demand, known_node
from dcp_alloc.formats.site import Site
from dcp_alloc.formats.surveys import plausibility
from dcp_alloc.formats.surveys.survey import natural_order
from dcp_alloc.model import trees
from dcp_alloc.model.plan import Link
from dcp_alloc.model.radio import fading
from dcp_alloc.support.errors import InputError


def nodes_and_sink(site: Site) -> tuple[list[str], int | None]:
    """The survey's nodes in order, without those excluded, and the index of the sink; None for auto."""
    nodes = sorted(set(site.survey.nodes) - set(site.excluded), key=natural_order)
    sink = site.scenario.get("sink")
    if sink in site.excluded:
        raise site.scenario.fault("exclude", f"exclude names the sink {sink!r}; set another sink, or auto")
    if len(nodes) < 2:
        raise site.scenario.fault("exclude", "fewer than two nodes are left")
    try:
        return nodes, None if sink == "auto" else nodes.index(known_node("the sink", sink, nodes))
    except InputError as error:
        raise site.scenario.fault("sink", str(error)) from None


def tree_links(site: Site) -> tuple[dict[Link, Demand], list[str]]:
    """The links, weighted by the nodes that they carry; and the nodes that cannot reach the sink."""
    scenario = site.scenario
    nodes, sink = nodes_and_sink(site)
    gain_db = site.gain_db(nodes)
    plausibility.of_direction(site.survey.path, gain_db, np.ones(gain_db.shape[:2], dtype=np.bool_))
    budget_dbm = scenario.level("max_power_dbm")
    budget_dbm = max((level for level in site.levels_dbm or () if level <= budget_dbm), default=budget_dbm)
    needed_db = site.noise_dbm(nodes, site.channels, nodes) + scenario.level("min_sinr_db") - budget_dbm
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
        f"the links are a tree toward the sink {nodes[tree.sink]}, weighted by the nodes they carry"
    )
    if cut_off := [node for i, node in enumerate(nodes) if tree.parent[i] < 0 and i != tree.sink]:
        site.notes.append(f"nodes that cannot reach the sink: {', '.join(cut_off)}")
    if cut_off and reliability:
        parent = trees.collection_tree(mean_margin_db, tree.sink, "cheapest").parent
        if lost := [nodes[i] for i in np.flatnonzero((parent >= 0) & (tree.parent < 0))]:
            site.notes.append(f"of those, lost to the margin for reliability: {', '.join(lost)}")
    return links, cut_off
