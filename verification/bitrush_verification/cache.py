"""Build products, kept by the content that they were made from."""

import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from bitrush_model.errors import InputError

_KEEP_S = 30 * 86400


def cache_folder() -> Path:
    """`$BITRUSH_CACHE`, or `bitrush` in the user's cache. It can be deleted at any time."""
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "bitrush"
    return Path(os.environ.get("BITRUSH_CACHE") or usual).absolute()


def cached(name: str, ingredients: object, make: Callable[[Path], object]) -> Path:
    """The file `name`, which `make` leaves in an empty folder unless it was made before."""
    folder = cache_folder() / "simulations"
    product = folder / f"{hashlib.sha256(repr(ingredients).encode()).hexdigest()[:24]}-{name}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        turn = product.with_name(f"{product.name}.lock").open("w")
    except OSError as error:
        raise InputError(
            f"Cannot keep builds in {folder}: {error.strerror}. Set BITRUSH_CACHE to another folder"
        ) from None
    with turn:
        _lock(turn.fileno())
        if not product.exists():
            _prune(folder)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                make(Path(scratch))
                (Path(scratch) / name).replace(product)
        os.utime(product)
    return product


def _lock(descriptor: int) -> None:
    """Wait for another process that makes the same thing. Without a lock, both would make it."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)


def _prune(folder: Path) -> None:
    for path in folder.iterdir():
        with suppress(OSError):
            if path.stat().st_mtime < time.time() - _KEEP_S:
                shutil.rmtree(path) if path.is_dir() else path.unlink()
