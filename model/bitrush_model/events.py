"""What a detector tells its user."""

from dataclasses import dataclass
from typing import Any, ClassVar


@dataclass(frozen=True)
class Event:
    """Anything that a run reports. `name` is the `event` key of its JSON form."""

    name: ClassVar[str]

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, without the fields that do not apply."""
        fields = {key: value for key, value in vars(self).items() if value is not None}
        return {"event": self.name, **fields}


@dataclass(frozen=True)
class Timed(Event):
    """An event raised after `sample` input samples per channel, `time_s` into the recording."""

    sample: int
    time_s: float


@dataclass(frozen=True)
class Decision(Timed):
    """A test of `snapshots` snapshots chose hypothesis 0 or 1."""

    name = "decision"
    hypothesis: int
    snapshots: int


@dataclass(frozen=True)
class Undecided(Timed):
    """A test reached its cap between the thresholds."""

    name = "undecided"
    snapshots: int


@dataclass(frozen=True)
class Alarm(Timed):
    """A source has appeared. `antennas` are those that take part, where the detector can tell."""

    name = "alarm"
    snr_db: float
    onset_s: float | None = None
    angle_deg: float | None = None
    elevation_deg: float | None = None
    antennas: tuple[int, ...] | None = None
    detail: str | None = None  # why it has no bearing, where one was asked for


@dataclass(frozen=True)
class Clear(Timed):
    """The source has gone."""

    name = "clear"


@dataclass(frozen=True)
class Health(Timed):
    """A fault of one antenna, or of the whole instrument where `antenna` is None."""

    name = "health"
    antenna: int | None
    kind: str
    detail: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return {**super().to_dict(), "antenna": self.antenna}


@dataclass(frozen=True)
class Summary(Event):
    """The last event of a run: how much was read."""

    name = "summary"
    samples: int
    snapshots: int


@dataclass(frozen=True)
class Timebase:
    """Where snapshots lie in a recording."""

    sample_rate_hz: float
    decimation: int = 1
    first_sample: int = 0

    def at(self, snapshots: int) -> tuple[int, float]:
        """An event's `sample` and `time_s` after that many snapshots."""
        sample = self.first_sample + snapshots * self.decimation
        return sample, sample / self.sample_rate_hz
