"""The bit-exact software detector."""

from collections.abc import Callable

import numpy as np
from numba import njit
from numpy.typing import NDArray

from bitrush_model.bank import LENGTH_BITS, Bank, Outcome, Verdict
from bitrush_model.counts import disagreements
from bitrush_model.signs import Regrouper, Signs

_QUIET, _CROSSED, _ALARMED = range(3)
_FIELDS = len(Verdict._fields)
# Numbers that one pass works on, which keeps its arrays in the cache.
_PASS = 1 << 18


@njit(cache=True, nogil=True)
def _decide(
    steps: NDArray, limits: NDArray, tests: NDArray, progress: NDArray, verdicts: NDArray
) -> int:
    """Apply `Bank`'s rules, turn `steps` into statistics and return the number of verdicts."""
    lower, upper, cap, ceiling = limits
    statistics, lengths, active = tests[0], tests[1], tests[2]
    blocks, state = progress
    found = 0
    for row in steps:
        blocks += 1
        peak = np.argmax(statistics + row) if state == _CROSSED else 0
        step, length = row[peak], min(lengths[peak] + 1, 2**LENGTH_BITS - 1)
        any_active = 0
        for d in range(len(row)):
            row[d] += statistics[d]
            going = np.int64(row[d] > lower)
            statistics[d] = going * (row[d] if state == _QUIET else min(row[d], ceiling))
            lengths[d] = going * min(lengths[d] + 1, 2**LENGTH_BITS - 1)
            active[d] = going & (active[d] | np.int64(row[d] >= upper))
            any_active |= active[d]

        outcome = -1
        if not ceiling:
            if any_active:
                outcome = Outcome.H1.value
            elif row[0] <= lower:
                outcome = Outcome.H0.value
            elif length == cap:
                outcome = Outcome.UNDECIDED.value
        elif state == _CROSSED:
            outcome, state = Outcome.ALARM.value, _ALARMED
        elif state == _ALARMED and not any_active:
            outcome, state = Outcome.CLEAR.value, _QUIET
        elif state == _QUIET and any_active:
            state = _CROSSED
        if outcome < 0:
            continue

        verdict = verdicts[found]
        found += 1
        verdict[0], verdict[1] = outcome, blocks
        if outcome != Outcome.CLEAR.value:
            verdict[2], verdict[3] = length, row[peak]
        if outcome == Outcome.ALARM.value:
            verdict[4], verdict[5] = peak, step
            verdict[6] = row[peak - 1] if peak else 0
            verdict[7] = row[peak + 1] if peak + 1 < len(row) else 0
        if not ceiling:
            statistics[0] = lengths[0] = active[0] = 0
    progress[0], progress[1] = blocks, state
    return found


class Detector:
    """Run a bank over snapshots that arrive in chunks of any length."""

    def __init__(self, bank: Bank) -> None:
        self.bank = bank
        self._regrouper = Regrouper(bank.block)
        self._limits = np.array([bank.lower, bank.upper, bank.cap, bank.ceiling], np.int64)
        self._tests = np.zeros((3, bank.directions), np.int64)
        self._progress = np.zeros(2, np.int64)
        # Σ phi = block - 2·disagreements. Floats are exact at these widths, and BLAS is fast.
        self._full_agreement = bank.block * bank.weights.sum(axis=1) - bank.offsets
        self._weights = -2.0 * bank.folding.weights.T
        self._stride = bank.block * max(_PASS // max(self._weights.shape) // 8 * 8, 256)

    @property
    def blocks(self) -> int:
        """Blocks decided on so far."""
        return int(self._progress[0])

    def feed(
        self, snapshots: Signs, trace: Callable[[NDArray[np.int64]], object] | None = None
    ) -> list[Verdict]:
        """The verdicts that these snapshots complete.

        `trace` is called with blocks × directions arrays of the statistics as they were compared.
        """
        if snapshots.comparators != 2 * self.bank.antennas:
            raise ValueError(
                f"{self.bank.antennas} antennas do not give {snapshots.comparators} comparators"
            )
        whole = self._regrouper.feed(snapshots)
        verdicts = []
        for start in range(0, whole.length, self._stride):
            statistics = self.steps(whole.cut(start, start + self._stride))
            rows = np.zeros((len(statistics), _FIELDS), np.int64)
            found = _decide(statistics, self._limits, self._tests, self._progress, rows)
            verdicts += [Verdict(Outcome(kind), *rest) for kind, *rest in rows[:found].tolist()]
            if trace is not None:
                trace(statistics)
        return verdicts

    def steps(self, snapshots: Signs) -> NDArray[np.int64]:
        """What each whole block adds to each statistic, as blocks × directions."""
        terms, starts, _ = self.bank.folding
        sums = disagreements(snapshots, self.bank.block, terms, starts)
        steps = (sums.T.astype(np.float64) @ self._weights).astype(np.int64)
        steps += self._full_agreement
        return steps
