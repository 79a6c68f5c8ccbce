"""From comparator samples to snapshots: the model of the gateware's sampler."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits.signs import WORD, Signs, regroup
from bitrush_model.errors import InputError


@dataclass(frozen=True)
class Sampling:
    """One snapshot from every `decimation` samples.

    I/Q comparators give the first sample of each period. A real-IF comparator gives the first
    sample as I, and the one `delay` later, negated, as Q. That is one-bit mixing: the carrier has
    turned by about a quarter meanwhile, and its phase is the same at all antennas, so it drops out
    of their products. `conjugate` negates Q once more. `FrontEnd.sampling` chooses all of this.
    """

    real_if: bool = False
    decimation: int = 1
    delay: int = 1
    conjugate: bool = False

    def __post_init__(self) -> None:
        least = self.delay + 1 if self.real_if else 1
        if self.decimation < least or self.delay < 1:
            raise InputError(f"The decimation must be at least {least}, not {self.decimation}")

    @property
    def negates_q(self) -> bool:
        return self.real_if != self.conjugate

    def pins(self, antennas: int) -> int:
        """The comparators that this many antennas have."""
        return antennas if self.real_if else 2 * antennas

    def snapshots(self, chunks: Iterable[Signs]) -> Iterator[Signs]:
        """The snapshots of every whole period, however the samples are split into chunks."""
        return map(self.of, regroup(chunks, self.decimation))

    def of(self, samples: Signs) -> Signs:
        """The snapshots of samples that fill whole periods."""
        if self.decimation == 1 and not self.conjugate:
            return samples
        rows = self._every(samples, 0)
        if self.real_if:
            rows = np.concatenate([rows, self._every(samples, self.delay)])
        rows[len(rows) // 2 :] ^= np.uint8(0xFF * self.negates_q)
        return Signs.from_octets(rows, samples.length // self.decimation)

    def _every(self, signs: Signs, phase: int) -> NDArray[np.uint8]:
        """Sample `phase` of each period, packed into bytes."""
        step = self.decimation
        if step == 1:
            return signs.words.copy().view(np.uint8)
        if step not in (2, 4, 8):
            return np.packbits(signs.unpack()[:, phase::step], axis=1, bitorder="little")
        # Runs of wanted bits close up in pairs, until one run is left at the bottom of each word.
        words, run = signs.words >> np.uint64(phase), 1
        while True:
            words &= np.uint64(sum((1 << run) - 1 << at for at in range(0, WORD, run * step)))
            if run * step == WORD:
                return words.astype(f"<u{run // 8}", order="C").view(np.uint8)
            words |= words >> np.uint64(run * (step - 1))
            run *= 2
