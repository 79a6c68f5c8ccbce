"""Snapshots that take any design through its verdicts quickly, and the model's events for them."""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush.ip.coefficients import memory_file
from bitrush_hdl.axi.events import event_words
from bitrush_hdl.link.source import tone_for
from bitrush_hdl.registers import WORD_BITS
from bitrush_hdl.verdicts import Started
from bitrush_model.bank import Bank, Verdict
from bitrush_model.bank.detector import Detector
from bitrush_model.bits import Sampling, Signs
from bitrush_verification.stimuli import Positive

_POOL, _CHOSEN = 4096, 256
_ROUNDS = 3
_MAX_SNAPSHOTS = 2**14  # on the way to one verdict
_MAX_INCIDENT = 2**16
# Blocks after which a bank that learns its background sees a strong source.
_LEARNED = 64


class Vectors(NamedTuple):
    positive: Positive
    events: list[Verdict | Started]
    sampling: Sampling = Sampling()

    def samples(self) -> Positive:
        """Beats that the sampling makes `positive` of, with noise in those that it passes over."""
        sampling, (i, q) = self.sampling, np.split(self.positive, 2)
        shape = (sampling.pins(len(i)), i.shape[1], sampling.decimation)
        beats = np.random.default_rng(0).random(shape) < 0.5
        beats[: len(i), :, 0] = i
        beats[-len(i) :, :, sampling.delay * sampling.real_if] = q ^ sampling.negates_q
        return beats.reshape(len(beats), -1)

    def files(self) -> dict[str, str]:
        """The text of each file, by the ending of its name."""
        words = [word for event in self.events for word in event_words(event)]
        samples = self.samples()
        beats = 2 ** np.arange(len(samples), dtype=object) @ samples
        return {
            "_bench_samples.mem": memory_file(beats, len(samples)),
            "_bench_events.mem": memory_file(words, WORD_BITS),
        }


def _incident(bank: Bank, rng: np.random.Generator) -> Vectors:
    """Noise until the bank can see, a strong source until its alarm, and noise until the clear."""
    assert bank.adaptation is not None
    detector, blocks = Detector(bank), list[Positive]()
    events: list[Verdict | Started] = [Started(1)]
    pattern = np.array([tone_for(bank).pattern >> n & 1 for n in range(2 * bank.antennas)], bool)
    lead = _LEARNED if bank.adaptation.follows and bank.adaptation.known == 1 else 1
    while len(events) < 3 and len(blocks) * bank.block < _MAX_INCIDENT:
        positive = rng.random((2 * bank.antennas, bank.block)) < 0.5
        if len(blocks) >= lead and len(events) == 1:
            positive[:, ::2] = pattern[:, None] ^ positive[0, ::2]
        blocks.append(positive)
        events += detector.feed(Signs.pack(positive))
    return Vectors(np.hstack(blocks), events)


def vectors_for(bank: Bank) -> Vectors:
    """Drive a statistic up to a verdict and down to the next, a scan's in several directions.

    A simulated source would need thousands of snapshots for each, so these are the random
    snapshots that the weights rate highest or lowest.
    """
    rng = np.random.default_rng(0)
    if bank.adaptation:
        return _incident(bank, rng)
    pool = rng.random((2 * bank.antennas, _POOL)) < 0.5
    first, second = np.triu_indices(len(pool), 1)
    agreements = pool[first] == pool[second]

    @cache
    def ranked(direction: int) -> NDArray[np.intp]:
        return np.argsort(np.einsum("p,pn->n", bank.weights[direction], agreements), stable=True)

    detector, blocks = Detector(bank), []
    events: list[Verdict | Started] = [Started(1)]
    statistics: list[NDArray[np.int64]] = []
    for target, rising in product(np.linspace(0, bank.directions - 1, _ROUNDS), (True, False)):
        for _ in range(_MAX_SNAPSHOTS // bank.block):
            if rising:
                chosen = ranked(int(target))[-_CHOSEN:]
            else:
                chosen = ranked(int(statistics[-1].argmax()))[:_CHOSEN]
            blocks.append(pool[:, rng.choice(chosen, bank.block)])
            if verdicts := detector.feed(Signs.pack(blocks[-1]), statistics.append):
                events += verdicts
                break
        else:
            break
    return Vectors(np.hstack(blocks), events)
