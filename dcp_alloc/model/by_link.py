"""From gains that are indexed by link, as papers on power control give them, to those of a `Network`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.model import arguments
from dcp_alloc.model.validation import checks, limits
from dcp_alloc.model.validation.tables import items_of
from dcp_alloc.support.arrays import Floats, to_db
from dcp_alloc.support.errors import InputError, check_choice

IN_THEIR_PLACE = {"noise_dbm": "noise_mw", "max_power_dbm": "max_power_mw", "gain_db": "H", "links": "H"}


def network_arguments(
    H: ArrayLike, rows: str, noise_mw: ArrayLike, max_power_mw: ArrayLike, others: dict[str, Any]
) -> dict[str, Any]:
    """The senders are the first nodes, and the receivers follow them."""
    for name in others.keys() & IN_THEIR_PLACE.keys():
        raise InputError(f"from_links takes {IN_THEIR_PLACE[name]} in the place of {name}")
    gains = checked_gains("H", H)
    if check_choice("rows", rows, ("receivers", "senders")) == "receivers":
        gains = gains.swapaxes(0, 1)
    links = len(gains)
    noise = _positive("noise_mw", noise_mw)
    budget = checks.broadcast("max_power_mw", _positive("max_power_mw", max_power_mw), (links,), "the links")
    nodes = node_names(others.get("nodes"), links)

    channels = noise.shape[1] if noise.ndim == 2 else 1
    if others.get("channels") is not None:
        others = others | {"channels": arguments.channel_numbers(others["channels"])}
        channels = len(others["channels"])
        if gains.ndim == 3 and gains.shape[2] != channels:
            raise InputError(f"channels has {channels} entries, but H has {gains.shape[2]} channels")
    shape = links, gains.shape[2] if gains.ndim == 3 else channels
    limits.check_size(2 * links, *shape)
    if noise.ndim == 1 and len(noise) not in (1, links):
        remedy = f"for noise by channel, give the shape {shape}"
        raise InputError(f"noise_mw has {len(noise)} values, but there are {links} links; {remedy}")
    noise = checks.broadcast(
        "noise_mw", noise[:, None] if noise.ndim == 1 else noise, shape, "links and channels"
    )

    gain_db = np.full((2 * links, 2 * links, shape[1]), -np.inf)
    gain_db[:links, links:] = to_db(np.atleast_3d(gains))
    return {
        "quiet": True,  # the warnings about units are for values in dB
        **others,
        "gain_db": gain_db,
        "nodes": nodes,
        "links": list(zip(nodes[:links], nodes[links:], strict=True)),
        "noise_dbm": to_db(np.vstack([noise, noise])),
        "max_power_dbm": to_db(np.tile(budget, 2)),
    }


def node_names(given: Any, links: int) -> list[Any]:
    if given is None:
        return [f"{role}{i}" for role in ("tx", "rx") for i in range(links)]
    nodes = items_of("nodes", given, most=2 * limits.MAX_LINKS)
    if len(nodes) != 2 * links:
        raise InputError(
            f"nodes has {len(nodes)} names, but needs the {links} senders and then their receivers"
        )
    return nodes


def checked_gains(name: str, H: ArrayLike) -> Floats:
    """Its size is checked before it is copied."""
    try:
        shape = np.shape(H)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length") from None
    if np.iscomplexobj(H):
        raise InputError(f"{name} is complex, but must hold power gains; give np.abs(H) ** 2")
    if len(shape) not in (2, 3) or shape[0] != shape[1] or 0 in shape:
        remedy = "; if channels come first, give np.moveaxis(H, 0, -1)" if len(shape) == 3 else ""
        raise InputError(
            f"{name} has shape {shape}, but needs (links, links) or (links, links, channels){remedy}"
        )
    limits.check_size(2 * shape[0], shape[0], shape[2] if len(shape) == 3 else 1)
    gains = checks.numbers(name, H)
    checks.require(
        name,
        gains,
        ~(gains < 0),
        "a linear power gain; for dB, give 10 ** (H / 10), and for amplitudes H ** 2",
    )
    checks.require(name, gains, np.isfinite(gains), "a finite number; 0 stands for no coupling")
    return gains


def _positive(name: str, values: ArrayLike) -> Floats:
    array = checks.numbers(name, values)
    checks.require(
        name, array, (array > 0) & np.isfinite(array), "above 0 mW; for dBm, give 10 ** (dbm / 10)"
    )
    return array
