"""From comparator samples to snapshots: the model of the gateware's sampler."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bitrush_model.errors import InputError
from bitrush_model.signs import Signs, regroup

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
        if self.decimation == 1:
            yield from chunks
            return
        for signs in regroup(chunks, self.decimation):
            rows = self._phase(signs, 0)
            if self.real_if:
                rows = np.concatenate([rows, ~self._phase(signs, 1)])
            yield Signs.pack(rows)

    def _phase(self, signs: Signs, phase: int) -> np.ndarray:
        if self.decimation % 8:
            return np.ascontiguousarray(signs.unpack()[:, phase :: self.decimation])
        octets = np.ascontiguousarray(signs.words).view(np.uint8)
        return octets[:, : signs.length // 8 : self.decimation // 8] & (1 << phase) != 0
