"""A random network as a folder of files: an example of each format to start from."""

import re
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from dcp_alloc.formats.links import links_text
from dcp_alloc.formats.tables.files import PathLike, fault, make_folder, read_bytes, replacing
from dcp_alloc.formats.tables.writing import as_csv
from dcp_alloc.model.generate import random_network, random_sweeps
from dcp_alloc.model.network import Network
from dcp_alloc.model.validation import checks
from dcp_alloc.model.validation.limits import MAX_TEXT_BYTES
from dcp_alloc.support.errors import InputError

SIGNATURE = "# Made by: dcp-alloc generate --sensors {} --channels {} --seed {}"
FIRST_SWEEP = datetime(2025, 1, 6)
BETWEEN_SWEEPS = timedelta(hours=3)
BYTES_PER_ROW = 48
GAINS = ("tx", "rx", "channel", "gain_db")


def generate(folder: PathLike, sensors: int, channels: int, seed: int, sweeps: int | None = None) -> Path:
    """Write the paper's network, and return its scenario. Only files still as generated are replaced."""
    texts = _texts(sensors, channels, seed, sweeps)
    scenario = Path(folder, "scenario.toml")
    make_folder(folder)
    signature = SIGNATURE.format(*["([0-9]{1,9})"] * 3) + "(?: --sweeps ([0-9]{1,9}))?"
    signed = scenario.is_file() and re.match(signature.encode(), read_bytes(scenario))
    earlier = _texts(*map(int, filter(None, signed.groups()))) if signed else {}
    for name in texts:
        if (path := Path(folder, name)).exists() and not _is_same(read_bytes(path), earlier.get(name, "")):
            raise fault(path, None, "this file is not as it was generated, so it stays; name another folder")
    with ExitStack() as all_or_none:
        for name, text in texts.items():
            all_or_none.enter_context(replacing(Path(folder, name))).write_bytes(text.encode())
    return scenario


def _is_same(stored: bytes, text: str) -> bool:
    """But for the last digits of its numbers, which depend on the processor that computed them."""
    ours, theirs = (re.split(rb"(\d+\.\d{6,})", each) for each in (text.encode(), stored))
    expected, found = (np.array(each[1::2], dtype=np.float64) for each in (ours, theirs))
    return ours[::2] == theirs[::2] and np.allclose(found, expected, rtol=1e-13, atol=1e-13)


def _texts(sensors: int, channels: int, seed: int, sweeps: int | None = None) -> dict[str, str]:
    network = random_network(sensors, channels, seed)
    nodes = network.nodes
    assert network.positions_m is not None
    gains = (
        (nodes[tx], nodes[rx], network.channels[s], float(network.gain_db[tx, rx, s]))
        for tx, rx, s in np.argwhere(np.isfinite(network.gain_db))
    )
    surveys = {"gains.csv": as_csv(GAINS, gains)} if sweeps is None else _surveys(network, sweeps, seed)
    return surveys | {
        "links.csv": links_text(network),
        "previous.csv": as_csv(("tx", "channel"), sorted(network.previous)),
        "positions.csv": as_csv(
            ("node", "x_m", "y_m"),
            ((node, *at) for node, at in zip(nodes, network.positions_m.tolist(), strict=True)),
        ),
        "scenario.toml": (
            f"{SIGNATURE.format(sensors, channels, seed)}{f' --sweeps {sweeps}' if sweeps else ''}\n"
            'gains = "gains.csv"\nlinks = "links.csv"\nprevious = "previous.csv"\n'
            'positions = "positions.csv"\n'
            f"max_power_dbm = {network.max_power_dbm[0]:g}\n"
            f"noise_dbm = {network.noise_dbm[0, 0]:g}\n"
            f"min_sinr_db = {network.min_sinr_db[0]:g}\n"
        ),
    }


def _surveys(network: Network, sweeps: int, seed: int) -> dict[str, str]:
    """A survey to plan from, and the same number of later sweeps to judge the plan on."""
    most = MAX_TEXT_BYTES // (BYTES_PER_ROW * network.gain_db.size)
    if checks.whole("sweeps", sweeps, 1) > most:
        raise InputError(f"{sweeps:,} sweeps would be too large to read; this network can have {most:,}")
    measured = random_sweeps(network, seed)

    def survey(first: int) -> str:
        rows = (
            (
                network.nodes[tx],
                network.nodes[rx],
                network.channels[s],
                round(float(gain_db[tx, rx, s]), 2),
                time,
            )
            for sweep, gain_db in zip(range(first, first + sweeps), measured, strict=False)
            for time in [str(FIRST_SWEEP + sweep * BETWEEN_SWEEPS)]
            for tx, rx, s in np.argwhere(np.isfinite(gain_db))
        )
        return as_csv((*GAINS, "time"), rows)

    return {"gains.csv": survey(0), "later.csv": survey(sweeps)}
