"""Comparator outputs, packed 64 samples to a word."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

WORD = 64


@dataclass(frozen=True, eq=False)
class Signs:
    """A stretch of samples from several comparators.

    Sample n of comparator i is bit `n % 64` of `words[i, n // 64]`, and 1 means positive or zero.
    Bits past `length` are 0. Complex samples list every I before every Q.
    """

    words: NDArray[np.uint64]
    length: int

    @classmethod
    def pack(cls, positive: NDArray[np.bool_]) -> "Signs":
        """Pack a comparators × samples array that is true where a sample is positive."""
        octets = np.packbits(positive, axis=1, bitorder="little")
        return cls.from_octets(octets, positive.shape[1])

    @classmethod
    def from_octets(cls, octets: NDArray[np.uint8], length: int) -> "Signs":
        """Take the first `length` samples of bytes whose lowest bit comes first."""
        used = -(-length // 8)
        padded = np.zeros((len(octets), -(-length // WORD) * 8), np.uint8)
        padded[:, :used] = octets[:, :used]
        if length % 8:
            padded[:, used - 1] &= (1 << length % 8) - 1
        return cls(padded.view(np.uint64), length)

    @property
    def comparators(self) -> int:
        return len(self.words)

    def unpack(self) -> NDArray[np.bool_]:
        """The comparators × samples array that `pack` takes."""
        octets = np.ascontiguousarray(self.words).view(np.uint8)
        return np.unpackbits(octets, axis=1, count=self.length, bitorder="little").view(np.bool_)

    def cut(self, start: int, stop: int | None = None) -> "Signs":
        """Samples `start` up to `stop`, as far as there are any."""
        stop = self.length if stop is None else min(stop, self.length)
        if start == 0 and stop == self.length:
            return self
        length = max(stop - start, 0)
        first, shift = divmod(start, WORD)
        count = -(-length // WORD)
        words = self.words[:, first : first + count] >> np.uint64(shift)
        if shift:
            later = self.words[:, first + 1 : first + count + 1]
            words[:, : later.shape[1]] |= later << np.uint64(WORD - shift)
        if length % WORD:
            words[:, -1] &= np.uint64((1 << length % WORD) - 1)
        return Signs(words, length)

    def __add__(self, later: "Signs") -> "Signs":
        if not self.length:
            return later
        length = self.length + later.length
        first, shift = divmod(self.length, WORD)
        count = later.words.shape[1]
        words = np.zeros((self.comparators, first + count + 1), np.uint64)
        words[:, : self.words.shape[1]] = self.words
        words[:, first:-1] |= later.words << np.uint64(shift)
        if shift:
            words[:, first + 1 :] |= later.words >> np.uint64(WORD - shift)
        return Signs(np.ascontiguousarray(words[:, : -(-length // WORD)]), length)


class Regrouper:
    """Hand on a stream in whole multiples of `unit` samples, and hold back the rest."""

    def __init__(self, unit: int) -> None:
        self._unit = unit
        self.rest: Signs | None = None

    def feed(self, chunk: Signs) -> Signs:
        signs = chunk if self.rest is None else self.rest + chunk
        whole = signs.length - signs.length % self._unit
        self.rest = signs.cut(whole)
        return signs.cut(0, whole)


def regroup(chunks: Iterable[Signs], unit: int) -> Iterator[Signs]:
    """The stream in chunks that are multiples of `unit`, without a last partial unit."""
    return (signs for signs in map(Regrouper(unit).feed, chunks) if signs.length)
