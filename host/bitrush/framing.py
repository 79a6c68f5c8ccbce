"""A recording as frames of pair counts."""

from collections.abc import Iterator
from typing import Any

from bitrush.recordings import Recording
from bitrush.snapshots import SnapshotReader
from bitrush.units import show_time
from bitrush_model.bank import MIN_ANTENNAS
from bitrush_model.errors import InputError
from bitrush_model.frames import FRAME, Frames, frames_of
from bitrush_model.scenario import Scenario
from bitrush_model.survey import LEAST_FRAMES, Survey


def natural_rate_hz(recording: Recording) -> float:
    """The snapshot rate for a recording that comes without a design.

    It uses every complex sample, or every period of a real one's carrier. With every other period,
    a real site's correlations were seen to depend on the sample at which a stretch begins.
    """
    return recording.sample_rate_hz / (4 if recording.real else 1)


class FrameReader(SnapshotReader):
    """One pass over a recording's frames, with a look ahead for learning."""

    def __init__(self, recording: Recording, scenario: Scenario) -> None:
        super().__init__(recording, scenario)
        self._frames = frames_of(self.snapshots())
        self._ahead: list[Frames] = []

    def __iter__(self) -> Iterator[Frames]:
        while self._ahead:
            yield self._ahead.pop(0)
        yield from self._frames

    def survey(self, most: int) -> Survey:
        """Look at up to `most` frames from the start. Iteration still gives every frame."""
        count = 0
        while count < most and (frames := next(self._frames, None)) is not None:
            self._ahead.append(frames)
            count += len(frames)
        if count < LEAST_FRAMES:
            period_s = self.timebase.decimation / self.timebase.sample_rate_hz
            raise InputError(
                f"The stretch of {show_time(self.summary.snapshots * period_s)} is too short to "
                f"learn from: it takes at least {show_time(LEAST_FRAMES * FRAME * period_s)}"
            )
        self._ahead = [Frames.joined(self._ahead)]
        return Survey.of(self._ahead[0][:most], self.timebase)


def blind_scenario(recording: Recording, **fields: Any) -> Scenario:
    """The blind scenario for a recording, with those `fields` that are not None."""
    if recording.antennas < MIN_ANTENNAS:
        raise InputError(f"{recording.name} gives one antenna, and an array needs at least two")
    given = {name: value for name, value in fields.items() if value is not None}
    known: dict[str, Any] = {
        "sensors": recording.antennas,
        "sample_rate_hz": natural_rate_hz(recording),
    }
    return Scenario(mode="blind", **known | given)
