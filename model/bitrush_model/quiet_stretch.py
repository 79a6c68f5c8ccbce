"""Find the stretch of a recording that is best taken as its background."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.frames import FRAME
from bitrush_model.steadiness import noise_inflation, strongest_rise
from bitrush_model.survey import LEAST_FRAMES, Survey

# A candidate is judged by its correlations' power, plus this many times the power of the largest
# move of one of its parts.
_RESTLESS, _PARTS = 3, 8
_CANDIDATES = 64


class _Candidate(NamedTuple):
    unrest: float
    power: float  # Σ |coherence|² over the pairs, less what noise adds
    error: float  # its standard error, were there only noise
    start: int
    stop: int


def _calmest(sums: NDArray, counts: NDArray, size: int) -> _Candidate:
    """From running sums of each pair's coherence and snapshots."""
    pairs = sums.shape[1]
    noise = pairs / (size * FRAME)
    allowed = _PARTS * noise * (1 + 4 / math.sqrt(pairs))
    candidates = []
    for start in np.unique(np.linspace(0, len(sums) - 1 - size, _CANDIDATES).astype(int)).tolist():
        edges = start + size * np.arange(_PARTS + 1) // _PARTS
        totals, snapshots = (np.diff(running[edges], axis=0) for running in (sums, counts))
        mean = totals.sum(axis=0) / np.maximum(snapshots.sum(axis=0), 1)
        moves = (abs(totals - snapshots * mean) ** 2 / np.maximum(snapshots, 1)).sum(axis=1)
        # A fault that hides some pairs must not make a stretch look quiet.
        power = (abs(mean) ** 2).sum() / max(snapshots.any(axis=0).mean(), 1e-9) - noise
        unrest = power + _RESTLESS * max(moves.max() * _PARTS / (size * FRAME) - allowed, 0)
        candidates.append(_Candidate(unrest, power, noise / math.sqrt(pairs), start, start + size))
    return min(candidates)


def _seed(survey: Survey) -> _Candidate:
    """The calmest tenth, or a shorter stretch if that is much quieter."""
    frames, count = survey.frames, len(survey.frames)
    first, second = np.nonzero(np.triu(np.outer(survey.usable, survey.usable), 1))
    sound = survey.sound[:, first] & survey.sound[:, second]
    coherence = frames.coherence(np.zeros(2 * frames.antennas))[:, first, second]
    sums, counts = (
        np.pad(sound * term, ((1, 0), (0, 0))).cumsum(axis=0) for term in (coherence, FRAME)
    )
    best, *shorter = (_calmest(sums, counts, max(count // n, LEAST_FRAMES)) for n in (10, 30, 90))
    for candidate in shorter:
        if max(candidate.power, 0) + 2 * candidate.error < best.power / 2:
            best = candidate
    return best


def quiet_stretch(survey: Survey) -> Survey:
    """A calm stretch with little coherence, grown both ways for as long as nothing changes.

    A source adds coherence, so this finds the time before a jammer as well as the time after it.
    """
    if survey.usable.sum() < 2:
        return survey
    seed, count = _seed(survey), len(survey.frames)
    start, stop, step = seed.start, seed.stop, (seed.stop - seed.start) // 2
    deviations = survey.deviations(survey[start:stop].estimate())
    noise = noise_inflation(deviations[start:stop])

    def alike(first: int) -> bool:
        change = deviations[first : first + step] - deviations[start:stop].mean(axis=0)
        return strongest_rise(change, [1, step], noise, (stop - start) * FRAME) is None

    while start >= step and alike(start - step):
        start -= step
    while stop + step <= count and alike(stop):
        stop += step
    # A weak source may reach into the last step before the one that gave it away.
    start += step if step <= start < seed.start else 0
    stop -= step if seed.stop < stop <= count - step else 0
    return survey[start:stop]
