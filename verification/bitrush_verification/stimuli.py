"""Banks and comparator signs that take the gateware through all of its rules in a few blocks."""

import math
from collections import Counter
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bank import Bank, Outcome, Verdict
from bitrush_model.detector import Detector
from bitrush_model.signs import Signs

Positive = NDArray[np.bool_]  # comparators × snapshots


def coin_flips(p: CoreParameters, rng: np.random.Generator, blocks: int) -> Positive:
    return rng.random((p.comparators, blocks * p.block)) < 0.5


def random_weights(
    p: CoreParameters, rng: np.random.Generator, directions: int, bits: int
) -> NDArray[np.int64]:
    """Weights that fit the core. In a scanning core, pairs share them and some have none."""
    if not p.scans:
        return rng.integers(-(2 ** (bits - 1)), 2 ** (bits - 1), (1, p.pairs))
    shared = rng.integers(1 - 2 ** (bits - 1), 2 ** (bits - 1), (directions, p.groups))
    signs = rng.choice([-1, 0, 1], p.pairs, p=[0.45, 0.1, 0.45])
    return shared[:, rng.integers(0, p.groups, p.pairs)] * signs


def _deviations(p: CoreParameters, weights: NDArray[np.int64]) -> NDArray[np.int64]:
    """The standard deviation of each direction's step on coin flips."""
    return np.ceil(np.sqrt(p.block * (weights.astype(float) ** 2).sum(axis=1))).astype(np.int64) + 1


def random_test(p: CoreParameters, rng: np.random.Generator, cap: int = 4) -> Bank:
    """A test that coin flips end in each of its ways, within a few blocks."""
    weights = random_weights(p, rng, 1, p.weight_bits)
    (deviation,) = _deviations(p, weights).tolist()
    offsets = rng.integers(-deviation // 8, deviation // 8 + 1, 1)
    return Bank(p.antennas, weights, offsets, -deviation, 5 * deviation // 4, p.block, cap)


def random_scan(p: CoreParameters, rng: np.random.Generator, directions: int, bits: int) -> Bank:
    """A scan in which coin flips raise an alarm every few blocks. Few `bits` make ties common."""
    weights = random_weights(p, rng, directions, bits)
    deviations = _deviations(p, weights)
    # The largest of n standard normal steps is near √(2 ln n).
    offsets = np.ceil(deviations * 0.6 * math.sqrt(2 * math.log(directions + 1))).astype(np.int64)
    upper = int(deviations.mean() * 0.8) + 1
    lower = -int(rng.integers(0, upper // 4 + 1))
    return Bank(p.antennas, weights, offsets, lower, upper, p.block, ceiling=upper + upper // 8)


def lively_input(p: CoreParameters, rng: np.random.Generator, bank: Bank, times: int) -> Positive:
    """Coin flips, until the model has reached each of the bank's outcomes several `times`."""
    wanted = [Outcome.ALARM, Outcome.CLEAR] if bank.scans else [Outcome.H0, Outcome.H1]
    wanted += [Outcome.UNDECIDED] if bank.cap else []
    detector, seen = Detector(bank), Counter[Outcome]()
    blocks: list[Positive] = []
    while min(seen[outcome] for outcome in wanted) < times:
        if len(blocks) > 1000 * times:
            raise ValueError(f"Coin flips bring this bank only to {seen}")
        blocks.append(coin_flips(p, rng, 1))
        seen.update(verdict.outcome for verdict in detector.feed(Signs.pack(blocks[-1])))
    return np.hstack(blocks)


def expected(bank: Bank, positive: Positive, blocks: Iterable[int] | None = None) -> list[Verdict]:
    """The model's verdicts, if it starts afresh and sees only `blocks`, which count from 1."""
    numbers = list(range(1, positive.shape[1] // bank.block + 1) if blocks is None else blocks)
    columns = (np.array(numbers, int)[:, None] - 1) * bank.block + np.arange(bank.block)
    verdicts = Detector(bank).feed(Signs.pack(positive[:, columns.ravel()]))
    return [verdict._replace(blocks=numbers[verdict.blocks - 1]) for verdict in verdicts]
