"""How much memory a relaxation takes, known before it is built."""

import math
from pathlib import Path

import psutil

from dcp_alloc.support.errors import InputError

# cvxpy's matrices and the solver's factors, with room to spare.
BYTES_PER_CONE = 9_000


def lack_of_memory(cones: int) -> str | None:
    """Why a model would not fit, if it would not. Running out ends the process with no message."""
    needed = BYTES_PER_CONE * cones
    free = free_bytes()
    if needed <= free:
        return None
    return (
        f"the convex model has {cones:,} exponential cones and needs about {needed / 1e9:.1f} GB, "
        f"but {free / 1e9:.1f} GB is free"
    )


def require_memory(cones: int, remedy: str) -> None:
    if lack := lack_of_memory(cones):
        raise InputError(f"{lack}; {remedy}")


def free_bytes() -> float:
    """The least of what the machine, the container and the process's own limit leave."""
    process = psutil.Process()
    free = [float(psutil.virtual_memory().available), _container_limit() - process.memory_info().rss]
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - process.memory_info().vms)
    return max(0.0, min(free))


def _container_limit() -> float:
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        try:
            return float(Path("/sys/fs/cgroup", name).read_text())
        except (OSError, ValueError):
            continue
    return math.inf
