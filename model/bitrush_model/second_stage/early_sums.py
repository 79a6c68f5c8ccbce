"""Running sums of coherence, which give an alarm its response while no background is known."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits import FRAME

# Frames back to the earliest onset that can be told apart from what came before it.
_KEPT = 64
# With fewer snapshots before the onset, white noise is the better guess of the background.
_LEAST = 8 * FRAME


class EarlySums:
    def __init__(self, antennas: int) -> None:
        # A frame's end, and the snapshots and the coherence up to it.
        self._sums = deque([(0, 0, np.zeros((antennas, antennas), complex))], maxlen=_KEPT)

    def add(self, ends: NDArray, lengths: NDArray, coherence: NDArray) -> None:
        _, snapshots, total = self._sums[-1]
        self._sums += zip(
            ends, snapshots + lengths.cumsum(), total + coherence.cumsum(0), strict=True
        )

    def around(self, onset: int) -> tuple[NDArray, NDArray] | None:
        """The mean coherence since that snapshot, and before it."""
        *earlier, (_, snapshots, total) = self._sums
        if not earlier:
            return None
        _, count, before = next((s for s in reversed(earlier) if s[0] <= onset), earlier[0])
        background = before / count if count >= _LEAST else np.eye(len(total), dtype=complex)
        return (total - before) / (snapshots - count), background
