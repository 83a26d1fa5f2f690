"""No text or bytes make a reader raise anything but `InputError`, and no name is changed by a file."""

import contextlib
import csv
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dcp_alloc as da
from dcp_alloc.formats.keys import KEYS
from dcp_alloc.formats.tables import times
from tests.formats.test_dialects import workbook
from tests.formats.test_field import INPUTS
from tests.formats.test_sources import SOURCES
from tests.networks import FILES, examples

TIMED = "time,tx,rx,channel,rssi\n2018-03-30_16.16.32,café,007,11,-60\n2018-03-30 20:00:00,007,hub,11,-60\n"
SEEDS = {
    "scenario": [FILES["scenario"]],
    "gains": [
        FILES["gains"],
        TIMED,
        *(
            path.read_text().replace("gw", "hub")
            for path in sorted(INPUTS.glob("*.csv")) + sorted(INPUTS.glob("*.txt"))
        ),
        *(s.replace("1", "007").replace("3", "hub").replace("2", "café") for s in SOURCES.values()),
    ],
    "links": [FILES["links"], "tx,rx,min_sinr_db,max_power_dbm,avoid,max_channels\n007,hub,3,-1,11-12,2\n"],
    "previous": [FILES["previous"], "tx,rx,channel,power_dbm,sinr_db\n007,hub,11,-3.5,10\n"],
    "noise": ["rx,channel,noise_dbm\nhub,11,-90\n,12,-95\n"],
    "positions": [
        "node,x,y,z\ncafé,0,0,1\n007,5.5,0,\nhub,9,2,\n",
        "name,lat,lon\ncafé,47.37,8.54\n007,47.3701,8.54\nhub,47.37,8.5402\n",
    ],
}
TOKENS = [
    *",;\t\n\r\"'#>:=[]{}-. \0\ufeff−²٣",
    "nan",
    "inf",
    "1e999",
    "1e-999",
    "9" * 5000,
    "400",
    "-400",
    "tx",
    "auto",
    "[[",
    "PK\3\4",
    *("|", "n/a", "-128", "dBm", "ch 11", "2405 MHz", "13/13/13", "Total", "1.0", "99999999999:00"),
]
pieces = st.one_of(
    st.sampled_from(TOKENS).map(str.encode), st.text(max_size=4).map(str.encode), st.binary(max_size=4)
)


@st.composite
def mangled(draw, role):
    seed = draw(st.sampled_from(SEEDS[role]))
    data = workbook(seed) if draw(st.integers(0, 9)) == 9 else seed.encode()
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, 9999)) * 7919 % (len(data) + 1)  # a workbook's length varies with the clock
        data = data[:at] + draw(pieces) + data[at + draw(st.sampled_from([0, 1, 2, 5, 999])) :]
    return draw(st.sampled_from([data, data, data, gzip.compress(data)]))


def read_all(path, role):
    extra = {role: path.with_name(role + ".csv")} if role in ("noise", "positions") else {}
    readers = [lambda: da.read(path, **extra)]
    own = path.with_name(role + ".csv")
    if role in ("gains", "positions"):
        readers += [
            lambda: da.read(own, sink="auto", channels="11"),
            lambda: list(da.replay(own, sink="auto", channels="11")),
        ]
        readers += [lambda: da.judge(own, [("007", "hub", 11, 0.0)], channels="11")]
    if role == "previous":
        readers += [lambda: da.Plan.read(own)]
    outcomes = []
    for reader in readers:
        with warnings.catch_warnings(action="ignore", category=da.InputWarning):
            try:
                outcomes.append(reader())
            except da.InputError as error:
                outcomes.append(str(error))
    return outcomes


@pytest.mark.parametrize("role", SEEDS)
@examples(8)
@given(data=st.data())
def test_any_file_is_read_or_refused_with_its_place(files, role, data):
    path = files(
        **{role: data.draw(st.one_of(mangled(role), mangled(role), st.binary(), st.text().map(str.encode)))}
    )
    for outcome in read_all(path, role):
        assert not isinstance(outcome, str) or outcome.startswith(str(path.parent))


VALUES = [
    "1",
    "-400",
    "400",
    "nan",
    "1e400",
    "true",
    "[]",
    "[[1]]",
    "[1, 'a']",
    "{a=1}",
    "''",
    "'auto'",
    "'\\'",
    '"\\u0000"',
    "1979-05-27",
    "'utf-16'",
    "'rot13'",
    "'idna'",
    "0x" + "f" * 5000,
]


@pytest.mark.parametrize("key", KEYS)
def test_any_value_of_any_key_is_read_or_refused(files, key):
    kept = "".join(line for line in FILES["scenario"].splitlines(True) if not line.startswith(key + " "))
    for value in VALUES:
        path = files(scenario=f"{kept}{key} = {value}\n", links=FILES["links"].encode("cp1252"))
        [outcome] = read_all(path, "scenario")
        assert isinstance(outcome, da.Network) or outcome.startswith(str(path.parent))


names = st.one_of(st.text(min_size=1, max_size=6), st.text("=+-@'\",;# 0a", min_size=1, max_size=4))


@examples(4)
@given(st.lists(names, min_size=2, max_size=2))
def test_any_name_survives_a_plan_file_and_is_never_a_formula(tmp_path, pair):
    network = None
    with contextlib.suppress(da.InputError):  # blank, repeated, or with a control character
        network = da.Network(np.full((2, 2, 1), -60.0), [pair], nodes=pair)
    if network:
        plan = da.Plan([(*network.links[0], 0, -3.0)])
        plan.write(tmp_path / "plan.csv")
        assert da.Plan.read(tmp_path / "plan.csv") == plan
        with open(tmp_path / "plan.csv", encoding="utf-8", newline="") as file:
            assert not any(cell[0] in "=+-@" for cell in list(csv.reader(file))[1][:2])


@examples(8)
@given(
    st.lists(st.text("0123456789:/-. ,TZ+eMarPM", max_size=22) | st.text(max_size=9), min_size=1, max_size=3)
)
def test_any_times_are_read_or_refused(texts):
    with contextlib.suppress(times.BadTime):
        assert np.isfinite(times.seconds(texts)[0]).all()
