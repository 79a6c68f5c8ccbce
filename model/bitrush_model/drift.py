"""A background that follows slow drift."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.background import Background

# The time constant with which old sky is forgotten, in seconds and at least in epochs.
_MEMORY_S, _MEMORY_EPOCHS = 10.0, 100


class Drift:
    """The mean coherence of the background and of the quiet epochs since.

    An epoch counts only if neither it nor the next one saw an alarm, so the start of a source,
    before its alarm, stays out too. That also keeps the mean independent of every window in use.
    """

    def __init__(self, background: Background, rate_hz: float, epoch: int) -> None:
        self.coherence = background.coherence
        self._learned = background.snapshots
        self._memory = max(_MEMORY_S * rate_hz, _MEMORY_EPOCHS * epoch, self._learned)
        self._weights = np.full(self.coherence.shape, float(self._learned))
        self._waiting: tuple[NDArray, NDArray] | None = None
        self._sums, self._counts = np.zeros_like(self.coherence), np.zeros_like(self._weights)
        self._sound = background.used
        self._spoilt = False

    @property
    def snapshots(self) -> float:
        """What the mean is worth at the least, even if the learned stretch came by again."""
        weights = self._weights.diagonal()[self._sound]
        return max(self._learned, weights.min() - self._learned) if len(weights) else self._learned

    def add(self, lengths: NDArray, coherence: NDArray, out: NDArray[np.bool_]) -> None:
        """Count frames towards this epoch, each pair while both of its antennas are sound."""
        if self._spoilt:
            return
        sound = 1.0 - out
        self._counts += (sound.T * lengths) @ sound
        self._sound = ~out[-1]
        sums = coherence.sum(axis=0)
        for antenna in np.flatnonzero(out.any(axis=0)).tolist():
            row = (coherence[:, antenna] * sound * sound[:, antenna, None]).sum(axis=0)
            sums[antenna], sums[:, antenna] = row, row.conj()
        self._sums += sums

    def spoil(self) -> None:
        """A source is there: drop this epoch and the one before."""
        self._spoilt, self._waiting = True, None

    def close_epoch(self) -> None:
        if self._waiting is not None:
            sums, counts = self._waiting
            self._weights = np.minimum(self._weights, self._memory) + counts
            self.coherence = self.coherence + (sums - counts * self.coherence) / self._weights
        self._waiting = None if self._spoilt else (self._sums, self._counts)
        self._sums, self._counts = np.zeros_like(self._sums), np.zeros_like(self._counts)
        self._spoilt = False
