"""A random network as a folder of files: an example of each format to start from."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from dcp_alloc.formats.table import as_csv
from dcp_alloc.formats.text import PathLike, fault, make_folder, read_bytes, replacing
from dcp_alloc.model.generate import random_network

SIGNATURE = "# Made by: dcp-alloc generate --sensors {} --channels {} --seed {}"


def generate(folder: PathLike, sensors: int, channels: int, seed: int) -> Path:
    """Write the paper's network, and return its scenario. Only files still as generated are replaced."""
    texts, scenario = _texts(sensors, channels, seed), Path(folder, "scenario.toml")
    make_folder(folder)
    signed = scenario.is_file() and re.match(
        SIGNATURE.format(*["([0-9]{1,9})"] * 3).encode(), read_bytes(scenario)
    )
    earlier = _texts(*map(int, signed.groups())) if signed else {}
    for name in texts:
        if (path := Path(folder, name)).exists() and read_bytes(path) != earlier.get(name, "").encode():
            raise fault(path, None, "this file is not as it was generated, so it stays; name another folder")
    with ExitStack() as all_or_none:
        for name, text in texts.items():
            all_or_none.enter_context(replacing(Path(folder, name))).write_bytes(text.encode())
    return scenario


def _texts(sensors: int, channels: int, seed: int) -> dict[str, str]:
    network = random_network(sensors, channels, seed)
    nodes = network.nodes
    assert network.positions_m is not None
    gains = (
        (nodes[tx], nodes[rx], network.channels[s], float(network.gain_db[tx, rx, s]))
        for tx, rx, s in np.argwhere(np.isfinite(network.gain_db))
    )
    links = ((*link, float(weight)) for link, weight in zip(network.links, network.weight, strict=True))
    return {
        "gains.csv": as_csv(("tx", "rx", "channel", "gain_db"), gains),
        "links.csv": as_csv(("tx", "rx", "weight"), links),
        "previous.csv": as_csv(("tx", "channel"), sorted(network.previous)),
        "positions.csv": as_csv(
            ("node", "x_m", "y_m"),
            ((node, *at) for node, at in zip(nodes, network.positions_m.tolist(), strict=True)),
        ),
        "scenario.toml": (
            f"{SIGNATURE.format(sensors, channels, seed)}\n"
            'gains = "gains.csv"\nlinks = "links.csv"\nprevious = "previous.csv"\n'
            'positions = "positions.csv"\n'
            f"max_power_dbm = {network.max_power_dbm[0]:g}\n"
            f"noise_dbm = {network.noise_dbm[0, 0]:g}\n"
            f"min_sinr_db = {network.min_sinr_db[0]:g}\n"
        ),
    }
