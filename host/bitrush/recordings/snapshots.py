"""A recording, read once at a scenario's snapshot rate."""

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from bitrush.recordings import Recording, open_recording
from bitrush.support import PathLike, show_time
from bitrush.support.progress import with_progress
from bitrush_model.bank import MIN_ANTENNAS
from bitrush_model.bits import FRAME, Frames, Sampling, Signs
from bitrush_model.bits.frames import frames_of
from bitrush_model.errors import InputError
from bitrush_model.events import Summary, Timebase
from bitrush_model.scenario import Scenario

if TYPE_CHECKING:
    from bitrush_model.learning.background_estimate import Survey


def as_recording(recording: Recording | PathLike) -> Recording:
    return recording if isinstance(recording, Recording) else open_recording(recording)


def natural_rate_hz(recording: Recording) -> float:
    """The snapshot rate for a recording that comes without a design.

    It uses every complex sample, or every period of a real one's carrier. With every other period,
    a real site's correlations were seen to depend on the sample at which a stretch begins.
    """
    return recording.sample_rate_hz / (4 if recording.real else 1)


def blind_scenario(recording: Recording, **fields: Any) -> Scenario:
    """The blind scenario for a recording, with those `fields` that are not None."""
    if recording.antennas < MIN_ANTENNAS:
        raise InputError(f"{recording.name} gives one antenna, and an array needs at least two")
    given = {name: value for name, value in fields.items() if value is not None}
    rate_hz = natural_rate_hz(recording)
    known: dict[str, Any] = {"sensors": recording.antennas, "sample_rate_hz": rate_hz}
    return Scenario(mode="blind", follow=True, **known | given)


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
        self._samples = 0
        self._unread = self._read(recording)
        self._ahead: deque[Signs] = deque()

    def _read(self, recording: Recording) -> Iterator[Signs]:
        for chunk in with_progress(recording.chunks(), "reading", recording.samples):
            self._samples += chunk.length
            yield chunk

    def samples(self) -> Iterator[Signs]:
        while self._ahead:
            yield self._ahead.popleft()
        yield from self._unread

    def survey(self, most: int) -> "Survey":
        """Look at up to `most` frames from the start. `samples` still gives them."""
        from bitrush_model.learning.background_estimate import LEAST_FRAMES, Survey

        while self.summary.snapshots < most * FRAME and (chunk := next(self._unread, None)):
            self._ahead.append(chunk)
        if self.summary.snapshots < LEAST_FRAMES * FRAME:
            period_s = self.timebase.decimation / self.timebase.sample_rate_hz
            raise InputError(
                f"The stretch of {show_time(self.summary.snapshots * period_s)} is too short to "
                f"learn from: it takes at least {show_time(LEAST_FRAMES * FRAME * period_s)}"
            )
        frames = Frames.joined(list(frames_of(self.sampling.snapshots(self._ahead))))
        return Survey.of(frames[:most], self.timebase)

    @property
    def summary(self) -> Summary:
        """Of what has been read so far."""
        return Summary(self._samples, self._samples // self.sampling.decimation)
