"""A recording, read once at a scenario's snapshot rate."""

from collections.abc import Iterator

from bitrush.output import PathLike
from bitrush.progress import with_progress
from bitrush.recordings import Recording, open_recording
from bitrush_model.errors import InputError
from bitrush_model.events import Summary, Timebase
from bitrush_model.sampling import Sampling
from bitrush_model.scenario import Scenario
from bitrush_model.signs import Signs


def as_recording(recording: Recording | PathLike) -> Recording:
    return recording if isinstance(recording, Recording) else open_recording(recording)


class SnapshotReader:
    """Refuses a recording whose antennas or rate do not fit the scenario."""

    def __init__(self, recording: Recording, scenario: Scenario) -> None:
        if recording.antennas != scenario.sensors:
            raise InputError(
                f"The design is for {scenario.sensors} antennas, "
                f"and {recording.name} has {recording.antennas}"
            )
        rate_hz = recording.sample_rate_hz
        self.sampling = Sampling.between(rate_hz, scenario.sample_rate_hz, recording.real)
        self.timebase = Timebase(rate_hz, self.sampling.decimation, recording.first_sample)
        self._recording, self._samples = recording, 0

    def samples(self) -> Iterator[Signs]:
        for chunk in with_progress(self._recording.chunks(), "reading", self._recording.samples):
            self._samples += chunk.length
            yield chunk

    def snapshots(self) -> Iterator[Signs]:
        return self.sampling.snapshots(self.samples())

    @property
    def summary(self) -> Summary:
        """Of what has been read so far."""
        return Summary(self._samples, self._samples // self.sampling.decimation)
