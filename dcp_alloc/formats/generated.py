"""A random network as a folder of files: an example of each format to start from."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from dcp_alloc.formats.table import as_csv
from dcp_alloc.formats.text import PathLike, fault, make_folder, read_bytes, replacing
from dcp_alloc.model.generate import random_network

SIGNATURE = "# Made by: dcp-alloc generate"


def generate(folder: PathLike, sensors: int, channels: int, seed: int) -> Path:
    """Write the paper's network, and return its scenario. Only files that were generated are replaced."""
    network = random_network(sensors, channels, seed)
    nodes = network.nodes
    assert network.positions_m is not None
    gains = (
        (nodes[tx], nodes[rx], network.channels[s], float(network.gain_db[tx, rx, s]))
        for tx, rx, s in np.argwhere(np.isfinite(network.gain_db))
    )
    links = ((*link, float(weight)) for link, weight in zip(network.links, network.weight, strict=True))
    texts = {
        "gains.csv": as_csv(("tx", "rx", "channel", "gain_db"), gains),
        "links.csv": as_csv(("tx", "rx", "weight"), links),
        "previous.csv": as_csv(("tx", "channel"), sorted(network.previous)),
        "positions.csv": as_csv(
            ("node", "x_m", "y_m"),
            ((node, *at) for node, at in zip(nodes, network.positions_m.tolist(), strict=True)),
        ),
        "scenario.toml": (
            f"{SIGNATURE} --sensors {sensors} --channels {channels} --seed {seed}\n"
            'gains = "gains.csv"\nlinks = "links.csv"\nprevious = "previous.csv"\n'
            'positions = "positions.csv"\n'
            f"max_power_dbm = {network.max_power_dbm[0]:g}\n"
            f"noise_dbm = {network.noise_dbm[0, 0]:g}\n"
            f"min_sinr_db = {network.min_sinr_db[0]:g}\n"
        ),
    }

    scenario = Path(folder, "scenario.toml")
    make_folder(folder)
    taken = [path for name in texts if (path := Path(folder, name)).exists()]
    if taken and not (scenario.is_file() and read_bytes(scenario).startswith(SIGNATURE.encode())):
        raise fault(taken[0], None, "this file was not generated, so it stays; name another folder")
    with ExitStack() as all_or_none:
        for name, text in texts.items():
            all_or_none.enter_context(replacing(Path(folder, name))).write_bytes(text.encode())
    return scenario
