"""numba's compiler, with a disk cache that is never stale and never in the way."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


class TolerantCache(FunctionCache):  # type: ignore[misc]
    """A file that is damaged or cannot be written costs a compilation, and no more."""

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


def compiler(*inputs: ModuleType | float) -> Callable[[Kernel], Kernel]:
    """A decorator for kernels. numba notices a change to their own file, but not to the other `inputs`: the
    modules whose tuples they index or whose kernels they call, and the constants that they import."""
    digest = hashlib.sha256()
    for each in inputs:
        if isinstance(each, ModuleType):
            digest.update(cast(Any, each.__loader__).get_data(each.__file__))
        else:
            digest.update(repr(each).encode())

    def compiled(function: Kernel) -> Kernel:
        function.__qualname__ += f"_{digest.hexdigest()[:10]}"  # the name of its cache files
        # The kernels allocate nothing, and reference counting would cost more than their arithmetic.
        kernel = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
        with suppress(RuntimeError):  # no folder for the cache is writable
            kernel._cache = TolerantCache(function)
        return cast(Kernel, kernel)

    return compiled
