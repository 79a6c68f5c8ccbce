"""Progress of long work, on standard error when that is a terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm


@contextmanager
def progress(label: str, total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A function to call with each amount of work done. Short work shows nothing."""
    with tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=None,
    ) as bar:
        yield bar.update
