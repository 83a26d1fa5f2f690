"""numba's compiler, with a disk cache that is never stale and never in the way."""

import hashlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from dcp_alloc.support.clock import running_clocks

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

# numba has no public way to either of the next two. Where a release lacks one, the kernels do without it.


def _faster_options() -> dict[str, bool]:
    """The kernels allocate nothing, and reference counting would cost more than their arithmetic."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    wanted = {"_nrt": False, "no_cfunc_wrapper": True}
    return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}


def _cache_tolerantly(kernel: Any) -> None:
    """A disk cache in which a file that is damaged or cannot be written costs a compilation, and no more."""
    try:
        from numba.core.caching import FunctionCache
    except ImportError:
        kernel.enable_caching()
        return

    class TolerantCache(FunctionCache):  # type: ignore[misc]
        def load_overload(self, signature: Any, context: Any) -> Any:
            try:
                return super().load_overload(signature, context)
            except Exception:  # a damaged pickle surfaces as almost any exception
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, signature: Any, compiled: Any) -> None:
            with suppress(Exception):
                super().save_overload(signature, compiled)

    kernel.enable_caching()
    if isinstance(getattr(kernel, "_cache", None), FunctionCache):
        kernel._cache = TolerantCache(kernel.py_func)


class _OffTheClock(event.Listener):  # type: ignore[misc]
    """Stops the running clocks for as long as an event of numba's lasts."""

    def __init__(self, doing: str | None) -> None:
        self._doing = doing
        self._pauses: list[ExitStack] = []

    def on_start(self, _: Any) -> None:
        pause = ExitStack()
        for clock in running_clocks():
            pause.enter_context(clock.paused(self._doing))
        self._pauses.append(pause)

    def on_end(self, _: Any) -> None:
        self._pauses.pop().close()


# A kernel is compiled, or loaded from the cache, on its first call. No time limit pays for that.
event.register("numba:compiler_lock", _OffTheClock(None))
event.register("numba:compile", _OffTheClock("compiling the search; this happens once after installing"))


def compiler(*inputs: ModuleType | float, reorders: bool = False) -> Callable[[Kernel], Kernel]:
    """A decorator for kernels. numba notices a change to their own file, but not to the other `inputs`: the
    modules whose tuples they index or whose kernels they call, and the constants that they import.

    Args:
        reorders: Sums may be taken in any order, for vector instructions. No proof may rest on it.
    """
    fastmath = {"reassoc", "contract"} if reorders else False
    digest = hashlib.sha256()
    for each in inputs:
        if isinstance(each, ModuleType):
            digest.update(cast(Any, each.__loader__).get_data(each.__file__))
        else:
            digest.update(repr(each).encode())

    def compiled(function: Kernel) -> Kernel:
        function.__qualname__ += f"_{digest.hexdigest()[:10]}"  # the name of its cache files
        kernel = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, **_faster_options())(function)
        with suppress(RuntimeError):  # no folder for the cache is writable
            _cache_tolerantly(kernel)
        return cast(Kernel, kernel)

    return compiled


def inlined(function: Kernel) -> Kernel:
    """A step that only kernels call. Compiled apart, its tuples of arrays would take twice as long."""
    return cast(Kernel, numba.njit(inline="always")(function))
