"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


class InputError(ValueError):
    """A file, an array or an option cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """The input can be used, but probably does not say what was meant."""


class NoPlanError(RuntimeError):
    """No plan or schedule was found that meets the request. The message says so if none can exist."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message that points to the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in sorted(known)}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def some(items: Sequence[object], most: int = 10) -> str:
    """The first few of a list, for a message."""
    listed = ", ".join(map(str, items[:most]))
    return f"{listed} and {len(items) - most} more" if len(items) > most else listed


def check_choice(name: str, value: object, choices: Iterable[str]) -> str:
    """One of `choices`, which can be given in any case."""
    known = list(choices)
    if not isinstance(value, str) or value.lower() not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
    return value.lower()


def check_function(name: str, function: object) -> None:
    if not callable(function):
        raise InputError(f"{name} must be a function that takes a model, such as lambda model: ...")


class Interrupted(KeyboardInterrupt):
    """Raised on Ctrl-C during a long call. Its attribute `result` holds what the call had found by then."""

    def __init__(self, result: Any) -> None:
        super().__init__("interrupted; the best result so far is this exception's `result`")
        self.result = result


def shown(text: object) -> str:
    """A value for a message: quoted, and cut short."""
    quoted = repr(text)
    return quoted if len(quoted) <= 60 else quoted[:57] + "..."
