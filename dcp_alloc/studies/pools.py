"""Where samples run: in processes on this machine, or on a Dask cluster. Either way, a sample can die."""

import os
import pickle
import time
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import loky

from dcp_alloc.support.errors import InputError, InputWarning

# How long a cluster may have no worker: as long as it takes to start one, or to restart one that died.
PATIENCE_SECONDS = 20.0
POLL_SECONDS = 0.2

Call = Callable[[], Any]


class Died(Exception):
    """The process of a job is gone."""


@dataclass(eq=False)
class Job:
    key: int
    host: Hashable
    future: Any
    had_company: bool


class Pool(ABC):
    @abstractmethod
    def hosts(self) -> Mapping[Hashable, int]:
        """The processes that are there now, with the jobs that each can run at once. Never none."""

    @abstractmethod
    def submit(self, host: Hashable, call: Call) -> Any: ...

    @abstractmethod
    def ended(self, jobs: Collection[Job]) -> list[Job]:
        """Wait a moment for jobs to finish or to die."""

    @abstractmethod
    def result(self, job: Job) -> Any:
        """Raises `Died`."""

    @abstractmethod
    def close(self) -> None: ...

    def run(self, calls: Mapping[int, Call], most: int | None) -> Iterator[tuple[int, Any]]:
        """Each key with its result, or with `Died`, as they end. At most `most` run at once.

        A job that dies beside others may be innocent, so it runs again with a process to itself.
        """
        waiting = deque(calls)
        suspects = set[int]()
        running = list[Job]()
        while waiting or running:
            for host, slots in self.hosts().items():
                while waiting and len(running) != most:
                    there = [job for job in running if job.host == host]
                    if len(there) >= slots or (there and suspects & {waiting[0], there[0].key}):
                        break
                    for job in there:
                        job.had_company = True
                    key = waiting.popleft()
                    running.append(Job(key, host, self.submit(host, calls[key]), bool(there)))
            for job in self.ended(running):
                running.remove(job)
                try:
                    yield job.key, self.result(job)
                except Died as death:
                    if job.had_company:
                        suspects.add(job.key)
                        waiting.append(job.key)
                    else:
                        yield job.key, death


class Processes(Pool):
    """Each has an executor of its own, since a death breaks all of an executor's work."""

    def __init__(self, workers: int | None) -> None:
        self._workers = workers or int(loky.cpu_count())
        self._executors: dict[Hashable, Any] = {}
        self._calls: dict[Any, Call] = {}

    def hosts(self) -> Mapping[Hashable, int]:
        return dict.fromkeys(range(self._workers), 1)

    def submit(self, host: Hashable, call: Call) -> Any:
        if host not in self._executors:
            threads = str(max(1, loky.cpu_count() // self._workers))
            env = {
                name: os.environ.get(name, threads) for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
            }
            self._executors[host] = loky.ProcessPoolExecutor(1, timeout=30, env=env)
        future = self._executors[host].submit(call)
        self._calls[future] = call
        return future

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        done = futures.wait([job.future for job in jobs], return_when=futures.FIRST_COMPLETED).done
        return [job for job in jobs if job.future in done]

    def result(self, job: Job) -> Any:
        call = self._calls.pop(job.future)
        try:
            return job.future.result()
        except loky.process_executor.TerminatedWorkerError:
            self._executors.pop(job.host).shutdown()
            raise Died from None
        except (pickle.PicklingError, loky.BrokenProcessPool) as error:
            self._executors.pop(job.host).shutdown()
            if self._workers > 1:
                raise InputError(
                    f"the task cannot be sent to another process ({error}); try workers=1"
                ) from error
        warnings.warn("the task cannot be sent to another process, so it runs in this one", InputWarning, 2)
        return call()

    def close(self) -> None:
        for executor in self._executors.values():
            executor.shutdown(kill_workers=bool(self._calls))


class Cluster(Pool):
    """A job is pinned to its worker. Otherwise Dask would hand a deadly one from worker to worker."""

    def __init__(self, scheduler: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("a scheduler needs Dask: run `pip install distributed`") from None
        self._dask = distributed
        self._name = f"the Dask scheduler {scheduler}"
        try:
            self._client = distributed.Client(scheduler, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{self._name} cannot be reached: {error}") from None

    def hosts(self) -> Mapping[Hashable, int]:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (threads := self._threads()) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        if not threads:
            raise InputError(
                f"{self._name} has had no workers for {PATIENCE_SECONDS:g} s; start some, and run again"
            )
        return threads

    def submit(self, host: Hashable, call: Call) -> Any:
        return self._client.submit(_call, call, workers=[host], pure=False)

    def ended(self, jobs: Collection[Job]) -> list[Job]:
        with suppress(TimeoutError, futures.CancelledError), self._client.as_current():
            self._dask.wait([job.future for job in jobs], POLL_SECONDS, "FIRST_COMPLETED")
        hosts = self._threads()
        return [job for job in jobs if job.future.done() or job.host not in hosts]

    def result(self, job: Job) -> Any:
        if job.future.status == "error" and not isinstance(
            error := job.future.exception(), self._dask.KilledWorker
        ):
            raise InputError(f"the workers of {self._name} cannot run the task: {error!r}")
        if job.future.status == "finished":
            with suppress(TimeoutError):  # its worker died before it could hand the result over
                return job.future.result(timeout=PATIENCE_SECONDS)
        job.future.cancel()
        raise Died

    def close(self) -> None:
        self._client.close()

    def _threads(self) -> dict[Hashable, int]:
        try:
            return dict(self._client.nthreads())
        except (OSError, AttributeError, RuntimeError) as error:  # a closed client has no scheduler to ask
            raise InputError(f"{self._name} was lost: {error}") from None


def _call(call: Call) -> Any:
    return call()
