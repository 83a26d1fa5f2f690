"""Validation of the numbers and names that describe a network."""

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from dcp_alloc.support.arrays import Floats, frozen
from dcp_alloc.support.errors import InputError

# Far beyond any radio, and near enough that products of ratios stay inside a float.
MAX_DB = 400.0
MAX_WEIGHT = 1e12
WEIGHT_RULE = "positive, from 1e-12 to 1e12"
# The statistics that each pair of nodes has: the greatest value of each, and its rule in words.
BY_PAIR = {
    "fading_db": (30.0, "a standard deviation from 0 to 30 dB, such as 2"),
    "pdr": (1.0, "a share from 0 to 1, such as 0.9"),
    "heard": (1.0, "a share from 0 to 1, such as 0.9"),
}


def numbers(name: str, values: ArrayLike) -> Floats:
    """A fresh float array."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries, but needs a value for each; fill them")
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values are not allowed")
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers: {error}") from None


def require(name: str, values: Floats, good: ArrayLike, rule: str) -> None:
    """Refuse the first entry of `values` that is not `good`."""
    if not np.all(good):
        index = np.unravel_index(np.argmin(good), values.shape)
        place = f"[{', '.join(str(i) for i in index)}]" if index else ""
        raise InputError(f"{name}{place} is {values[index]}, but must be {rule}")


def require_decibels(name: str, values: Floats, *, allow_no_signal: bool = False) -> None:
    """With `allow_no_signal`, -inf is allowed too."""
    good = (values <= MAX_DB) & ((values >= -MAX_DB) | (allow_no_signal & (values == -np.inf)))
    rule = f"between -{MAX_DB:g} and {MAX_DB:g}"
    require(name, values, good, f"{rule}, or -inf" if allow_no_signal else rule)


def decibels(name: str, values: ArrayLike, *, allow_no_signal: bool = False) -> Floats:
    """Levels in dB or dBm, as a fresh array."""
    array = numbers(name, values)
    require_decibels(name, array, allow_no_signal=allow_no_signal)
    return array


def broadcast(name: str, values: Floats, shape: tuple[int, ...], meaning: str) -> Floats:
    """Broadcast to `shape`, read-only."""
    try:
        return frozen(np.broadcast_to(values, shape))
    except ValueError:
        raise InputError(
            f"{name} has shape {values.shape}, but needs one number, or {shape} for {meaning}"
        ) from None


def whole(name: str, value: object, least: int = 0) -> int:
    """A whole number that is at least `least`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        integral = isinstance(value, Integral) or float(value).is_integer()
        if integral and not value < least:
            return int(value)  # type: ignore[call-overload, no-any-return]
    raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")


def seconds(name: str, value: float) -> float:
    given = numbers(name, value)
    if given.ndim or not given > 0:
        raise InputError(f"{name} must be a positive number of seconds, not {value!r}")
    return float(given)


def distinct(name: str, items: Iterable[Hashable]) -> None:
    """Refuse repeats."""
    for item, times in Counter(items).items():
        if times > 1:
            raise InputError(f"{name} lists {item!r} {times} times")


def node_name(node: object) -> str:
    """A name that survives a trip through a file: no padding, one form for each accent, and one line."""
    name = unicodedata.normalize("NFC", str(node)).strip()
    if not name or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name):
        raise InputError(f"{name!r} cannot name a node: it is empty, or holds a control character")
    return name


def reliability(value: ArrayLike) -> float:
    share = numbers("reliability", value)
    if share.ndim or not 0 < share < 1:
        meant = f"write {share / 100:g} for {share:g}%" if not share.ndim and 1 < share < 100 else "try 0.95"
        given = value if share.ndim else f"{share:g}"
        raise InputError(f"reliability is {given}, but must be a share above 0 and below 1; {meant}")
    return float(share)


def tradeoff(values: ArrayLike) -> tuple[float, float]:
    """Only the ratio matters, so the greater weight becomes 1."""
    weights = numbers("tradeoff", values)
    if weights.shape != (2,) or not (weights.min() >= 0 and 0 < weights.max() < np.inf):
        raise InputError(f"tradeoff must be two weights, neither negative and not both zero, not {values!r}")
    return float(weights[0] / weights.max()), float(weights[1] / weights.max())
