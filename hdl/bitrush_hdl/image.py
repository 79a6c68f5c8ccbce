"""A `Bank` as the words that a core stores."""

import numpy as np
from numpy.typing import NDArray

from bitrush_hdl.parameters import CoreParameters
from bitrush_hdl.registers import ADAPTATION_WORDS, WORD_BITS, Adapt, Limit, limit_words, windows
from bitrush_model.bank import Bank


def design_image(parameters: CoreParameters, bank: Bank) -> dict[str, list[int]]:
    """Every word of each design window, as it is written and as it reads back."""
    parameters.check(bank)
    image = {"limits": _limits(parameters, bank)}
    if parameters.follows:
        image |= _adaptation(parameters, bank)
    if parameters.steers:
        return image
    weights = bank.weights
    if parameters.scans:
        image["terms"], weights = _groups(parameters, bank)
    padded = np.zeros((parameters.directions, parameters.rows * parameters.multipliers), np.int64)
    padded[: weights.shape[0], : weights.shape[1]] = weights
    image["weights"] = (padded % 2**parameters.weight_bits).ravel().tolist()
    return image


def design_writes(parameters: CoreParameters, bank: Bank) -> list[tuple[int, int]]:
    """The (address, word) writes that put `bank` in the shadow design, ready for `COMMIT`."""
    places = windows(parameters)
    return [
        write
        for name, words in design_image(parameters, bank).items()
        for write in enumerate(words, places[name].address)
    ]


def _limits(parameters: CoreParameters, bank: Bank) -> list[int]:
    limits = [0] * (Limit.OFFSETS + parameters.directions)
    limits[Limit.LOWER], limits[Limit.UPPER] = bank.lower, bank.upper
    limits[Limit.CAP], limits[Limit.CEILING] = bank.cap, bank.ceiling
    limits[Limit.DIRECTIONS], limits[Limit.ADAPTS] = bank.directions, bank.adaptation is not None
    limits[Limit.OFFSETS : Limit.OFFSETS + bank.directions] = bank.offsets.tolist()
    shifts = range(0, limit_words(parameters) * WORD_BITS, WORD_BITS)
    return [(int(limit) >> shift) % 2**WORD_BITS for limit in limits for shift in shifts]


def _adaptation(parameters: CoreParameters, bank: Bank) -> dict[str, list[int]]:
    numbers = np.zeros(ADAPTATION_WORDS, np.int64)
    background = np.zeros(parameters.background_words, np.int64)
    if bank.adaptation:
        for entry in Adapt:
            values = np.atleast_1d(getattr(bank.adaptation, entry.name.lower()))
            numbers[entry : entry + len(values)] = values
        given = bank.adaptation.background.reshape(bank.antennas if bank.steers else 1, -1)
        background.reshape(len(given), -1)[:, : given.shape[1]] = given
    return {
        "adaptation": numbers.tolist(),
        "background": (background % 2**parameters.background_bits).tolist(),
    }


def _groups(parameters: CoreParameters, bank: Bank) -> tuple[list[int], NDArray[np.int64]]:
    members, starts, weights = bank.pair_groups
    # Grouping may have negated the most negative weight, which then no longer fits.
    turn = np.where(weights.max(axis=0) == 2 ** (parameters.weight_bits - 1), -1, 1)
    terms = np.zeros((parameters.comparators, parameters.comparators), np.int64)
    for group in range(weights.shape[1]):
        first, second, sign = members[starts[group] : starts[group + 1]].T
        opens = np.arange(len(sign)) == 0
        terms[first, second] = 1 | (sign != turn[group]) << 1 | opens << 2 | group << 3
    return terms[np.triu_indices(parameters.comparators, 1)].tolist(), weights * turn
