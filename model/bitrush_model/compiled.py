"""Numba's compiler, for loops that are cached on disk and let other threads run.

The cache only saves time. Where it is missing, damaged or cannot be written, loops are compiled.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


class _QuickCache(FunctionCache):
    """Numba sets up its whole compiler and imports SciPy before it looks in its cache.

    That is a third of a short run, and code that is already compiled needs only the runtime. A loop
    that uses NumPy's reductions, such as `array.max()` for `max(array)`, still brings SciPy in.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_quickly(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def _load_quickly(self, signature: Any, context: Any) -> Any:
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except AttributeError:  # a Numba that works otherwise
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        # The disk may be full, or hold a damaged index that could not be replaced.
        with suppress(Exception):
            super().save_overload(signature, result)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(nogil=True, **options)(function)
        with suppress(RuntimeError):  # there is no folder to write to
            dispatcher._cache = _QuickCache(function)
        return dispatcher

    return decorate
