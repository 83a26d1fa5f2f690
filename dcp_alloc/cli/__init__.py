"""The command `dcp-alloc`: arguments in, a report out."""

import os
import signal
import sys
import threading
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 for a valid plan, 1 for an invalid plan or none, and 2 for bad input."""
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


def _stop(*_: object) -> None:
    print("stopped: interrupted before there was anything to report", file=sys.stderr, flush=True)
    os._exit(1)
