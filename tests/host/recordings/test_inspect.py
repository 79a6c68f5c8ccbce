import numpy as np
import pytest

from bitrush.api.inspect import inspect
from bitrush.recordings import open_recording


def gaussian(antennas, samples):
    parts = np.random.default_rng(7).normal(size=(2, antennas, samples))
    return parts[0] + 1j * parts[1]


def test_the_real_tart_recording_has_its_published_counts_and_episodes(bitrush, recordings):
    facts = bitrush("inspect", recordings / "mg-tana-raw.hdf", "--counts", "--json").json
    assert (facts["antennas"], facts["samples"]) == (24, 1_048_576)
    assert (facts["sample_rate_hz"], facts["carrier_hz"]) == (16.368e6, 1575.42e6)
    counts = facts["agreements"]
    assert (facts["positives"][0], counts[0][1], counts[6][15]) == (516_488, 478_601, 555_515)
    found = [(event["antenna"], event["time_s"] * 1e3) for event in facts["health"]]
    for antenna, ms in [*((1, t) for t in (8.1, 19.8, 32.9, 43.4, 52.8)), (2, 49.4), (22, 26.4)]:
        assert any(a == antenna and abs(t - ms) < 1 for a, t in found)


@pytest.mark.parametrize(("antennas", "real"), [(1, True), (1, False), (3, True), (3, False)])
@pytest.mark.parametrize("length", [5, 9001])
def test_counts_are_of_every_sample_as_stored(bitrush, save, noise, antennas, real, length):
    samples = noise(antennas, length, real)
    save.sigmf(samples, "ri8" if real else "ci8")
    signs = (samples if real else np.vstack([samples.real, samples.imag])) >= 0
    facts = bitrush("inspect", "x", "--counts", "--json").json
    assert facts["agreements"] == (signs[:, None] == signs).sum(axis=2).tolist()
    assert (facts["positives"], facts["samples"]) == (signs.sum(axis=1).tolist(), length)
    text = bitrush("inspect", "x", "--counts")
    assert text.out.split()[-1] == str(length) and not text.err
    assert ("too short to judge" in text.out) == (length == 5)


def test_a_stuck_antenna_is_listed_under_its_number_in_the_file(bitrush, save):
    samples = gaussian(6, 20_000)
    samples[4] = 1 + 1j
    save.sigmf(samples, "cf32_le")
    run = bitrush("inspect", "x", "--antennas", "2-5", "--plot", "x.svg")
    assert "antenna 4 stuck" in run.out and not run.err
    assert "Spectrum of the signs" in (save.folder / "x.svg").read_text()
    assert "no faults found" in bitrush("inspect", "x", "--antennas", "0-3").out


def test_spectra_and_correlations_show_a_tone_on_two_antennas(save):
    length = 100_000
    samples = gaussian(3, length)
    samples[:2] += 0.5 * np.outer([1, 1j], np.exp(-2j * np.pi * 0.125 * np.arange(length)))
    found = inspect(open_recording(**save.sigmf(samples, "cf32_le", rate=1e6)))
    assert found.frequencies_hz[found.spectra[0].argmax()] == -125e3
    assert np.abs(found.spectra[2] - 1).max() < 5 / np.sqrt(length // 256)
    # The arcsine law for a weak source: 2/π of its share of the power.
    expected = [2 / np.pi * 0.25 / 2.25, 0]
    assert found.correlations[0, 1:] == pytest.approx(expected, abs=5 / np.sqrt(length))


def test_spectra_cover_the_whole_of_a_long_recording(save, monkeypatch):
    monkeypatch.setattr("bitrush.recordings.inspection._SEGMENTS", 16)
    monkeypatch.setattr("bitrush.recordings.recording._CHUNK", 1)
    monkeypatch.setattr("bitrush.recordings.interleaved._PIECE_BYTES", 1000)
    turns = np.arange(256 * 200) * np.repeat([0.25, -0.25], 256 * 100)
    samples = np.exp(2j * np.pi * (turns + 0.125))[None]
    found = inspect(open_recording(**save.sigmf(samples, "cf32_le")))
    # One segment more or less in either half, of at least 16.
    assert found.spectra[0, 64] / found.spectra[0, 192] == pytest.approx(1, abs=1 / 8)
