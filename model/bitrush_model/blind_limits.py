"""The blind monitor's windows, and the limits that keep its false-alarm interval."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from bitrush_model.background import Background
from bitrush_model.frames import FRAME
from bitrush_model.largest_root import largest_root
from bitrush_model.moments import arcsine_law
from bitrush_model.scenario import Scenario

# Limits are tabulated for windows of 2^0 to 2^30 snapshots. Their logarithm is convex in the
# exponent, so interpolation errs on the safe side.
_LENGTHS = 2.0 ** np.arange(31)
_UNREACHABLE = 1e9
# The chance that noise alone keeps one test from finding that a source has gone.
_LINGER = 0.05
# Matrix entries in the longest window's frames, which bounds the memory.
_ENTRIES = 1 << 19
# The longest window over the one that snr1 needs, and how often at least each is tested in its
# own length.
_REACH, _OVERLAP = 8, 4


def excess(antennas: int, snr_db: float) -> float:
    """The most that a source can add to an eigenvalue: S - 1 correlations, by the arcsine law."""
    power = 10 ** (snr_db / 10)
    return (antennas - 1) * float(arcsine_law(np.array(power / (1 + power))))


@dataclass(frozen=True, eq=False)
class BlindLimits:
    """A window's coherence C shows a source if `limit·(B + allowance·I) - C` is not positive.

    B is the background's coherence. Whatever H0 permits has a coherence below `B + allowance·I`,
    so it passes a limit no more often than `largest_root` says for the background alone.
    """

    scenario: Scenario
    background: Background

    @property
    def allowance(self) -> float:
        return excess(int(self.background.used.sum()), self.scenario.snr0_db)

    @cached_property
    def windows(self) -> NDArray[np.int64]:
        """Rows of (frames in a window, frames between its tests), from short to long."""
        needed = self._needed(self._limits(math.inf, self._chances(tests=64)))
        most = min(_ENTRIES // self.scenario.sensors**2, 1 << 14)
        longest = np.clip(_REACH * needed / FRAME, 16, most)
        sizes = [1, 2, 4, *(size << k for k in range(13) for size in (6, 8))]
        steps = [1 << max((size // _OVERLAP).bit_length() - 1, size >= 4) for size in sizes]
        return np.array([row for row in zip(sizes, steps, strict=True) if row[0] <= longest])

    @property
    def longest(self) -> int:
        """The longest window, in snapshots."""
        return int(self.windows[-1, 0]) * FRAME

    def chance(self, snapshots: NDArray) -> NDArray[np.float64]:
        """How often one test of a window that long may see a source under H0."""
        return self._chances((self.windows[:, 0] / self.windows[:, 1]).sum(), snapshots)

    def table(self, learned: float) -> NDArray[np.float64]:
        """log(limit - 1) by log2(snapshots), for seeing a source and for finding it gone."""
        chances = (self.chance(_LENGTHS), np.full(len(_LENGTHS), _LINGER))
        return np.array([self._limits(learned, chance) for chance in chances])

    @property
    def delay_s(self) -> float:
        """About how long a source at snr1 takes to be seen, or infinity if it never is."""
        needed = self._needed(self.table(self.background.snapshots)[0])
        return (
            max(needed, FRAME) / self.scenario.sample_rate_hz
            if needed <= self.longest
            else math.inf
        )

    @property
    def faintest_db(self) -> float:
        """The weakest source that the longest window reveals."""
        limit = 1 + np.exp(self.table(self.background.snapshots)[0])
        rise = np.interp(math.log2(self.longest), np.log2(_LENGTHS), limit) * (1 + self.allowance)
        share = math.sin(math.pi / 2 * min((rise - 1) / (self.background.used.sum() - 1), 0.99))
        return 10 * math.log10(share / (1 - share))

    def _chances(self, tests: float, snapshots: NDArray = _LENGTHS) -> NDArray[np.float64]:
        """Chances in proportion to a window's length add up alike for frames of any length.

        `tests` is how many windows that are tested cover any one snapshot.
        """
        interval = self.scenario.false_alarm_interval_s * self.scenario.sample_rate_hz
        return np.minimum(snapshots / (tests * interval), _LINGER)

    def _limits(self, learned: float, chances: NDArray) -> NDArray[np.float64]:
        antennas, inflation = int(self.background.used.sum()), self.background.inflation
        independent = _LENGTHS / inflation
        enough = independent >= 2 * antennas
        limits = np.full(len(_LENGTHS), _UNREACHABLE)
        limits[enough] = largest_root(
            antennas, independent[enough], learned / inflation, chances[enough]
        )
        return np.log(limits - 1)

    def _needed(self, limits: NDArray) -> float:
        """The snapshots from which on a source at snr1 lies above the limit."""
        rise = excess(int(self.background.used.sum()), self.scenario.snr1_db)
        margin = math.log((rise - self.allowance) / (1 + self.allowance))
        falling = np.minimum.accumulate(limits)
        return 2 ** float(np.interp(-margin, -falling, np.log2(_LENGTHS), right=math.inf))
