"""Matrices in and out: linear gains by link from a file, and powers to and from a plan."""

import json

import numpy as np
import openpyxl
import pytest

import dcp_alloc as da
from dcp_alloc.cli import main

H = np.array([[1.5, 0.25, 0], [1e-3, 2, 0.125], [0.5, 0.75, 1]])


def expected(gains=H, rows="receivers", **keys):
    return da.Network.from_links(gains, rows=rows, noise_mw=1e-10, max_power_mw=1, min_sinr_db=10, **keys)


def assert_is(network, other):
    def by_link(each):
        return each.gain_db[np.ix_(each.sender, each.receiver)]

    assert (network.links, network.channels) == (other.links, other.channels)
    np.testing.assert_allclose(by_link(network), by_link(other))


def written(tmp_path, text):
    (path := tmp_path / "H.csv").write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("rows", ["receivers", "senders"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5,0.25,0\n1e-3,2,0.125\n0.5,0.75,1\n",
        "1,5;0,25;0\n1,00E-03;2;0,125\n0,5;0,75;1\n",
        "1,5\t0,25\t0\r\n0,001\t2\t0,125\r\n0,5\t0,75\t1",
        "# gains of 3 links\n  1.5   0.25 0\n 0.001 2 0.125\n\n0.5 0.75 1\n",
        '"1,5","0,25",0,\n"0,001",2,"0,125",\n"0,5","0,75",1,\n',
        ",0,1,2\n0,1.5,0.25,0\n1,1e-3,2,0.125\n2,0.5,0.75,1\n",
        "0,1,2\n1.5,0.25,0\n1e-3,2,0.125\n0.5,0.75,1\n",
        "Gains\nlink|a|b|c\na|1.5|0.25|0\nb|1e-3|2|0.125\nc|0.5|0.75|1\n",
    ],
)
def test_a_table_in_any_dialect(tmp_path, text, rows):
    assert_is(da.read(written(tmp_path, text), link_rows=rows), expected(rows=rows))


def test_a_workbook_and_a_scenario(tmp_path):
    book = openpyxl.Workbook()
    for row in H.tolist():
        book.active.append(row)
    book.save(tmp_path / "H.xlsx")
    (tmp_path / "s.toml").write_text('gains = "H.xlsx"\nlink_rows = "receivers"\nchannels = "11-12"\n')
    assert_is(da.read(tmp_path / "s.toml"), expected(channels=[11, 12]))


def test_a_numpy_file_may_have_channels(tmp_path):
    np.save(path := tmp_path / "H.npy", gains := np.dstack([H, H.T]))
    assert_is(da.read(path, link_rows="senders"), expected(gains, "senders"))
    with pytest.raises(da.InputError, match="2 channels, but channels lists 3"):
        da.read(path, link_rows="senders", channels="1-3")
    with pytest.raises(da.InputError, match="--link-rows"):
        da.read(path)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}]]), "Python objects"),
        (H * 1j, "complex"),
        (np.ones((4, 2, 2)), "moveaxis"),
        (H > 0, "bool"),
    ],
)
def test_a_numpy_file_that_holds_no_gains(tmp_path, array, cause):
    np.save(path := tmp_path / "H.npy", array)
    with pytest.raises(da.InputError, match=f"H.npy.*{cause}"):
        da.read(path, link_rows="senders")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,0.1\n0.1,-60\n", "line 2.*value 2 is -60.*linear"),
        ("1,0.1,0\n0.1,,1\n0,0,1\n", "line 2.*value 2 is missing"),
        ("1,0.1\n0.1,1,3\n", "line 2.*3 values, but line 1 has 2"),
        ("1,0,0,1\n0,1,1,0\n", "2 rows of 4 values"),
        ("1.5;0.1\n1,234;1\n", "line 2.*decimal point"),
        (",a,b\nb,1,0.1\na,0.1,1\n", "different orders"),
        (",0.1,0\n0.1,1,0\n0,0,1\n", "line 1.*value 1 is missing"),
        ("tx,rx\n", "no matrix of numbers"),
    ],
)
def test_a_refusal_names_the_place(tmp_path, text, cause):
    with pytest.raises(da.InputError, match=f"H.csv.*{cause}"):
        da.read(written(tmp_path, text), link_rows="receivers")


@pytest.mark.parametrize(("text", "doubt"), [("60,90\n85,62\n", "losses in dB"), ("0,1\n1,0\n", "by node")])
def test_a_matrix_of_another_kind_gets_a_warning(tmp_path, text, doubt):
    with pytest.warns(da.InputWarning, match=doubt):
        da.read(written(tmp_path, text), link_rows="receivers")


def test_the_command_plans_and_bounds_rates(tmp_path, capsys):
    np.savetxt(path := tmp_path / "H.txt", H)
    keys = [
        "--link-rows",
        "receivers",
        "--noise-dbm",
        "-20",
        "--min-sinr-db",
        "none",
        "--objective",
        "sum-rate",
    ]
    assert main(["solve", str(path), *keys, "-o", str(tmp_path / "plan.csv"), "--json"]) == 0
    solved = json.loads(capsys.readouterr().out)
    assert main(["verify", str(path), str(tmp_path / "plan.csv"), *keys, "--bound", "--json"]) == 0
    best = np.log2(1 + 1.5 / 0.26) + np.log2(1 + 2 / 0.011)
    assert solved["objective"] == pytest.approx(best, rel=1e-4)
    assert json.loads(capsys.readouterr().out)["objective_bound"] == pytest.approx(best, rel=0.01)


def test_powers_become_a_plan_and_come_back():
    network = expected(np.dstack([H, H])).replace(min_sinr_db=None)
    power = np.array([[0.5, 1e-215], [0, 1e-12], [0.25, 0.75]])
    result = da.certify(network, da.Plan.from_powers(network, power), objective="fair-rate", gap=0.5)
    np.testing.assert_allclose(result.power_mw, power * (power > 1e-20))
    assert result.objective == pytest.approx(result.rate.prod() ** (1 / 3))
    for bad, cause in ((power.T, "transpose"), (-power, "dBm"), (np.ones(3), "shape")):
        with pytest.raises(da.InputError, match=cause):
            da.Plan.from_powers(network, bad)
