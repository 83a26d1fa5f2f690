"""Samples that kill their worker, on this machine and on real Dask clusters on loopback."""

import os
import threading
import time

import pytest

import dcp_alloc as da
from dcp_alloc.studies import pools

NUMBERS = [{"number": n} for n in (12, 13, 14, 16)]


def make_task():
    """Nested, so that workers get it by value."""

    def halve(number):
        started = time.time()
        time.sleep(0.05)
        if number == 13:
            os._exit(1)
        time.sleep(0.15)  # so that the others die at work, not while handing a result over
        return {"half": number / 2, "pid": os.getpid(), "started": started, "ended": time.time()}

    return halve


def cluster(workers, threads):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers, threads_per_worker=threads, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def check(table):
    assert table.loc[table["error"] != "", "number"].tolist() == [13]
    assert table["half"].dropna().tolist() == [6, 7, 8]
    assert os.getpid() not in table["pid"].tolist()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_process_that_dies_does_not_end_the_run(workers):
    check(da.study(make_task(), NUMBERS, workers=workers))


def test_a_task_that_cannot_be_sent_still_runs_with_one_worker():
    lock = threading.Lock()
    with pytest.warns(da.InputWarning, match="runs in this one"):
        assert da.study(lambda: {"locked": lock.locked()}, [{}], workers=1)["locked"].tolist() == [False]


def test_a_cluster_of_one_thread_is_used_and_survives():
    with cluster(1, 1) as dask:
        check(da.study(make_task(), NUMBERS, scheduler=dask.scheduler_address))


def test_on_a_cluster_the_innocent_run_again_and_workers_is_a_limit():
    with cluster(1, 3) as dask:
        table = da.study(make_task(), [NUMBERS[0]] * 3, workers=1, scheduler=dask.scheduler_address)
        assert (table["started"][1:].to_numpy() >= table["ended"][:-1].to_numpy()).all()
        check(da.study(make_task(), NUMBERS, scheduler=dask.scheduler_address))


def test_a_cluster_with_no_workers_says_so(monkeypatch):
    monkeypatch.setattr(pools, "PATIENCE_SECONDS", 0.3)
    with cluster(0, 1) as dask, pytest.raises(da.InputError, match="has had no workers"):
        da.study(make_task(), NUMBERS, scheduler=dask.scheduler_address)
