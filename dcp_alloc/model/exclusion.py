"""A network without some of its nodes, such as those that have died."""

from collections.abc import Collection
from itertools import compress

import numpy as np

from dcp_alloc.model import trees
from dcp_alloc.model.network import Network, parts_of, relinked, sharing_gains
from dcp_alloc.support.errors import InputError, some, suggest


def known_nodes(network: Network) -> set[str]:
    """Those that it has, and those that it has lost: cut off from the sink, or excluded."""
    return {*network.nodes, *network.cut_off, *network.tsch.excluded}


def without_nodes(network: Network, names: Collection[str], *, rerouted: bool = False) -> Network:
    """Their links go too. In a tree so do the links behind them, unless it is to be `rerouted`."""
    known = known_nodes(network)
    for name in names:
        if name not in known:
            raise InputError(f"exclude names {name!r}, which is not a node{suggest(name, network.nodes)}")
        if name == network.tsch.sink:
            raise InputError(f"exclude names the sink {name!r}; set another sink, or auto")
    stays = ~np.isin(network.nodes, list(names))
    has_link = stays[network.sender] & stays[network.receiver]
    notes = [f"nodes that were excluded: {some(list(names))}"]
    stranded = []
    if not rerouted and (tree := trees.of_topology(parts_of(network).topology)):
        if not stays[tree.sink]:
            raise InputError(f"exclude names {network.nodes[tree.sink]!r}, the sink that all links lead to")
        has_link &= tree.pruned(stays).parent[network.sender] >= 0
        stranded = [link.tx for link in compress(network.links, ~has_link & stays[network.sender])]
        stays &= ~np.isin(network.nodes, stranded)
    if stranded:
        notes.append(
            f"sensors that are cut off behind them: {some(stranded)}; read the survey with sink and exclude "
            "for a new tree"
        )
    if rerouted and not has_link.any() and stays.sum() > 1:  # any link will do, since a new tree replaces it
        network = relinked(network, [list(compress(network.nodes, stays))[:2]])
        has_link = np.ones(1, dtype=np.bool_)
    if not has_link.any():
        raise InputError(f"no link is left without {some(list(names))}")
    smaller = network.replace(
        gain_db=network.gain_db[np.ix_(stays, stays)],
        nodes=list(compress(network.nodes, stays)),
        noise_dbm=network.noise_dbm[stays],
        max_power_dbm=network.max_power_dbm[stays],
        positions_m=None if network.positions_m is None else network.positions_m[stays],
        links=list(compress(network.links, has_link)),
        weight=network.weight[has_link],
        min_sinr_db=network.min_sinr_db[has_link],
        max_channels=network.max_channels[has_link],
        avoid=list(compress(network.avoid, has_link)),
        cut_off=[node for node in (*network.cut_off, *stranded) if node not in names],
        notes=[*network.notes, *notes],
        quiet=True,
    )
    excluded = tuple(dict.fromkeys((*network.tsch.excluded, *names)))
    return sharing_gains(smaller, tsch=network.tsch._replace(excluded=excluded))
