"""Numba's compiler, for loops that are cached on disk and let other threads run."""

from collections.abc import Callable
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
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except (AttributeError, OSError):  # a Numba that works otherwise
            return super().load_overload(signature, context)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = njit(cache=True, nogil=True, **options)(function)
        dispatcher._cache = _QuickCache(function)
        return dispatcher

    return decorate
