"""Counts over stretches of snapshots, the same from a recording, a simulation or a board."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bitrush_model import frame_counts
from bitrush_model.frame_counts import FRAME as FRAME
from bitrush_model.signs import Signs, regroup

# Pair counts that are worked on together, which keeps their arrays in the cache.
_BATCH = 1 << 17


@dataclass(frozen=True, eq=False)
class Frames:
    """Stretches in time order. They may differ in length, and gaps may lie between them."""

    ends: NDArray[np.int64]  # snapshots since the stream began, at the end of each frame
    lengths: NDArray[np.int64]  # snapshots counted in each frame
    agreements: NDArray[np.integer]  # frames × pairs, pairs as `triu_indices(comparators, 1)`
    positives: NDArray[np.integer]  # frames × comparators

    @classmethod
    def of(cls, snapshots: Signs, before: int = 0) -> "Frames":
        """The whole frames of `FRAME` snapshots in a stretch that follows `before` others."""
        count, comparators = snapshots.length // FRAME, snapshots.comparators
        agreements = np.empty((count, math.comb(comparators, 2)), np.int64)
        positives = np.empty((count, comparators), np.int64)
        frame_counts.count(np.ascontiguousarray(snapshots.words), agreements, positives)
        lengths = np.full(count, FRAME, np.int64)
        return cls(before + lengths.cumsum(), lengths, agreements, positives)

    @classmethod
    def joined(cls, parts: Sequence["Frames"]) -> "Frames":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.ends)

    def __getitem__(self, which: slice | NDArray) -> "Frames":
        return Frames(*(column[which] for column in vars(self).values()))

    @property
    def antennas(self) -> int:
        return self.positives.shape[1] // 2

    def batches(self) -> Iterator["Frames"]:
        """The frames that are not empty, a few at a time and in the types of the compiled loops."""
        frames = self if self.lengths.all() else self[self.lengths > 0]
        size = _BATCH // self.agreements.shape[1]
        for start in range(0, len(frames), size):
            columns = vars(frames[start : start + size]).values()
            yield Frames(*(np.ascontiguousarray(column, np.int64) for column in columns))

    def coherence(self, bias: NDArray[np.float64]) -> NDArray[np.complex128]:
        """Σ y yᴴ over each frame, where y = (I + jQ)/√2 after `bias` is taken off each comparator.

        A frame's own mean stays in, since that is how a tone on the carrier shows.
        """
        out = np.empty((len(self), self.antennas, self.antennas), np.complex128)
        counts = (self.lengths, self.agreements, self.positives)
        frame_counts.coherence(*(np.ascontiguousarray(c, np.int64) for c in counts), bias, out)
        return out


def frames_in(snapshots: Signs, before: int) -> Iterator[Frames]:
    """`Frames.of`, a few frames at a time."""
    stride = FRAME * (2 * _BATCH // snapshots.comparators**2)
    for start in range(0, snapshots.length, stride):
        yield Frames.of(snapshots.cut(start, start + stride), before + start)


def frames_of(snapshots: Iterable[Signs]) -> Iterator[Frames]:
    """The whole frames of a stream, however it is split into chunks."""
    before = 0
    for signs in regroup(snapshots, FRAME):
        yield from frames_in(signs, before)
        before += signs.length
