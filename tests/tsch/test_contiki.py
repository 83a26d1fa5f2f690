"""The exported header is compiled and run, and the calls that it makes are held against the schedule."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dcp_alloc as da

HERE = Path(__file__).parent
CONFIGURED = ["-DTSCH_SCHEDULE_CONF_WITH_6TISCH_MINIMAL=0", "-DTSCH_SCHEDULE_CONF_MAX_LINKS=101"]
EUI = [f"05-43-32-ff-03-d9-89-{i:02x}" for i in range(4)]
HOSTILE = ["*/ int main; /*", "a\\", '??/"', "$nodes #error"]


def scheduled(names, **keys):
    links = [(names[1], names[0]), (names[2], names[1]), (names[3], names[0])]
    network = da.Network(
        np.full((4, 4), -60), links, nodes=names, channels=[15, 20, 25], **{"radio": "cc2420"} | keys
    )
    return da.schedule(network)


@pytest.fixture
def build(tmp_path):
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    for name in ("contiki.h", "net/linkaddr.h", "net/netstack.h", "net/mac/tsch/tsch.h"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / "stubs.h", tmp_path / name)
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I", tmp_path, "-o", tmp_path / "node"]
    return lambda *flags: subprocess.run(
        [compiler, *strict, *flags, HERE / "recorder.c"], capture_output=True, text=True
    )


@pytest.mark.parametrize(
    ("names", "table", "addresses"),
    [
        (EUI, None, [name.replace("-", "") for name in EUI]),
        (["1", "2", "007", "300"], None, ["0001" * 4, "0002" * 4, "0007" * 4, "012c" * 4]),
        (HOSTILE, ["9", *EUI[1:]], ["0009" * 4, *(name.replace("-", "") for name in EUI[1:])]),
    ],
)
def test_each_node_installs_its_part(build, tmp_path, names, table, addresses):
    result = scheduled(names, max_power_dbm=[0, -2, -6, 5])
    result.export(tmp_path / "schedule.h", table and dict(zip(names, table, strict=True)))
    built = build(*CONFIGURED, "-DTSCH_DEFAULT_HOPPING_SEQUENCE=(uint8_t[]){ 15, 25, 20 }")
    assert (built.returncode, built.stderr) == (0, "")
    address = dict(zip(names, addresses, strict=True))
    for node, parent, power in zip(names, [None, 0, 1, 0], [0, -3, -7, 0], strict=True):
        calls = [
            f"link {1 if cell.tx == node else 2} 0 {cell.slot} {cell.offset} "
            + address[cell.rx if cell.tx == node else cell.tx]
            for cell in result.schedule
            if node in cell[:2]
        ]
        calls += [] if parent is None else [f"parent {addresses[parent]}"]
        recorded = subprocess.check_output([tmp_path / "node", address[node]], text=True).splitlines()
        assert recorded == ["clear", "frame 0 101", "link 15 1 0 0 " + "ff" * 8, *calls, f"power {power}"]
    assert subprocess.run([tmp_path / "node", "ab" * 8]).returncode == 1


def test_a_build_that_would_lose_the_schedule_stops(build, tmp_path):
    scheduled(EUI).export(tmp_path / "schedule.h")
    for flags, cause in (
        (CONFIGURED[:1], "define TSCH_SCHEDULE_CONF_MAX_LINKS as 101"),
        ([*CONFIGURED[:1], "-DTSCH_SCHEDULE_CONF_MAX_LINKS=100"], "link table is too small"),
        (CONFIGURED[1:], "Joining would wipe"),
        ([*CONFIGURED, "-DTSCH_INIT_SCHEDULE_FROM_EB=1"], "TSCH_CONF_INIT_SCHEDULE_FROM_EB as 0"),
    ):
        built = build(*flags)
        assert (built.returncode, cause in built.stderr) == (1, True)
    assert build(*CONFIGURED, "-DTSCH_DEFAULT_HOPPING_SEQUENCE=(uint8_t[]){ 15, 20, 25 }").returncode == 0
    assert subprocess.run([tmp_path / "node", EUI[0].replace("-", "")]).returncode == 2


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("node,address\na,1\n", "neither an EUI-64 nor a numeric id: b, c, d"),
        ("node,mac\na,1\nb,01\nc,3\nd,4\n", "addresses lists .* 2 times"),
        ("node,address\na,1); evil(\n", "the address of 'a' is"),
        ("node,address\na,1\na,2\n", "line 3"),
    ],
)
def test_bad_addresses_are_named(tmp_path, table, cause):
    (tmp_path / "addresses.csv").write_text(table)
    with pytest.raises(da.InputError, match=cause):
        scheduled(list("abcd")).export(tmp_path / "schedule.h", tmp_path / "addresses.csv")
    assert not (tmp_path / "schedule.h").exists()
