"""Sliding windows of coherence, tested without an eigendecomposition."""

from enum import IntEnum

import numpy as np
from numba import njit
from numpy.typing import NDArray

# The clock: frames so far, frames and snapshots at the last restart, snapshots in the last
# sighting, and whether the source has paused.
_NOW, _RESTART, _RESTART_TOTAL, _SIGHTING, _PAUSED = range(5)


class Stop(IntEnum):
    """Why `Windows.advance` returned."""

    END = 0  # the frames have run out
    SEEN = 1  # a window shows a source
    GONE = 2  # the source under alarm has not shown for long enough


@njit(cache=True, nogil=True, fastmath=True)
def _exceeds(
    ring: tuple, usual: NDArray, limits: NDArray, now: int, size: int, work: NDArray
) -> bool:
    """Whether `limit·usual - coherence` has no Cholesky factor, over the healthy antennas."""
    sums, totals, _, sound_from = ring
    first, last = (now - size) % len(sums), now % len(sums)
    length = totals[last] - totals[first]
    octave = min(np.log2(length), len(limits) - 1.001)
    below = int(octave)
    limit = 1 + np.exp(limits[below] + (octave - below) * (limits[below + 1] - limits[below]))
    scale = limit * length
    if (sound_from <= now - size).sum() < 2:
        return False
    for i in range(len(usual)):
        if sound_from[i] > now - size:
            work[i, : i + 1] = 0
            continue
        # Row i of L D Lᴴ. The diagonal of `work` holds 1/D, which is 0 for an antenna left out.
        for j in range(i + 1):
            entry = usual[i, j] * scale - (sums[last, i, j] - sums[first, i, j])
            for k in range(j):
                entry -= work[-1, k] * work[j, k].conjugate()
            if j < i:
                work[-1, j] = entry
                work[i, j] = complex(entry.real * work[j, j].real, entry.imag * work[j, j].real)
            elif entry.real <= 0:
                return True
            else:
                work[i, i] = 1 / entry.real
    return False


@njit(cache=True, nogil=True)
def _advance(
    batch: tuple, ring: tuple, tests: tuple, clock: NDArray, alarmed: bool, hold: int
) -> tuple[int, int, int]:
    lengths, ends, coherence, out = batch
    sums, totals, times, sound_from = ring
    usual, table, windows, longest = tests
    antennas = len(usual)
    work = np.empty((antennas + 1, antennas), np.complex128)
    for frame in range(len(lengths)):
        clock[_NOW] += 1
        now, since = clock[_NOW], clock[_NOW] - clock[_RESTART]
        before, last = (now - 1) % len(sums), now % len(sums)
        totals[last], times[last] = totals[before] + lengths[frame], ends[frame]
        for i in range(antennas):
            if out[frame, i]:
                sound_from[i] = now
        np.add(sums[before].ravel(), coherence[frame].ravel(), sums[last].ravel())

        for rung in range(len(windows)):
            size, step = windows[rung, 0], windows[rung, 1]
            length = totals[last] - totals[(now - size) % len(sums)]
            if size > since or (size > 2 and length > longest):
                break
            if since % step == 0 and _exceeds(ring, usual, table[0], now, size, work):
                if not alarmed or clock[_PAUSED]:
                    return frame + 1, Stop.SEEN.value, size
                # One early sighting of a weak source must not shorten the wait for the next.
                clock[_SIGHTING] = max(length, clock[_SIGHTING] * 3 // 4)
                clock[_RESTART], clock[_RESTART_TOTAL] = now, totals[last]
                break

        unseen = totals[last] - clock[_RESTART_TOTAL]
        if alarmed and unseen >= max(2 * clock[_SIGHTING], hold if clock[_PAUSED] else hold // 2):
            size = min(since, len(sums) - 1)
            if not _exceeds(ring, usual, table[1], now, size, work):
                if unseen >= hold:
                    return frame + 1, Stop.GONE.value, size
                clock[_PAUSED] = 1
    return len(lengths), Stop.END.value, 0


class Windows:
    """Running sums of coherence over the last frames, and the tests on them.

    Under alarm, every sighting of the source starts the windows afresh. The source has gone when
    it has not been seen for `hold` snapshots and for twice the window of its last sighting, and
    that whole time lies below the lower limit. From half the hold on, it is only `paused`.
    """

    def __init__(self, antennas: int, ladder: NDArray[np.int64], longest: int, hold: int) -> None:
        self._ladder, self._longest, self._hold = ladder, longest, hold
        slots = 4 * int(ladder[-1, 0]) + 1
        self._sums = np.zeros((slots, antennas, antennas), np.complex128)
        self._totals, self._ends = np.zeros((2, slots), np.int64)
        self._sound_from = np.zeros(antennas, np.int64)
        self._clock = np.zeros(5, np.int64)
        self._usual, self._table = np.eye(antennas, dtype=np.complex128), np.zeros((2, 2))

    def set_limits(self, usual: NDArray[np.complex128], table: NDArray[np.float64]) -> None:
        """Test against multiples of `usual`, by `BlindLimits.table`."""
        self._usual, self._table = np.ascontiguousarray(usual), table

    def advance(self, batch: tuple[NDArray, ...], alarmed: bool) -> tuple[int, Stop, int]:
        """Take (lengths, ends, coherence, out) until something happens.

        Returns the frames taken, what happened, and the frames in the window that shows it.
        """
        tests = (self._usual, self._table, self._ladder, self._longest)
        taken, stop, size = _advance(batch, self._ring, tests, self._clock, alarmed, self._hold)
        return taken, Stop(stop), size

    def restart(self, sighting: int = 0) -> None:
        """Forget the frames so far, after a sighting in that many snapshots."""
        self._clock[_RESTART:] = self._clock[_NOW], self._totals[self._slot(0)], sighting, 0

    @property
    def since(self) -> int:
        """Frames since the restart, as far as they are kept."""
        return min(int(self._clock[_NOW] - self._clock[_RESTART]), len(self._sums) - 1)

    def within(self, snapshots: int) -> int:
        """How many of the last frames hold no more than that many snapshots, and at least one."""
        sizes = np.arange(1, min(self._clock[_NOW], len(self._sums) - 1) + 1)
        lengths = self._totals[self._slot(0)] - self._totals[self._slot(sizes)]
        return max(int((lengths <= snapshots).sum()), 1)

    def start(self, size: int) -> int:
        """Where the last `size` frames begin."""
        first, before = self._slot(size - 1), self._slot(size)
        return int(self._ends[first] - self._totals[first] + self._totals[before])

    def end(self) -> int:
        """Where the last frame ends."""
        return int(self._ends[self._slot(0)])

    def sound(self, size: int) -> NDArray[np.intp]:
        """The antennas that were healthy throughout the last `size` frames."""
        return np.flatnonzero(self._sound_from <= self._clock[_NOW] - size)

    def last(self, sizes: NDArray[np.int64] | int) -> tuple[NDArray, NDArray]:
        """The summed coherence and the snapshots of the last `sizes` frames."""
        first, last = self._slot(sizes), self._slot(0)
        return self._sums[last] - self._sums[first], self._totals[last] - self._totals[first]

    def hints(self, size: int) -> bool:
        """Whether the last `size` frames pass the lower limit."""
        return self.shows(size, limit=1)

    def shows(self, size: int, gain: float = 1.0, limit: int = 0) -> bool:
        """Whether the last `size` frames pass `gain` times the limit."""
        work = np.empty((len(self._usual) + 1, len(self._usual)), np.complex128)
        now = int(self._clock[_NOW])
        return _exceeds(self._ring, gain * self._usual, self._table[limit], now, size, work)

    def _slot(self, back: NDArray[np.int64] | int) -> NDArray[np.int64]:
        return (self._clock[_NOW] - back) % len(self._sums)

    @property
    def _ring(self) -> tuple[NDArray, ...]:
        return self._sums, self._totals, self._ends, self._sound_from
