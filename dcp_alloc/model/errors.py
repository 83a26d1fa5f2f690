"""The errors that the library raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, an array or an option cannot be used. The message names the place and the cause."""


class InputWarning(UserWarning):
    """The input can be used, but probably does not say what was meant."""


class NoPlanError(RuntimeError):
    """No valid plan that meets the request was found. The message says whether one can exist."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message that points to the nearest known word, or nothing."""
    folded = {name.casefold(): name for name in sorted(known)}
    nearest = difflib.get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[nearest[0]]!r}?" if nearest else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    known = list(choices)
    if value not in known:
        raise InputError(f"{name} must be one of {', '.join(known)}, not {value!r}")
