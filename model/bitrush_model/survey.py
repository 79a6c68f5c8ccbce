"""Learn a site's background from frames: pick a quiet stretch, measure it and judge it."""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincinv

from bitrush_model.background import LEAST_SNAPSHOTS, Background
from bitrush_model.bank import MIN_ANTENNAS
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Health, Timebase
from bitrush_model.frames import FRAME, Frames
from bitrush_model.health import HealthMonitor
from bitrush_model.largest_root import largest_root

LEAST_FRAMES = _PARTS = 8
# Pair counts that are held in memory to learn from.
_COUNTS = 1 << 21
# The chance that a steady stretch is called unsteady.
_UNSTEADY = 1e-4


def most_frames(antennas: int) -> int:
    """The longest stretch that is learned from: 1 s for 16 antennas at the paper's rate."""
    return min(_COUNTS // (antennas * (2 * antennas - 1)), 1 << 15)


@dataclass(frozen=True, eq=False)
class Survey:
    """Frames of `FRAME` snapshots, with the antennas that are sound in each."""

    frames: Frames
    sound: NDArray[np.bool_]
    faults: list[Health]
    timebase: Timebase

    @classmethod
    def of(cls, frames: Frames, timebase: Timebase) -> "Survey":
        health = HealthMonitor(frames.antennas, timebase)
        checks = [check[2:] for check in map(health.check, frames.batches())]
        out = np.concatenate([out for out, _ in checks])
        # A fault is found up to two frames after it began.
        for _ in range(2):
            out[:-1] |= out[1:].copy()
        return cls(frames, ~out, [event for _, events in checks for event in events], timebase)

    def __getitem__(self, frames: slice) -> "Survey":
        return replace(self, frames=self.frames[frames], sound=self.sound[frames])

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The antennas that are sound most of the time."""
        return self.sound.mean(axis=0) > 0.5

    def estimate(self) -> Background:
        """Means over the frames in which their antennas are sound, as if snapshots were white."""
        usable = self.usable
        if usable.sum() < MIN_ANTENNAS:
            raise InputError("Fewer than two antennas are healthy; `bitrush inspect` tells why")
        sound = np.tile(self.sound & usable, 2)
        first, second = np.triu_indices(sound.shape[1], 1)
        pairs = sound[:, first] & sound[:, second]
        bias, mean = (
            ((2 * counts - FRAME) * mask).sum(axis=0) / (FRAME * np.maximum(mask.sum(axis=0), 1))
            for counts, mask in ((self.frames.positives, sound), (self.frames.agreements, pairs))
        )
        edges = (self.frames.ends[0] - FRAME, self.frames.ends[-1])
        start_s, stop_s = (self.timebase.at(int(edge))[1] for edge in edges)
        # Each antenna's errors add up over its row, so the least sound one sets the worth.
        snapshots = FRAME * int(self.sound[:, usable].sum(axis=0).min())
        left_out = tuple(np.flatnonzero(~usable).tolist())
        return Background(bias, mean, snapshots, 1.0, left_out, (start_s, stop_s))

    def coherence(self, bias: NDArray[np.float64]) -> NDArray[np.complex128]:
        """The mean of `Frames.coherence` for a snapshot, each pair while its antennas are sound."""
        pairs = self.sound[:, :, None] & self.sound[:, None, :]
        sums = (self.frames.coherence(bias) * pairs).sum(axis=0)
        return sums / (FRAME * np.maximum(pairs.sum(axis=0), 1))

    def deviations(self, background: Background) -> NDArray[np.complex128]:
        """Each frame's coherence less the background's, whitened, on the antennas in use."""
        used = np.flatnonzero(background.used)
        both = np.ix_(used, used)
        powers, axes = np.linalg.eigh(background.coherence[both])
        if np.linalg.eigvalsh(background.covariance)[0] < 1e-3:
            raise InputError(
                "The channels are almost copies of each other in this stretch: a strong source is "
                "on, or the front end is off. Learn from another stretch"
            )
        whitening = axes / np.sqrt(powers) @ axes.conj().T
        change = self.frames.coherence(background.bias) / FRAME - background.coherence
        change *= self.sound[:, :, None] & self.sound[:, None, :]
        return whitening @ change[:, both[0], both[1]] @ whitening

    def background(self) -> Background:
        """The background of the whole stretch, with a warning if that is not steady."""
        estimate = self.estimate()
        deviations = self.deviations(estimate)
        antennas = deviations.shape[1]
        # Noise is correlated over samples, and the sky may wander over frames: take the worst.
        sizes = [1 << k for k in range(16) if len(deviations) >> k >= 4]
        inflations = [_inflation(deviations, size) for size in sizes]
        inflation = max(1.0, inflations[0][0], *(i for i, freedom in inflations if freedom >= 200))
        if estimate.snapshots < LEAST_SNAPSHOTS * antennas * inflation:
            raise InputError(
                f"The stretch is too short to learn from: its {estimate.snapshots} snapshots are "
                f"worth only {estimate.snapshots / inflation:.0f} independent ones"
            )
        moved = _first_change(deviations, sizes, _noise_inflation(deviations))
        if moved is not None:
            time_s = self.timebase.at(int(self.frames.ends[moved]))[1]
            warnings.warn(
                f"The stretch is not steady: its correlations move near {time_s * 1e3:.1f} ms, "
                "which makes the background less sensitive and its false-alarm interval doubtful",
                InputWarning,
                stacklevel=2,
            )
        return replace(estimate, inflation=inflation)

    def quietest(self) -> "Survey":
        """The calmest tenth, grown both ways for as long as nothing changes.

        A source only ever adds coherence, so this finds the time before a jammer as well as after.
        """
        count = len(self.frames)
        size = max(count // 10, LEAST_FRAMES)
        unbiased = np.zeros(2 * self.frames.antennas)
        pairs = np.triu(np.outer(self.usable, self.usable), 1)

        def unrest(first: int) -> float:
            """The power of the correlations, and ten times that of their moves beyond noise."""
            edges = first + size * np.arange(_PARTS + 1) // _PARTS
            parts = [self[a:b].coherence(unbiased)[pairs] for a, b in pairwise(edges)]
            noise = pairs.sum() * _PARTS / (size * FRAME)
            noise *= 1 + 4 / math.sqrt(pairs.sum() * (_PARTS - 1))
            moves = np.var(parts, axis=0, ddof=1).sum()
            return (abs(np.mean(parts, axis=0)) ** 2).sum() + 10 * max(moves - noise, 0)

        start = begin = min(np.unique(np.linspace(0, count - size, 29).astype(int)), key=unrest)
        stop, step = start + size, size // 2

        seed = self[start:stop].estimate()
        deviations = self.deviations(seed)
        noise = _noise_inflation(deviations[start:stop])

        def alike(first: int) -> bool:
            some = deviations[first : first + step]
            return _first_change(some, [1, step], noise, seed.snapshots) is None

        while start >= step and alike(start - step):
            start -= step
        while stop + step <= count and alike(stop):
            stop += step
        # A weak source may have begun within the last step before the one that gave it away.
        start += step if step <= start < begin else 0
        stop -= step if begin + size < stop <= count - step else 0
        return self[start:stop]


def _block_means(deviations: NDArray, size: int) -> NDArray[np.complex128]:
    whole = len(deviations) // size * size
    return deviations[:whole].reshape(-1, size, *deviations.shape[1:]).mean(axis=1)


def _inflation(deviations: NDArray, size: int) -> tuple[float, int]:
    """The variance of means over `size` frames against white noise's, and its degrees of freedom.

    It is the upper end of a 95% interval, since it is an estimate too.
    """
    rows, columns = np.triu_indices(deviations.shape[1], 1)
    means = _block_means(deviations, size)[:, rows, columns]
    half = (len(means) - 1) * len(rows)
    variance = means.var(axis=0, ddof=1).mean() * size * FRAME
    return float(variance * half / gammaincinv(half, 0.05)), 2 * half


def _noise_inflation(deviations: NDArray) -> float:
    """The inflation from neighbouring frames' differences, which a change of sky hardly touches."""
    rows, columns = np.triu_indices(deviations.shape[1], 1)
    differences = abs(np.diff(deviations[:, rows, columns], axis=0)) ** 2
    return max(float(np.median(differences)) / math.log(2) * FRAME / 2, 1.0)


def _first_change(
    deviations: NDArray, sizes: list[int], inflation: float, learned: float = math.inf
) -> int | None:
    """The frame in the middle of the block that stands out most, if any does beyond chance."""
    antennas = deviations.shape[1]
    worst, found = 1.0, None
    for size in sizes:
        if size * FRAME / inflation < 2 * antennas:
            continue
        rises = np.linalg.eigvalsh(_block_means(deviations, size))[:, -1]
        chance = _UNSTEADY / (len(sizes) * len(rises))
        reference = max(learned / inflation, LEAST_SNAPSHOTS * antennas)
        (limit,) = largest_root(antennas, size * FRAME / inflation, reference, chance)
        if rises.max() / (limit - 1) > worst:
            worst, found = rises.max() / (limit - 1), int(rises.argmax()) * size + size // 2
    return found
