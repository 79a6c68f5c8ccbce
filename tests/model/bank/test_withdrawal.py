"""A blind bank withdraws an alarm that shows no added source, and keeps every other."""

from copy import deepcopy
from functools import cache
from itertools import product

import numpy as np
import pytest

from bitrush_model.bank.detector import Detector
from bitrush_model.bits import Signs
from bitrush_model.design.modes import make_design
from bitrush_model.scenario import Scenario


class Site:
    """Gaussian samples under a strong sky, and a detector that is quick to learn and to judge."""

    def __init__(self, antennas):
        self.rng = np.random.default_rng(antennas)
        scenario = Scenario(
            sensors=antennas, mode="blind", follow=True, snr1_db=-14, standing_limit_db=-4
        )
        self.detector = Detector(make_design(scenario).bank)
        self.adaptation = self.detector.bank.adaptation
        self.sky = np.hstack([np.eye(antennas), *(self.source(-14) for _ in range(8))])

    def source(self, snr_db):
        phases = self.rng.random((self.detector.bank.antennas, 1))
        return 10 ** (snr_db / 20) * np.exp(2j * np.pi * phases)

    def hear(self, blocks, *mixings, envelope=1):
        """Each column of `mixings` carries a noise of its own. The last one has the `envelope`."""
        mixing = np.hstack(mixings).astype(np.complex64)
        shape = mixing.shape[1], 2 * blocks * self.detector.bank.block
        waves = self.rng.standard_normal(shape, np.float32).view(np.complex64)
        waves[-1] *= np.resize(envelope, waves.shape[1])
        inputs = mixing @ waves
        return self.detector.feed(Signs.pack(np.vstack([inputs.real, inputs.imag]) >= 0))

    def learn(self, *mixings):
        """That takes longer than `ready`, as blocks in which the statistic rises do not count."""
        assert self.detector.learning
        assert self.hear(self.adaptation.ready * 5 // 4, *mixings) == []
        assert not self.detector.learning


@cache
def _settled(antennas):
    site = Site(antennas)
    site.learn(site.sky)
    return site


def settled(antennas):
    return deepcopy(_settled(antennas))


def outcomes(verdicts):
    return ["WITHDRAWN" if verdict.withdrawn else verdict.outcome.name for verdict in verdicts]


def lost_channel(sky):
    lost = sky.copy()
    lost[0, 1:] = 0
    return lost


FAULTS = {
    "sky lost": lambda sky: np.eye(len(sky)),
    "phase step": lambda sky: sky * np.exp(1j * (np.arange(len(sky)) % 2))[:, None],
    "channels rotated": lambda sky: np.roll(sky, 3, axis=0),
    "channel lost": lost_channel,
}


def assert_withdraws_and_recovers(site, sky):
    lock = site.adaptation.lock
    verdicts = site.hear(3 * lock, sky)
    assert outcomes(verdicts) == ["ALARM", "WITHDRAWN"]
    alarm, withdrawal = verdicts
    assert 2 * lock <= withdrawal.blocks - alarm.blocks <= 2 * lock + 16
    site.learn(sky)
    assert outcomes(site.hear(lock // 2, sky, site.source(-6))) == ["ALARM"]
    assert outcomes(site.hear(lock, sky)) == ["CLEAR"]


# One lost channel of eight is too small a change to keep this design's alarm on until it is judged.
@pytest.mark.parametrize(
    ("fault", "antennas"), [pair for pair in product(FAULTS, [4, 8]) if pair != ("channel lost", 8)]
)
def test_a_fault_is_withdrawn_and_hides_no_jammer(fault, antennas):
    site = settled(antennas)
    assert_withdraws_and_recovers(site, FAULTS[fault](site.sky))


def test_a_source_that_leaves_is_withdrawn_and_hides_no_jammer():
    site = Site(5)
    site.learn(site.sky, site.source(-9))
    assert_withdraws_and_recovers(site, site.sky)


@pytest.mark.parametrize("antennas", [4, 8])
@pytest.mark.parametrize("snr_db", [-12, 0, 30])
@pytest.mark.parametrize("envelope", [1, [4] + [0] * 15], ids=["steady", "pulsed"])
def test_an_added_source_keeps_its_alarm(envelope, snr_db, antennas):
    site = settled(antennas)
    # Comparators saturate on a pulse, so it must be stronger to be seen at all.
    source = site.source(snr_db if envelope == 1 else snr_db + 12)
    verdicts = site.hear(3 * site.adaptation.lock, site.sky, source, envelope=envelope)
    assert outcomes(verdicts) == ["ALARM"]


@pytest.mark.parametrize("snr_db", [-12, 0, 30])
def test_two_sources_that_start_at_once_keep_their_alarm_with_eight_antennas(snr_db):
    site = settled(8)
    sources = site.source(snr_db), site.source(snr_db)
    assert outcomes(site.hear(3 * site.adaptation.lock, site.sky, *sources)) == ["ALARM"]


def test_three_antennas_cannot_tell_and_keep_the_alarm():
    site = settled(3)
    verdicts = site.hear(3 * site.adaptation.lock, FAULTS["phase step"](site.sky))
    assert outcomes(verdicts) == ["ALARM"]
