"""Progress of long work, on standard error when that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

from tqdm import tqdm


def _bar(label: str, total: float | None, unit: str) -> tqdm:
    return tqdm(
        desc=label,
        total=total,
        unit=f" {unit}",
        unit_scale=True,
        delay=1,
        leave=False,
        disable=None,
    )


@contextmanager
def progress(label: str, total: float | None, unit: str) -> Iterator[Callable[[float], object]]:
    """A function to call with each amount of work done. Short work shows nothing."""
    with _bar(label, total, unit) as bar:
        yield bar.update


@contextmanager
def parts_progress(label: str) -> Iterator[Callable[[int, int], None]]:
    """For work in parts: a function to call with the jobs done, from 1, and the part's jobs."""
    parts = count(1)
    with _bar(label, None, "jobs") as bar:

        def show(done: int, total: int) -> None:
            if done == 1:
                bar.total = bar.n + total
                bar.set_description_str(f"{label}, part {next(parts)}", refresh=False)
            bar.update()

        yield show


def print_result(line: str) -> None:
    """Print a line at once, for a reader at the end of a pipe, and keep it clear of any bar."""
    if sys.stderr.isatty():
        with tqdm.external_write_mode():
            print(line, flush=True)
    else:
        print(line, flush=True)
