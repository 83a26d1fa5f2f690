"""The command `dcp-alloc`: arguments in, a report out."""

import atexit
import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence

# Loading makes hundreds of thousands of objects that never die. Looking among them for cycles, again and
# again and once more at the exit, would take a quarter of a short run.
SECONDS_WITHOUT_GARBAGE_COLLECTION = 2.0


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 for a valid plan, 1 for an invalid plan or none, and 2 for bad input."""
    if arguments is None:  # the process is ours
        _postpone_garbage_collection()
    usual = signal.default_int_handler
    ours = threading.current_thread() is threading.main_thread() and signal.getsignal(signal.SIGINT) is usual
    # A library that is interrupted as it loads can raise anything, so Ctrl-C does not raise here.
    if ours:
        signal.signal(signal.SIGINT, _stop)
    try:
        from dcp_alloc.cli.app import run
    finally:
        if ours:
            signal.signal(signal.SIGINT, usual)
    return run(arguments)


def _postpone_garbage_collection() -> None:
    gc.disable()
    timer = threading.Timer(SECONDS_WITHOUT_GARBAGE_COLLECTION, gc.enable)
    timer.daemon = True
    timer.start()
    atexit.register(gc.freeze)


def _stop(*_: object) -> None:
    print("stopped: interrupted before there was anything to report", file=sys.stderr, flush=True)
    os._exit(1)
