"""Where a message names a key or a flag, doing as it says makes the message go away."""

import shlex
import shutil

import pytest

from tests.formats.conftest import INPUTS

STAR = "tx,rx,rssi_dbm\n" + "".join(
    f"{a},{b},{-50 if abs(a - b) == 1 else -60 if 0 in (a, b) else -99}\n"
    for a in range(8)
    for b in range(8)
    if a != b
)
FILES = {
    "both.csv": "tx,rx,rssi_dbm\n2,1,-60\n1,2,-60\n3,1,-70\n1,3,-70\n",
    "up.csv": "tx,rx,rssi_dbm\n2,1,-60\n3,1,-70\n",
    "down.csv": "tx,rx,rssi_dbm\n1,2,-60\n1,3,-70\n",
    "far.csv": "tx,rx,rssi_dbm\n2,1,-60\n1,2,-60\n3,1,-99\n1,3,-99\n",
    "on-11.csv": "tx,rx,channel,rssi_dbm\n2,1,11,-60\n1,2,11,-60\n",
    "repeats.csv": "tx,rx,rssi_dbm\n" + "2,1,-60\n2,1,-63\n1,2,-60\n1,2,-63\n" * 4,
    "own.csv": "mote,peer_id,strength\n2,1,-60\n1,2,-60\n",
    "two.csv": "tx,rx,rssi_dbm,loss_db\n2,1,-60,60\n1,2,-60,60\n",
    "stamps.csv": "tx,rx,rssi_dbm,zz\n2,1,-60,1700000000\n1,2,-60,1700000001\n",
    "drops.csv": "tx,rx,rssi_dbm,dropShare\n2,1,-60,0.1\n1,2,-60,0.2\n",
    "linear.csv": "1,0.1\n0.1,1\n",
    "star.csv": STAR,
    "links.csv": "tx,rx\n2,1\n3,1\n",
    "avoid.csv": "tx,rx,avoid\n2,1,11\n",
    "plan.csv": "tx,rx,channel,power_dbm\n2,1,11,-35\n",
    "loud.csv": "tx,rx,channel,power_dbm\n2,1,11,3\n",
    "down-plan.csv": "tx,rx,channel,power_dbm\n1,2,11,0\n",
    "cells.csv": "tx,rx,slot,offset,power_dbm\n2,1,5,0,0\n",
    "late.csv": "tx,rx,slot,offset,power_dbm\n2,1,150,0,0\n",
    "slot-plan.csv": "tx,rx,slot,channel,power_dbm\n2,1,5,11,0\n",
}
ON = "--sink 1 --channels 11-12"
# A command, words of its message, and flags that follow the advice. "-x" takes the flag --x away.
ADVICE = [
    ("solve both.csv --channels 11", "--sink auto", "--sink auto"),
    ("solve both.csv --sink 1", "set channels", "--channels 11-26"),
    ("solve on-11.csv --sink 1 --channels 11-20", "set channels to those", "-channels --channels 11"),
    ("solve on-11.csv --sink 1 --channels 11-20", "or leave it out", "-channels"),
    (f"solve both.csv {ON} --max-power-dbm -60", "max_power_dbm, noise_dbm and", "--noise-dbm -140"),
    (f"solve down.csv {ON}", "set symmetric", "--symmetric"),
    (f"solve both.csv {ON} --noise -90", "did you mean 'noise_dbm'", "-noise --noise-dbm -90"),
    (f"solve both.csv {ON} --reliability 0.9", "--fading-db 2", "--fading-db 2"),
    (f"solve both.csv {ON} --powers safest", "fading_db = 2 is assumed", "--fading-db 3"),
    (f"solve repeats.csv {ON}", "--reliability 0.95", "--reliability 0.95"),
    (f"solve both.csv {ON} --min-sinr-db none", "give one, or links", "-min-sinr-db"),
    ("solve linear.csv --link-rows senders --min-sinr-db none", "or an objective", "--objective sum-rate"),
    (f"solve both.csv {ON} --radio cc2420 --power-levels-dbm 0", "not both", "-radio"),
    (f"solve both.csv {ON} --mode gp", "are for --method convex", "--method convex"),
    (f"solve both.csv {ON} --method paper --max-handoffs 1", "use exact", "-method --method exact"),
    ("solve both.csv --links links.csv --channels 11 --save-tree t.csv", "or --sink", "-links --sink 1"),
    ("solve both.csv --links links.csv --channels 11 --tree short", "it needs sink", "-links --sink 1"),
    ("solve star.csv --sink 0 --channels 11-14", "--tree short", "--tree short"),
    (f"solve own.csv {ON}", "--columns tx=HEADER", "--columns tx=mote,rx=peer_id,rssi_dbm=strength"),
    (f"solve two.csv {ON}", "--columns loss_db=HEADER", "--columns loss_db=loss_db"),
    (f"simulate stamps.csv {ON} --replay", "--columns time=HEADER", "--columns time=zz"),
    *(
        (f"solve drops.csv {ON}", "say how with columns", f"--columns {name}=dropShare")
        for name in ("pdr", "error_rate", "received", "lost", "unused")
    ),
    (f"solve no-header.csv {ON}", "position of each column", "--columns tx=2,rx=3,rssi_dbm=4"),
    ("solve filler-level.csv --sink hub --channels 1", "--not-heard -100", "--not-heard -100"),
    ("solve linear.csv", "--link-rows receivers", "--link-rows receivers"),
    ("solve failed-crc.csv --sink auto --channels 11", "legacy_reading undoes", "--legacy-reading"),
    ("solve received-flag.csv --sink auto --channels 11", "read_as = 0.3 undoes", "--read-as 0.3"),
    ("verify both.csv plan.csv --channels 11", "min_sinr_db or noise_dbm set", "--min-sinr-db 3"),
    ("verify both.csv loud.csv --channels 11", "max_power_dbm set", "--max-power-dbm 3"),
    (f"verify both.csv down-plan.csv {ON}", "leave it out to judge", "-sink"),
    ("verify both.csv loud.csv --channels 11 --max-power-dbm 3 --objective sum-rate", "give both", "--bound"),
    ("verify both.csv late.csv --channels 11", "set slots", "--slots 151"),
    ("verify both.csv slot-plan.csv --channels 11", "set legacy_reading", "--legacy-reading"),
    (f"schedule up.csv {ON}", "set symmetric", "--symmetric"),
    ("schedule both.csv --sink 1 --channels 1-70", "set hopping", "--hopping 1-4"),
    ("schedule both.csv --links avoid.csv --channels 11-12", "out of hopping", "--hopping 12"),
    (f"schedule both.csv {ON} --previous late.csv", "set slots to keep", "--slots 151"),
    (f"schedule both.csv {ON} --previous cells.csv --period-s 60", "set slots", "--slots 101"),
    (f"schedule both.csv {ON} --previous cells.csv", "period_s, set it again", "--period-s 60"),
    (f"schedule both.csv {ON} --period-s 60 --max-latency-s 1", "set slots to that", "--slots 101"),
    (f"schedule both.csv {ON} --period-s 60 --max-latency-s 0.2 --slots 101", "leave slots out", "-slots"),
    ("schedule star.csv --sink 0 --channels 11-26 --min-sinr-db 45 --slots 1999", "Fewer slots", "-slots"),
    (f"schedule both.csv {ON} --addresses addresses.csv", "without --export", "-addresses"),
]


@pytest.mark.filterwarnings("default::dcp_alloc.InputWarning")
@pytest.mark.parametrize(
    ("command", "words", "flags"), ADVICE, ids=[f"{words}: {flags}" for _, words, flags in ADVICE]
)
def test_following_the_advice_changes_the_outcome(run, tmp_path, monkeypatch, command, words, flags):
    shutil.copytree(INPUTS, tmp_path, dirs_exist_ok=True)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)

    def said(arguments):
        status, out, err = run(*arguments)
        return status, " ".join(f"{out} {err}".split())

    arguments = shlex.split(command)
    assert words in said(arguments)[1]
    for flag in flags.split():
        if flag[0] == "-" and flag[1].isalpha():
            at = arguments.index(f"-{flag}")
            del arguments[at : at + 2]
        else:
            arguments.append(flag)
    status, text = said(arguments)
    assert (status, words in text) == (0, False), text
