"""Samples that are packed in a file, as a stream of plain numbers."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bitrush.recordings.byte_sources import ByteSource, read_up_to


@dataclass(frozen=True)
class Packing:
    """Units of `size` bytes, of which `decode` makes `unpacked` bytes each.

    After `offset`, the file is blocks: a header, `units` units and a footer. Without `units` it is
    one block. `decode` takes units × bytes.
    """

    size: int
    unpacked: int
    decode: Callable[[NDArray[np.uint8]], NDArray]
    offset: int = 0
    units: int = 0
    header: int = 0
    footer: int = 0

    def place(self, unit: int) -> tuple[int, int]:
        """A unit's first byte, and how many units follow each other from there."""
        block, within = divmod(unit, self.units or 1 << 62)
        length = self.header + self.units * self.size + self.footer
        start = self.offset + block * length + self.header + within * self.size
        return start, (self.units or 1 << 62) - within

    def count(self, file_size: int) -> int:
        """The whole units in a file."""
        length = self.header + self.units * self.size + self.footer
        blocks, rest = divmod(max(file_size - self.offset, 0), length if self.units else 1 << 62)
        rest = max(rest - self.header - self.footer * (not self.units), 0) // self.size
        return blocks * self.units + min(rest, self.units or rest)


class _Stream(io.RawIOBase):
    def __init__(self, stream: Any, packing: Packing) -> None:
        self._stream, self._packing = stream, packing
        self._unit, self._skip, self._ahead = 0, 0, memoryview(b"")

    def seek(self, position: int, whence: int = 0) -> int:
        self._unit, self._skip = divmod(position, self._packing.unpacked)
        self._ahead = memoryview(b"")
        return position

    def readinto(self, view: Any) -> int:
        packing, parts = self._packing, []
        wanted = 0 if self._ahead else -(-(len(view) + self._skip) // packing.unpacked)
        while wanted:
            start, following = packing.place(self._unit)
            self._stream.seek(start)
            raw = read_up_to(self._stream, min(wanted, following) * packing.size)
            if not (count := len(raw) // packing.size):
                break
            parts.append(raw[: count * packing.size])
            self._unit, wanted = self._unit + count, wanted - count
        if parts:
            units = np.frombuffer(b"".join(parts), np.uint8).reshape(-1, packing.size)
            numbers = np.ascontiguousarray(packing.decode(units)).reshape(-1).view(np.uint8)
            self._ahead, self._skip = numbers.data[self._skip :], 0
        got = min(len(view), len(self._ahead))
        view[:got], self._ahead = self._ahead[:got], self._ahead[got:]
        return got


def unpacked(source: ByteSource, packing: Packing) -> ByteSource:
    """The source as the numbers that it holds."""

    @contextmanager
    def opened() -> Iterator[_Stream]:
        with source.open() as stream:
            yield _Stream(stream, packing)

    size = None if source.size is None else packing.count(source.size) * packing.unpacked
    return replace(source, size=size, open=opened)
