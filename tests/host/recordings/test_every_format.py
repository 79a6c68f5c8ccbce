import functools

import numpy as np
import pytest

from bitrush import InputError
from bitrush.files.design_file import save_design
from bitrush.recordings import interleaved, open_recording, recording
from bitrush.recordings.formats import tart
from bitrush_model.bank.detector import Detector
from bitrush_model.bits import Signs
from bitrush_model.design.modes import make_design
from bitrush_model.events import Timebase
from bitrush_model.scenario import Scenario

FLAGS = {"format": "--format", "sample_rate_hz": "--sample-rate", "channels": "--channels"}


@functools.cache
def signal_and_decisions():
    """Noise, then a source; and the decisions on its signs, taken without any file."""
    scenario = Scenario(sensors=8, snr0_db=-20, snr1_db=-10, method="paper")
    design = make_design(scenario)
    normal = np.random.default_rng(5).normal(size=(2, 9, 6000))
    waves = normal[0] + 1j * normal[1]
    source = 0.5 * np.outer(scenario.steering(15, 0), waves[8] * (np.arange(6000) > 3000))
    x = waves[:8] + source
    samples = np.sign(x.real) * (1 + 2 * (abs(x.real) > 1)) + 1j * np.sign(x.imag)
    verdicts = Detector(design.bank).feed(Signs.pack(np.vstack([x.real, x.imag]) >= 0))
    return design, samples, verdicts


def at_quarter_rate(samples):
    """Re(x exp(jπn/2)), with each x held for four samples."""
    turns = np.resize([1, 1j, -1, -1j], 4 * samples.shape[1])
    return (np.repeat(samples, 4, axis=1) * turns).real


def test_one_signal_gives_the_same_events_in_every_format(any_format, bitrush):
    real, write = any_format
    design, samples, verdicts = signal_and_decisions()
    saved = write(at_quarter_rate(samples) if real else samples)
    save_design(design, "design.json")
    paths = np.atleast_1d(saved.pop("paths"))
    flags = [word for key, value in saved.items() for word in (FLAGS[key], value)]

    run = bitrush("detect", *paths, *flags, "--design", "design.json", "--json")

    *decisions, summary = run.events
    decimation = 4 if real else 1
    timebase = Timebase(2.046e6 * decimation, decimation)
    assert decisions == [design.event(verdict, timebase).to_dict() for verdict in verdicts]
    assert {decision["hypothesis"] for decision in decisions} == {0, 1}
    assert (summary["snapshots"], run.err) == (6000, "")


def test_any_antennas_and_times_in_any_pieces(any_format, noise, holds, monkeypatch):
    real, write = any_format
    samples = noise(8, 1400, real)
    saved = write(samples)
    whole = open_recording(**saved)
    assert (whole.antennas, whole.samples, whole.real) == (8, 1400, real)
    assert holds(whole, samples) and holds(whole, samples)

    random = np.random.default_rng(2)
    for _ in range(8):
        monkeypatch.setattr(interleaved, "_PIECE_BYTES", int(random.integers(1, 3000)))
        monkeypatch.setattr(tart, "_PIECE", int(random.integers(50, 900)))
        monkeypatch.setattr(recording, "_CHUNK", int(random.integers(1, 900)))
        antennas = random.permutation(8)[: random.integers(1, 9)]
        start, stop = np.sort(random.choice(1401, 2, replace=False))
        times = {"start_s": start, "duration_s": stop - start}
        times = {key: count / whole.sample_rate_hz for key, count in times.items()}
        part = open_recording(**saved, antennas=antennas, **times)
        assert (part.first_sample, part.samples) == (start, stop - start)
        assert holds(part, samples[antennas, start:stop])


@pytest.mark.filterwarnings("ignore::bitrush.InputWarning")
def test_a_damaged_file_is_refused_or_read_to_its_stated_length(any_format, noise):
    real, write = any_format
    saved = write(noise(8, 96, real))
    files = open_recording(**saved).paths
    random = np.random.default_rng(3)
    refused = 0
    for trial in range(40):
        file = files[trial % len(files)]
        intact = file.read_bytes()
        damaged = np.frombuffer(intact, np.uint8).copy()
        # HDF5's own parser is not ours to test with scrambled bytes.
        if trial % 3 and file.suffix != ".hdf":
            damaged[random.integers(min(len(intact), 250), size=2)] = random.integers(256, size=2)
        else:
            damaged = damaged[: random.integers(len(intact)) if trial else 0]
        damaged.tofile(file)
        try:
            opened = open_recording(**saved)
            assert sum(chunk.length for chunk in opened.chunks()) == opened.samples
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        file.write_bytes(intact)
    assert refused
