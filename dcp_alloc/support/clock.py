"""The time limit, the request to stop, and progress: what every loop of every method looks at."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

Progress = Callable[[str], None]


class Clock:
    """Runs from its creation.

    Args:
        reserve: Work stops this many seconds before the limit, for the sake of what must follow it.

    Attributes:
        stop_flag: One byte, set when the work must stop. Compiled code polls it.
        cut_short: Some work was left undone for lack of time.
    """

    def __init__(
        self, limit: float = math.inf, progress: Progress | None = None, reserve: float = 0.0
    ) -> None:
        self.limit = limit
        self._reserve = reserve
        self.stop_flag = np.zeros(1, dtype=np.uint8)
        self.cut_short = False
        self.interrupted = False
        self._progress = progress
        self._unlimited: Clock | None = None
        self._start = time.perf_counter()
        self._interrupted_at = math.inf
        self._whole: Clock | None = None
        self._doing = ""
        self._lock = threading.Lock()
        self._pauses = 0
        self._paused_at: float | None = None

    @property
    def elapsed(self) -> float:
        return (self._paused_at or time.perf_counter()) - self._start

    @contextmanager
    def paused(self, doing: str | None = None) -> Iterator[None]:
        """The time inside does not count. Pauses can overlap, also between threads."""
        with self._lock:
            self._pauses += 1
            self._paused_at = self._paused_at or time.perf_counter()
        before = self._doing
        if doing:
            self.report(doing)
        try:
            yield
        finally:
            if doing:
                self.report(before)
            with self._lock:
                self._pauses -= 1
                if not self._pauses:
                    self._start = time.perf_counter() - self.elapsed
                    self._paused_at = None

    @property
    def remaining(self) -> float:
        return 0.0 if self.stop_flag[0] else max(0.0, self.limit - self._reserve - self.elapsed)

    def expired(self, reserve: float = 0.0) -> bool:
        """Whether time is up, given that `reserve` seconds are needed for what follows."""
        return self.remaining <= reserve

    def stop_if_expired(self, reserve: float = 0.0) -> bool:
        """For work that will stop if this returns True. It is then recorded as cut short."""
        if expired := self.expired(reserve):
            self.mark_cut_short()
        return expired

    def stop_if_overdue(self, grace: float) -> bool:
        """The same for essential work, which goes on until the limit or Ctrl-C lies `grace` seconds back."""
        if self._whole:
            return self._whole.stop_if_overdue(grace)
        stopped_at = min(self.limit - self._reserve, self._interrupted_at)
        return self.elapsed > stopped_at + grace and self.stop_if_expired()

    def mark_cut_short(self) -> None:
        self.cut_short = True
        if self._whole:
            self._whole.mark_cut_short()

    def portion(self, share: float) -> "Clock":
        """A clock for one stage, which gets a share of the time that remains."""
        stage = Clock(share * self.remaining, self._progress)
        stage.stop_flag = self.stop_flag
        stage._whole = self
        return stage

    def interrupt(self) -> None:
        self.interrupted = True
        self._interrupted_at = min(self._interrupted_at, self.elapsed)
        self.stop_flag[0] = 1
        if self._unlimited:
            self._unlimited.interrupt()

    @contextmanager
    def unlimited(self) -> Iterator["Clock"]:
        """A clock with no limit, for work that must follow the search. Ctrl-C stops both."""
        later = Clock(math.inf, self._progress)
        self._unlimited = later
        if self.interrupted:
            later.interrupt()
        yield later
        if later.interrupted:
            self.interrupt()
            self.cut_short = True

    @property
    def reports_progress(self) -> bool:
        return self._progress is not None

    def report(self, doing: str) -> None:
        self._doing = doing
        if self._progress:
            self._progress(doing)


_running: list[Clock] = []


def running_clocks() -> list[Clock]:
    return list(_running)


@contextmanager
def running(limit: float, progress: Progress | None = None, reserve: float = 0.0) -> Iterator[Clock]:
    """A clock whose `stop_flag` is set at the limit, or by the first Ctrl-C. The second is left to Python."""
    clock = Clock(limit, progress, reserve)
    finished = threading.Event()
    usual = signal.default_int_handler
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is usual

    def stop(*_: object) -> None:
        clock.interrupt()
        signal.signal(signal.SIGINT, usual)

    if ours:
        signal.signal(signal.SIGINT, stop)
    threading.Thread(target=_stop_at_limit, args=(clock, finished), daemon=True).start()
    _running.append(clock)
    try:
        yield clock
    finally:
        _running.remove(clock)
        finished.set()
        if ours:
            signal.signal(signal.SIGINT, usual)


def _stop_at_limit(clock: Clock, finished: threading.Event) -> None:
    while (seconds := clock.remaining) > 0:  # a pause moves the limit
        if finished.wait(min(seconds, threading.TIMEOUT_MAX)):
            return
    clock.stop_flag[0] = 1
