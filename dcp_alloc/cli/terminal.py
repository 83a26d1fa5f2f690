"""What goes to the terminal: reports and JSON to standard output, all else to standard error."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn
from rich.text import Text

from dcp_alloc import InputWarning, Interrupted
from dcp_alloc.results.layout import Section, as_rich, as_text
from dcp_alloc.support import clock

_Answer = TypeVar("_Answer")


def show(sections: Iterable[Section]) -> None:
    if sys.stdout.isatty():
        Console().print(as_rich(sections))
    else:
        _print(as_text(sections))


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # such as `| head`: the exit status stands, and Python must not flush again
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def answer(content: dict[str, Any], sections: Iterable[Section], *, as_json: bool) -> None:
    if as_json:
        _print(json.dumps(content, allow_nan=False, indent=1))
    else:
        show(sections)


def watch(work: Callable[..., _Answer], *arguments: Any, **keys: Any) -> _Answer:
    """Run with a progress bar. Ctrl-C gives what there is so far."""
    try:
        with progress_bar() as progress:
            return work(*arguments, **keys, progress=progress)
    except Interrupted as interrupted:
        complain("warning", "interrupted; this is the best result so far")
        return cast(_Answer, interrupted.result)


def complain(kind: str, message: str) -> None:
    label = Text(f"{kind}: ", style={"warning": "bold yellow", "note": "dim"}.get(kind, "bold red"))
    Console(stderr=True).print(Text.assemble(label, message), soft_wrap=True)


@contextmanager
def showing_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
        yield


@contextmanager
def progress_bar() -> Iterator[clock.Progress]:
    """A pulsing bar with what is being done. It shows on a terminal alone, and leaves nothing behind."""
    console = Console(stderr=True)
    if not console.is_terminal:  # some versions of rich print a line even when disabled
        yield lambda _: None
        return
    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda doing: bar.update(task, description=doing)
