"""Make the signs of multi-bit samples those of an ideal comparator: no DC, ties or lost packets.

What to correct is learned once, from the start of the stream. A mean that appears later is a tone
on the carrier, and must stay in.
"""

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from bitrush.recordings.stored import warn
from bitrush_model.compiled import compiled

# Samples to learn from. A pipe gives fewer, so that its first events do not wait long.
HEAD, LIVE_HEAD = 1 << 16, 1 << 14
_LEAST_HEAD = 256
# The head is cut into this many parts, whose scatter gives the error of a mean in any noise.
_PARTS = 32
_SIGMAS = 5.0
# Ties fall by a fixed random pattern of this length: a prime, so that no decimation shortens it.
_PERIOD = 8191
# Fewer filled samples in a row than this cannot raise an alarm.
_LEAST_RUN = 8
# A DC offset beyond this many deviations is told, since a tone on the carrier would look the same.
_TOLD_SIGMAS = 0.2


class Conditioning:
    """One pass over a recording, which all of its files share.

    `lost` gets the spans of samples that are filled with zeros, before any of them is handed on.
    Unless `corrects`, the signs stay as stored, and faults are only found.
    """

    def __init__(self, corrects: bool, live: bool) -> None:
        self.corrects, self.head = corrects, LIVE_HEAD if live else HEAD
        self.lost: deque[tuple[int, int]] = deque()
        self.multi_bit = self.told = False
        self._parts: dict[object, Conditioner] = {}

    def of(self, part: object) -> "Conditioner":
        """For one file, or one channel that is stored by itself."""
        return self._parts.setdefault(part, Conditioner(self, seed=len(self._parts)))


@compiled()
def _is_filled(rows: NDArray, row: int, fills: NDArray) -> bool:
    first = rows[row, 0]
    if not fills[first]:
        return False
    for k in range(1, rows.shape[1]):  # noqa: SIM110, as numba has no `all` of a generator
        if rows[row, k] != first:
            return False
    return True


@compiled()
def _filled_runs(rows: NDArray, fills: NDArray, least: int, continuing: bool) -> tuple[list, int]:
    """The runs of `least` filled rows or more, and where a shorter one at the end begins."""
    runs, at = [(0, 0)][:0], 0 if continuing else least - 1
    while at < len(rows):
        low = high = at
        while high < len(rows) and _is_filled(rows, high, fills):
            high += 1
        while high > at and low > 0 and _is_filled(rows, low - 1, fills):
            low -= 1
        if high - low >= least or (continuing and low == 0 < high):
            runs.append((low, high))
        at = high + least
    end = len(rows)
    if not (runs and runs[-1][1] == end):
        while end > 0 and _is_filled(rows, end - 1, fills):
            end -= 1
    return runs, end


def _is_biased(positive: NDArray) -> NDArray[np.bool_]:
    """For each column of shares that count as positive, whether their mean is clearly not 1/2."""
    parts = positive[: len(positive) // _PARTS * _PARTS].reshape(_PARTS, -1, positive.shape[1])
    means = parts.mean(axis=1, dtype=np.float32)
    least = positive.std(dtype=np.float32) / math.sqrt(len(positive))
    error = np.maximum(means.std(axis=0, ddof=1) / math.sqrt(_PARTS), least)
    return abs(means.mean(axis=0) - 0.5) > _SIGMAS * error


def _median_level(values: NDArray) -> tuple[float, float]:
    """The median, and the share of the values equal to it that must count as positive."""
    level = np.partition(values.ravel(), values.size // 2)[values.size // 2]
    return level, (0.5 - (values > level).mean()) / (values == level).mean()


class Conditioner:
    """The thresholds of one file's comparators, and its runs of filled samples."""

    def __init__(self, shared: Conditioning, seed: int) -> None:
        self.shared, self.ready, self._seed = shared, False, seed
        self._pattern: NDArray | None = None
        self._fills = np.zeros(256, np.bool_)
        self._least, self._run_end = _LEAST_RUN, -1

    def learn(self, values: NDArray, columns: list[int], zero: int, name: str) -> None:
        """From samples × numbers, of which those `columns` are read. `zero` is their midpoint."""
        if values.dtype.kind == "b":
            self.ready = True
            return
        # Unsigned bytes are filled with mid-scale too.
        self._fills[[0, zero - 1, zero] if values.dtype == np.uint8 else 0] = True
        rows = values.view(np.uint8)
        filled = self._fills[rows[:, 0]]
        filled[filled] = (rows[filled] == rows[filled, :1]).all(axis=1)
        # By chance, a run of this length comes once in e^40, even at four times the Nyquist rate.
        chance = min(filled.mean(), 0.9)
        self._least = _LEAST_RUN + (math.ceil(-160 / math.log(chance)) if chance else 0)
        kept = np.ones(len(values), np.bool_)
        for low, high in _filled_runs(rows, self._fills, self._least, False)[0]:
            kept[low:high] = False
        head = (values if kept.all() else values[kept])[:, columns]
        if len(head) < _LEAST_HEAD:
            return
        self.ready = True
        varied = ((head != head.min(axis=0)) & (head != head.max(axis=0))).any(axis=0)
        if not varied.any():  # one-bit samples, in which a zero may be a value like any other
            self._fills &= not (head == 0).any() and values.dtype != np.uint8
            return
        self.shared.multi_bit = True
        levels, shares = self._balance(head[:, varied], zero, name)
        if self.shared.corrects and ((levels != zero) | (shares != 1)).any():
            draws = np.random.default_rng(self._seed).random((_PERIOD, len(levels)), np.float32)
            self._pattern = np.full((_PERIOD, values.shape[1]), zero, values.dtype)
            if values.dtype.kind != "f":
                levels = np.minimum(levels + (draws >= shares), np.iinfo(values.dtype).max)
            else:
                level = levels.astype(values.dtype)
                levels = np.where(draws >= shares, np.nextafter(level, np.inf), level)
            self._pattern[:, np.array(columns)[varied]] = levels

    def _balance(self, head: NDArray, zero: int, name: str) -> tuple[NDArray, NDArray]:
        """Each column's threshold, and the share of its ties that count as positive.

        A bias that all share shows sooner than that of one, so it is taken off first.
        """
        level, share = float(zero), 1.0
        if _is_biased((head >= zero).mean(axis=1, keepdims=True, dtype=np.float32))[0]:
            level, share = _median_level(head[:: 1 + head.size // HEAD // 8])
        levels, shares = np.full(head.shape[1], float(level)), np.full(head.shape[1], share)
        positive = (head > level) + np.float32(share) * (head == level)
        for column in np.flatnonzero(_is_biased(positive)):
            levels[column], shares[column] = _median_level(head[:, column])
        moved = np.flatnonzero(abs(levels - zero) > (head.dtype.kind != "f"))
        if len(moved) and not self.shared.told:
            sigmas = (abs(levels[moved] - zero) / head[:, moved].std(axis=0, dtype=float)).max()
            if sigmas > _TOLD_SIGMAS:
                self.shared.told = True
                warn(
                    f"{name} has a DC offset of up to {sigmas:.1f} times its noise, which "
                    "detection takes off before the sign. A tone exactly on the carrier would look "
                    "the same"
                )
        return levels, shares

    def thresholds(self, first: int, count: int) -> NDArray | None:
        """What `count` samples from number `first` on must reach to be positive, if not zero."""
        if self._pattern is None:
            return None
        if len(self._pattern) < _PERIOD + count:
            self._pattern = np.tile(self._pattern[:_PERIOD], (count // _PERIOD + 2, 1))
        return self._pattern[first % _PERIOD :][:count]

    def find_lost(self, rows: NDArray[np.uint8], first: int) -> int:
        """Note the filled runs in samples × bytes. Returns how many samples are settled."""
        runs, end = _filled_runs(rows, self._fills, self._least, self._run_end == first)
        for low, high in runs:
            self.shared.lost.append((first + low, first + high))
            self._run_end = first + high
        return end
