"""From comparator samples to snapshots: the model of the gateware's sampler."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits.signs import WORD, Signs, regroup
from bitrush_model.errors import InputError

# Rates are often written to six or seven digits.
RATE_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Sampling:
    """One snapshot from every `decimation` samples.

    I/Q comparators give the first sample of each period. A real-IF comparator, with its carrier at
    a quarter of the sample rate, gives the first sample as I and the second, negated, as Q.
    """

    real_if: bool = False
    decimation: int = 1

    def __post_init__(self) -> None:
        if self.decimation < 1:
            raise InputError(f"The decimation must be at least 1, not {self.decimation}")
        if self.real_if and self.decimation % 4:
            raise InputError(f"Real-IF decimation must be a multiple of 4, not {self.decimation}")

    @classmethod
    def between(cls, sample_rate_hz: float, snapshot_rate_hz: float, real_if: bool) -> "Sampling":
        """The sampling that makes one rate from the other."""
        ratio = sample_rate_hz / snapshot_rate_hz
        unit = 4 if real_if else 1
        decimation = unit * round(ratio / unit)
        if not math.isclose(ratio, decimation, rel_tol=RATE_TOLERANCE):
            need = "4, 8, 12, … times that for real samples" if real_if else "a multiple of that"
            raise InputError(
                f"The sample rate of {sample_rate_hz:.10g} Hz does not fit the design, which is "
                f"for {snapshot_rate_hz:.10g} snapshots a second and needs {need}"
            )
        return cls(real_if, decimation)

    def snapshots(self, chunks: Iterable[Signs]) -> Iterator[Signs]:
        """The snapshots of every whole period, however the samples are split into chunks."""
        return map(self.of, regroup(chunks, self.decimation))

    def of(self, samples: Signs) -> Signs:
        """The snapshots of samples that fill whole periods."""
        if self.decimation == 1:
            return samples
        rows = self._every(samples, 0)
        if self.real_if:
            rows = np.concatenate([rows, ~self._every(samples, 1)])
        return Signs.from_octets(rows, samples.length // self.decimation)

    def _every(self, signs: Signs, phase: int) -> NDArray[np.uint8]:
        """Sample `phase` of each period, packed into bytes."""
        step = self.decimation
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
