"""Phrases that several reports share."""

from collections.abc import Iterable, Sequence
from itertools import groupby

from dcp_alloc.model.network import Network

MAX_ROWS = 60


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def abridged(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    if len(rows) <= MAX_ROWS:
        return rows
    return [*rows[:MAX_ROWS], (f"and {len(rows) - MAX_ROWS} more", *[""] * (len(rows[0]) - 1))]


def size(network: Network) -> str:
    return f"{counted(len(network.links), 'link')} on {counted(len(network.channels), 'channel')}"


def ranges(channels: Iterable[int]) -> str:
    """Such as "11-14 20"."""
    runs = [
        [c for _, c in run] for _, run in groupby(enumerate(sorted(channels)), key=lambda at: at[1] - at[0])
    ]
    return " ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
