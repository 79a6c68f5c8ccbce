"""Counts over stretches of snapshots, the same from a recording, a simulation or a board."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bitrush_model.counts import pair_counts
from bitrush_model.signs import WORD, Signs, regroup

# Snapshots in the frames that the host makes: 0.25 ms at the paper's rate.
FRAME = 512
# Pair counts that are worked on together, which keeps their arrays in the cache.
_BATCH = 1 << 17


@njit(cache=True, nogil=True)
def _coherence(
    lengths: NDArray, agreements: NDArray, positives: NDArray, bias: NDArray, out: NDArray
) -> None:
    comparators = len(bias)
    antennas = comparators // 2
    sums = np.empty((comparators, comparators))
    shift = np.empty(comparators)
    for frame, length in enumerate(lengths):
        # Σ (z_i - b_i)(z_j - b_j) = Σ z_i z_j - b_i·shift_j - shift_i·b_j
        for i in range(comparators):
            shift[i] = 2 * positives[frame, i] - length - length * bias[i] / 2
        pair = 0
        for i in range(comparators):
            sums[i, i] = length - 2 * bias[i] * shift[i]
            for j in range(i + 1, comparators):
                products = 2 * agreements[frame, np.uint64(pair)] - length
                sums[i, np.uint64(j)] = products - bias[i] * shift[j] - shift[i] * bias[j]
                pair += 1
        for a in range(antennas):
            for b in range(a, antennas):
                real = sums[a, b] + sums[antennas + a, antennas + b]
                imaginary = sums[b, antennas + a] - sums[a, antennas + b]
                out[frame, a, b] = complex(real / 2, imaginary / 2)
                out[frame, b, a] = complex(real / 2, -imaginary / 2)


@dataclass(frozen=True, eq=False)
class Frames:
    """Stretches in time order. They may differ in length, and gaps may lie between them."""

    ends: NDArray[np.int64]  # snapshots since the stream began, at the end of each frame
    lengths: NDArray[np.int64]  # snapshots counted in each frame
    agreements: NDArray[np.integer]  # frames × pairs, pairs as `triu_indices(comparators, 1)`
    positives: NDArray[np.integer]  # frames × comparators

    @classmethod
    def of(cls, snapshots: Signs, before: int = 0, length: int = FRAME) -> "Frames":
        """The whole frames in snapshots that follow `before` others. `length` is whole words."""
        agreements = np.ascontiguousarray(pair_counts(snapshots, length))
        count, words = len(agreements), length // WORD
        ones = np.bitwise_count(snapshots.words[:, : count * words])
        positives = ones.reshape(snapshots.comparators, count, words) @ np.ones(words, np.float32)
        lengths = np.full(count, length, np.int64)
        return cls(before + lengths.cumsum(), lengths, agreements, positives.T.astype(np.int32))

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
        _coherence(*(np.ascontiguousarray(c, np.int64) for c in counts), bias, out)
        return out


def frames_of(snapshots: Iterable[Signs]) -> Iterator[Frames]:
    """The whole frames of a stream, however it is split into chunks."""
    before = 0
    for signs in regroup(snapshots, FRAME):
        stride = FRAME * (2 * _BATCH // signs.comparators**2)
        for start in range(0, signs.length, stride):
            yield Frames.of(signs.cut(start, start + stride), before + start)
        before += signs.length
