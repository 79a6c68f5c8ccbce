"""Keep faulty channels away from a bank of tests, which has no way to leave one out."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.background import Background
from bitrush_model.events import Health, Timebase
from bitrush_model.frame_counts import WORDS
from bitrush_model.frames import FRAME, Frames
from bitrush_model.health import HealthMonitor
from bitrush_model.signs import Signs


class Screen:
    """Hand on snapshots with each faulty antenna's bits replaced by fixed pseudo-random ones.

    A frame is held back until it is whole, and `finish` hands on the rest.
    """

    def __init__(
        self, antennas: int, timebase: Timebase, background: Background | None = None
    ) -> None:
        self._health = HealthMonitor(antennas, timebase, background)
        self._rest = Signs(np.zeros((2 * antennas, 0), np.uint64), 0)
        self._frames = 0
        self._out = np.zeros(antennas, np.bool_)

    def feed(self, snapshots: Signs) -> tuple[Signs, list[Health]]:
        """The snapshots that can be handed on now, and the health events up to their end."""
        signs = self._rest + snapshots
        whole = signs.cut(0, signs.length - signs.length % FRAME)
        self._rest = signs.cut(whole.length)
        if not whole.length:
            return whole, []
        out, events = [], []
        for batch in Frames.of(whole, self._frames * FRAME).batches():
            checked = self._health.check(batch)
            out.append(checked.out)
            events += checked.events
        self._out = out[-1][-1]
        return self._replaced(whole, np.concatenate(out)), events

    def finish(self) -> tuple[Signs, list[Health]]:
        """The last, partial frame, screened as the one before it was."""
        rest, self._rest = self._rest, self._rest.cut(0, 0)
        return self._replaced(rest, self._out[None]), []

    def _replaced(self, signs: Signs, out: NDArray[np.bool_]) -> Signs:
        first, self._frames = self._frames, self._frames + len(out)
        if not out.any():
            return signs
        antennas, words = out.shape[1], signs.words.copy()
        for antenna in np.flatnonzero(out.any(axis=0)).tolist():
            where = out[:, antenna].repeat(WORDS)[: words.shape[1]]
            for comparator in (antenna, antennas + antenna):
                # The bits depend on their place alone, and so not on how the stream was split.
                bits = np.random.PCG64(comparator)
                bits.advance(first * WORDS)
                words[comparator, where] = bits.random_raw(len(where))[where]
        return Signs.from_octets(words.view(np.uint8), signs.length)
