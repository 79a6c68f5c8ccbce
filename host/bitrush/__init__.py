"""Detect radio interference from a one-bit antenna array.

The names in `__all__` are the public API. Everything else, in this package and in the other
`bitrush_*` packages, may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Loaded on first use, so that the command line starts without NumPy.
_HOMES = {
    "InputError": "bitrush_model.errors",
    "InputWarning": "bitrush_model.errors",
}

if TYPE_CHECKING:
    from bitrush_model.errors import InputError as InputError
    from bitrush_model.errors import InputWarning as InputWarning

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bitrush' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
