import json
from collections import Counter

import numpy as np
import pytest

import dcp_alloc as da
from dcp_alloc.model import trees
from tests import networks

GRID = "node,x,y\n" + "".join(f"n{i},{6 * (i % 6)},{6 * (i // 6)}\n" for i in range(30))


def test_a_star_is_named_as_the_limit_and_a_short_tree_serves_all(run, tmp_path):
    (tmp_path / "grid.csv").write_text(GRID)
    given = ["solve", tmp_path / "grid.csv", "--channels", "11-26", "--max-channels", 1, "--json"]
    star = json.loads(run(*given, "--sink", "auto")[1])
    assert (star["connected"], len(star["unserved"])) == (16, 13)
    assert "the tree limits this plan: 29 nodes send to n14" in star["notes"][-1]
    assert "--tree short" in star["notes"][-1]

    outputs = ["--save-tree", tmp_path / "tree.csv", "--map", tmp_path / "map.svg"]
    short = json.loads(run(*given, "--sink", "auto", "--tree", "short", *outputs)[1])
    assert (short["connected"], short["unserved"]) == (29, [])
    assert max(Counter(row["rx"] for row in short["plan"]).values()) <= 4
    assert json.loads(run(*given, "--links", tmp_path / "tree.csv")[1])["plan"] == short["plan"]
    assert "<svg" in (tmp_path / "map.svg").read_text()


@pytest.mark.parametrize(("flag", "name"), [("--save-tree", "t.csv"), ("--map", "m.png")])
def test_a_tree_or_map_that_cannot_be_had_is_refused_at_once(run, files, tmp_path, flag, name):
    status, _, err = run("solve", files(), flag, tmp_path / name)
    assert (status, f"{flag} needs" in err) == (2, True)


def test_a_parent_takes_more_children_if_they_have_no_other():
    spare_db = np.full((8, 8, 16), -np.inf)
    spare_db[1:, 0] = 10
    assert trees.collection_tree(spare_db, None, "short").parent.tolist() == [-1, *[0] * 7]


def test_a_link_behind_an_unserved_hop_is_not_connected():
    result = da.solve(networks.build({"ab": -60, "bs": -120, "cs": -60}, "ab bs cs", 2))
    assert (len(result.unserved), result.connected) == (1, 1)
    assert "1 of the served links deliver nothing" in result.notes[0]


@pytest.mark.parametrize("links", ["ab cd", "ab ba", "ab ac cb", "ab cd dc", "ab ba ac"])
def test_links_that_are_no_tree(links):
    assert da.solve(networks.build(dict.fromkeys(links.split(), -60), links, 3), "greedy").connected is None


def test_the_tree_is_built_from_wary_gains(tmp_path):
    (tmp_path / "gains.csv").write_text("tx,rx,gain_db\na,s,-89\na,b,-60\nb,s,-60\nc,s,-89\ns,b,-60\n")
    keys = {"sink": "s", "channels": [11], "fading_db": 2}
    assert ("a", "s") in da.read(tmp_path / "gains.csv", **keys).links
    with_margin = da.read(tmp_path / "gains.csv", reliability=0.95, **keys)
    assert with_margin.links == (("a", "b"), ("b", "s"))
    assert "would reach it with no fade margin: c" in str(with_margin.notes)
