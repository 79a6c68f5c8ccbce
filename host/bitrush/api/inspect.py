"""`inspect`: what a recording holds."""

from bitrush.recordings import Recording
from bitrush.recordings.inspection import Counts, Inspection, Spectra
from bitrush.recordings.snapshots import as_recording, natural_rate_hz
from bitrush.support import PathLike
from bitrush.support.progress import with_progress
from bitrush_model.bits import FRAME, Sampling
from bitrush_model.events import Timebase
from bitrush_model.health.monitor import health_events


def inspect(recording: Recording | PathLike) -> Inspection:
    """Read a recording once, and describe its channels' bias, spectra, correlations and faults.

    Args:
        recording: A `Recording`, or a path that `open_recording` needs no help with.
    """
    recording = as_recording(recording)
    antennas, rate_hz = recording.antennas, recording.sample_rate_hz
    sampling = Sampling.between(rate_hz, natural_rate_hz(recording), recording.real)
    timebase = Timebase(rate_hz, sampling.decimation, recording.first_sample)
    stored, spectra = Counts(antennas * (1 if recording.real else 2)), Spectra(recording.real)
    sampled = Counts(2 * antennas) if recording.real else stored

    chunks = with_progress(recording.chunks(), "reading", recording.samples)
    snapshots = stored.of(spectra.of(chunks))
    if recording.real:
        snapshots = sampled.of(sampling.snapshots(snapshots))
    health = tuple(map(recording.renumber, health_events(snapshots, timebase)))

    return Inspection(
        recording,
        stored.length,
        stored.positives,
        stored.agreements,
        sampled.correlations(),
        *spectra.power(antennas, rate_hz),
        health,
        sampled.length >= FRAME,
    )
