"""Read the next chunk on another core while the caller works on this one."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from bitrush_model.bits import Signs


def read_ahead(chunks: Iterator[Signs]) -> Iterator[Signs]:
    """The same chunks and errors. Not for a pipe, whose read might hold up the exit for ever."""
    # Once glibc has freed a block this large, it stops handing the arrays made for each chunk back
    # to the kernel (mallopt(3), M_MMAP_THRESHOLD), which spares a page fault for every 4 KiB.
    np.empty(24 << 20, np.uint8)
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, chunks, None)
        while (signs := coming.result()) is not None:
            coming = reader.submit(next, chunks, None)
            yield signs
