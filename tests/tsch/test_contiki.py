"""The exported header is compiled and run, and the calls that it makes are held against the schedule."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import dcp_alloc as da

HERE = Path(__file__).parent
TSCH = ["-DMAC_CONF_WITH_TSCH=1"]
CONFIGURED = ["-DTSCH_SCHEDULE_CONF_WITH_6TISCH_MINIMAL=0", "-DTSCH_SCHEDULE_CONF_MAX_LINKS=101"]
EUI = [f"05-43-32-ff-03-d9-89-{i:02x}" for i in range(4)]
SINK, RELAY, LEAF, OTHER = (name.replace("-", "") for name in EUI)
COOJA = ["-DCONTIKI_TARGET_COOJA=1", "-DNETSTACK_CONF_WITH_IPV6=1"]
TIMING = "-DTSCH_DEFAULT_TIMESLOT_TIMING="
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
    for name in (
        "contiki.h",
        "net/linkaddr.h",
        "net/netstack.h",
        "net/mac/tsch/tsch.h",
        "sys/ctimer.h",
        "sys/log.h",
        "lib/random.h",
        "net/nullnet/nullnet.h",
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / "stubs.h", tmp_path / name)
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-I", tmp_path, "-o", tmp_path / "node"]
    return lambda *flags, mac=TSCH: subprocess.run(
        [compiler, *strict, *mac, *flags, HERE / "recorder.c"], capture_output=True, text=True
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
    built = build(*CONFIGURED, *COOJA, "-DTSCH_DEFAULT_HOPPING_SEQUENCE=(uint8_t[]){ 15, 25, 20 }")
    assert (built.returncode, built.stderr) == (0, "")
    address = dict(zip(names, addresses, strict=True))
    for node, parent, power in zip(names, [None, 0, 1, 0], [0, -3, -7, 0], strict=True):
        calls = [
            f"link {1 if cell.tx == node else 2} 0 {cell.slot} {cell.offset} "
            + address[cell.rx if cell.tx == node else cell.tx]
            for cell in result.schedule
            if node in cell[:2]
        ]
        calls += [] if parent is None else [f"time source {addresses[parent]}"]
        recorded = subprocess.check_output([tmp_path / "node", address[node]], text=True).splitlines()
        assert recorded == ["clear", "frame 0 101", "link 15 1 0 0 " + "ff" * 8, *calls, f"power {power}"]
    assert subprocess.run([tmp_path / "node", "ab" * 8]).returncode == 1


def test_a_build_that_would_lose_the_schedule_stops(build, tmp_path):
    scheduled(EUI).export(tmp_path / "schedule.h")
    for flags, cause in (
        (CONFIGURED[:1], "define TSCH_SCHEDULE_CONF_MAX_LINKS as 101"),
        ([*CONFIGURED[:1], "-DTSCH_SCHEDULE_CONF_MAX_LINKS=100"], "link table is too small"),
        (CONFIGURED[1:], "Joining would wipe"),
        ([*CONFIGURED, "-DROUTING_CONF_RPL_LITE=1"], "RPL picks parents"),
        ([*CONFIGURED, "-DROUTING_CONF_RPL_CLASSIC=1"], "RPL picks parents"),
        ([*CONFIGURED, f"{TIMING}tsch_timeslot_timing_us_15000"], "has slots of 10 ms"),
        ([*CONFIGURED, "-DTSCH_INIT_SCHEDULE_FROM_EB=1"], "TSCH_CONF_INIT_SCHEDULE_FROM_EB as 0"),
    ):
        built = build(*flags)
        assert (built.returncode, cause in built.stderr) == (1, True)
    assert "needs TSCH" in build(*CONFIGURED, mac=["-DMAC_CONF_WITH_CSMA=1"]).stderr
    da.schedule(scheduled(EUI).network, slot_ms=15).export(tmp_path / "schedule.h")
    assert "has slots of 15 ms" in build(*CONFIGURED).stderr
    assert build(*CONFIGURED, f"{TIMING}tsch_timeslot_timing_us_15000").returncode == 0


@pytest.mark.parametrize(
    ("flag", "status"),
    [
        ("-DTSCH_DEFAULT_HOPPING_SEQUENCE=(uint8_t[]){ 15, 20, 25 }", 2),
        ("-DPOWER_RESULT=RADIO_RESULT_NOT_SUPPORTED", 0),
        ("-DPOWER_RESULT=RADIO_RESULT_INVALID_VALUE", 4),
        (f"{TIMING}another_timing", 5),
    ],
)
def test_what_only_the_node_can_tell(build, tmp_path, flag, status):
    scheduled(EUI).export(tmp_path / "schedule.h")
    assert build(*CONFIGURED, flag).returncode == 0
    assert subprocess.run([tmp_path / "node", SINK]).returncode == status


def test_numeric_ids_build_for_a_real_board_only_with_their_addresses(build, tmp_path):
    scheduled(["1", "2", "3", "4"]).export(tmp_path / "schedule.h")
    assert "match no address of a real board" in build(*CONFIGURED).stderr
    assert build(*CONFIGURED, "-DDCP_ADDRESS_OF_ID(id)={ { 9, 9, 9, 9, 9, 9, 9, (id) } }").stderr == ""
    assert subprocess.run([tmp_path / "node", "09" * 7 + "02"], capture_output=True).returncode == 0


@pytest.mark.parametrize(("slots", "seconds"), [(101, 20), (499, 45)])
def test_a_frame_is_remembered_for_longer_than_its_retries_take(tmp_path, slots, seconds):
    pair = da.Network(np.full((2, 2), -60), [("2", "1")], nodes=["1", "2"], channels=[15])
    da.schedule(pair, period_s=600, slots=slots).export(tmp_path)
    for name in ("project-conf.h", "schedule.h"):  # whose first comment is for the header alone
        text = (tmp_path / name).read_text()
        assert f"#define NETSTACK_CONF_MAC_SEQNO_MAX_AGE ({seconds}ul * CLOCK_SECOND)\n" in text
        assert "#define QUEUEBUF_CONF_NUM 16\n" in text


def test_the_deepest_node_can_join_and_the_queue_is_that_of_the_model(build, tmp_path):
    names = [f"05-43-32-ff-03-d9-89-{i:02x}" for i in range(36)]
    line = da.Network(
        np.full((36, 36), -60), list(zip(names[1:], names, strict=False)), nodes=names, channels=[15]
    )
    da.schedule(line, period_s=600, slots=101).export(tmp_path)
    settings = (tmp_path / "project-conf.h").read_text()
    assert "#define TSCH_CONF_MAX_JOIN_PRIORITY 36\n" in settings
    assert "#define TSCH_QUEUE_CONF_NUM_PER_NEIGHBOR 16\n" in settings
    assert "could never join" in build(*CONFIGURED, "-DTSCH_MAX_JOIN_PRIORITY=35").stderr
    assert build(*CONFIGURED, "-DTSCH_MAX_JOIN_PRIORITY=36").stderr == ""


def played(tmp_path, node, events):
    return subprocess.check_output([tmp_path / "node", node, *events.split()], text=True).splitlines()


def test_with_the_header_alone_a_node_that_lost_its_parent_joins_anew(build, tmp_path):
    scheduled(EUI).export(tmp_path / "schedule.h")
    assert build(*CONFIGURED).stderr == ""
    joined = f"beacon {OTHER} wait wait"
    assert played(tmp_path, RELAY, joined)[-2:] == [
        f"time source {SINK}",
        "associated 1, join priority 1, sink 0",
    ]
    assert played(tmp_path, RELAY, f"{joined} lost {LEAF} wait " * 2)[-3:] == [
        *(f"time source {LEAF}", f"time source {SINK}"),
        "associated 0, join priority 1, sink 0",
    ]
    assert [played(tmp_path, node, "wait")[-1][-6:] for node in (SINK, "ab" * 8)] == ["sink 1", "sink 0"]


def test_the_whole_node(build, tmp_path):
    da.schedule(scheduled(EUI).network, period_s=60).export(tmp_path)
    assert build("-DWHOLE_NODE", "-DNETSTACK_CONF_WITH_NULLNET=1").stderr == ""

    def after_starting(node, events):
        lines = played(tmp_path, node, events)
        return [line for line in lines[lines.index("unlink 0 0") + 1 :] if not line.startswith("time source")]

    broadcast, packet = "ff" * 8, f"{LEAF}0201abcd"
    assert after_starting(RELAY, f"beacon {LEAF} wait beacon {SINK} wait frame 00 frame {packet}") == [
        f"link 1 2 0 1 {broadcast}",  # its own beacons
        f"link 10 0 0 0 {broadcast}",  # the sink's
        *("coordinator 0", "on", "timer 30001", "timer 60000"),  # no packet, since it did not join its child
        *("joined", "sent 0", f"output {RELAY}000007070707 to {SINK}", f"output {packet} to {SINK}"),
        "associated 1, join priority 1, sink 0",
    ]
    assert after_starting(SINK, f"frame {packet}")[:4] == [
        f"link 1 2 0 0 {broadcast}",
        *("coordinator 1", "on", f"received 258 from {LEAF}: abcd"),
    ]
    lost = played(tmp_path, RELAY, f"beacon {SINK} lost {LEAF} wait")
    assert lost[lost.index(f"time source {LEAF}") + 1] == f"time source {SINK}"
    assert lost[-1] == "associated 1, join priority 1, sink 0"
    assert "on" not in played(tmp_path, "ab" * 8, "wait")
    assert "needs NullNet" in build("-DWHOLE_NODE").stderr


def test_a_folder_keeps_what_the_user_wrote(tmp_path):
    result, folder = scheduled(EUI), tmp_path / "firmware"
    result.export(folder)
    assert {path.name for path in folder.iterdir()} == {"node.c", "payload.h", "project-conf.h", "schedule.h"}
    (folder / "payload.h").write_text("mine")
    da.schedule(result.network, slots=31).export(folder)
    assert ((folder / "payload.h").read_text(), "DCP_SLOTS 31" in (folder / "schedule.h").read_text()) == (
        "mine",
        True,
    )
    (folder / "project-conf.h").write_text((folder / "project-conf.h").read_text() + "#define MINE\n")
    with pytest.raises(da.InputError, match=r"project-conf\.h: this file is not as it was exported"):
        result.export(folder)
    assert "DCP_SLOTS 31" in (folder / "schedule.h").read_text()
    with pytest.raises(da.InputError, match=r"must end in \.h"):
        result.export(tmp_path / "schedule.c")


def parents(path):
    """By name, from the table of nodes."""
    rows = re.findall(r"(DCP_NO_PARENT|\d+)(?:, -?\d+){4} }, /\* \d+: (\S+)", path.read_text())
    return {name: None if parent == "DCP_NO_PARENT" else rows[int(parent)][1] for parent, name in rows}


@pytest.mark.filterwarnings("ignore:the links have a cycle, . →")
def test_parents_never_form_a_loop(tmp_path):
    def exported(links):
        network = da.Network(
            np.full((4, 4), -60), map(tuple, links.split()), nodes=list("1234"), channels=[15]
        )
        da.schedule(network).export(tmp_path / "schedule.h")
        with pytest.raises(da.InputError, match="no such tree"):
            da.schedule(network).export(tmp_path / "node")
        return parents(tmp_path / "schedule.h")

    assert exported("23 32 21") == {"1": None, "2": "1", "3": "2"}
    assert exported("21 43") == {"1": None, "2": "1", "3": None, "4": "3"}
    with pytest.warns(da.InputWarning, match="so 1 was taken as the sink"):
        assert exported("21 12 32") == {"1": None, "2": "1", "3": "2"}


def test_names_that_are_no_addresses_get_ids_that_survive_an_exclusion(tmp_path):
    network = scheduled(["s0", "s1", "s2", "s10"]).network
    with pytest.warns(da.InputWarning, match="s0 is 1, s1 is 2, s10 is 4"):
        da.schedule(network, exclude="s2").export(tmp_path / "schedule.h")
    assert "DCP_ADDRESS_OF_ID(4), 0," in (tmp_path / "schedule.h").read_text()


def test_a_short_address_in_hexadecimal(tmp_path):
    result = scheduled(["2000", "0400", "0401", "1800"])
    with pytest.warns(da.InputWarning, match="0400 was read as the decimal id 400"):
        result.export(tmp_path / "schedule.h")
    result.export(tmp_path / "schedule.h", {node: f"0x{node}" for node in result.network.nodes})
    assert "DCP_ADDRESS_OF_ID(1024)" in (tmp_path / "schedule.h").read_text()


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("node,address\na,1\n", "neither an EUI-64 nor a numeric id: b, c, d; add them to the table"),
        ("node,address\n", "no addresses below the header"),
        ("node,mac\na,1\nb,01\nc,3\nd,4\n", "addresses lists .* 2 times"),
        ("node,address\na,1); evil(\n", "the address of 'a' is"),
        ("node,address\na,0\nb,2\nc,3\nd,4\n", "'a' has the address 0, and Contiki-NG would broadcast"),
        ("node,address\na,1\na,2\n", "line 3"),
    ],
)
def test_bad_addresses_are_named(tmp_path, table, cause):
    (tmp_path / "addresses.csv").write_text(table)
    with pytest.raises(da.InputError, match=cause):
        scheduled(list("abcd")).export(tmp_path / "schedule.h", tmp_path / "addresses.csv")
    assert not (tmp_path / "schedule.h").exists()


def test_kept_cells_that_carry_nothing_are_not_exported(tmp_path):
    gain_db = np.full((4, 4), -60)
    gain_db[1, 0] = -120
    network = da.Network(gain_db, [("2", "1"), ("3", "2"), ("4", "1")], nodes=list("1234"), channels=[11, 12])
    previous = da.Schedule([("3", "2", 1, 0, 0), ("2", "1", 2, 0, 0), ("4", "1", 3, 0, 0)])
    result = da.schedule(network, previous=previous, tradeoff=(0, 1))
    with pytest.warns(da.InputWarning, match="not exported: those of 2 → 1, 3 → 2"):
        result.export(tmp_path / "schedule.h")
    assert re.findall(r"DCP_ADDRESS_OF_ID\((\d)\)", (tmp_path / "schedule.h").read_text()) == ["1", "4"]


def test_an_address_with_no_leading_zeros(tmp_path):
    nodes = ["0:12:4b:0:6:15:a1:b2", "0:12:4b:0:6:15:a1:3"]
    network = da.Network(np.full((2, 2), -60), [nodes], nodes=nodes, channels=[11, 12])
    da.schedule(network).export(tmp_path / "schedule.h")
    assert "0x00, 0x12, 0x4b, 0x00, 0x06, 0x15, 0xa1, 0x03" in (tmp_path / "schedule.h").read_text()
