import pytest

import dcp_alloc as da
from dcp_alloc.formats.tables.files import replacing


def test_a_plan_reads_back_and_serves_as_previous(files, tmp_path):
    network = da.read(files())
    plan = da.solve(network, "greedy").plan
    plan.write(tmp_path / "plan.csv")
    back = da.Plan.read(tmp_path / "plan.csv")
    assert [row[:3] for row in back] == [row[:3] for row in plan]
    assert da.verify(network, back)
    assert da.read(files(), previous=tmp_path / "plan.csv").previous == network.with_previous(plan).previous


def test_a_failed_write_leaves_the_old_file_and_no_scraps(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text("old")

    def write_half():
        with replacing(path) as scratch:
            scratch.write_text("ne")
            raise OSError(28, "No space left on device")

    with pytest.raises(da.InputError, match=r"plan\.csv: no space left"):
        write_half()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("plan.csv", "old")]


def test_what_is_not_a_plan_is_named(files, tmp_path):
    network = da.read(files())
    result = da.solve(network, "greedy")
    for call in (
        lambda: da.verify(network, result),
        lambda: da.certify(network, "a.csv"),
        lambda: network.with_previous("a.csv"),
    ):
        with pytest.raises(da.InputError, match=r"result\.plan or Plan\.read"):
            call()
    with pytest.raises(da.InputError, match="written as CSV"):
        result.plan.write(tmp_path / "plan.xlsx")
