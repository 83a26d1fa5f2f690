"""Silences what SCS prints unasked. `redirect_stdout` would hide them, but is not safe in threads."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_lock = threading.Lock()
_muted: set[int] = set()


class _Muting:
    """Standard output for all threads but the muted ones."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        return (
            len(text)
            if threading.get_ident() in _muted or self.stream is None
            else int(self.stream.write(text))
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def muted() -> Iterator[None]:
    """Discards what this thread prints."""
    with _lock:
        _muted.add(threading.get_ident())
        if not isinstance(sys.stdout, _Muting):
            sys.stdout = _Muting(sys.stdout)
    try:
        yield
    finally:
        with _lock:
            _muted.discard(threading.get_ident())
            if not _muted and isinstance(sys.stdout, _Muting):
                sys.stdout = sys.stdout.stream
