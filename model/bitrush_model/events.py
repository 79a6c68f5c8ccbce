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
class SourceStart(Timed):
    """An emitter is on the air. It gets the same `id` whenever it comes back.

    `snr_db` is its mean power in the band, or if it is `saturated`, a lower bound of that. `kind`
    is `tone`, `sweep`, `pulses`, `noise`, `spoofer` or `unknown`.
    """

    name = "source"
    id: int
    onset_s: float
    snr_db: float
    saturated: bool
    kind: str
    angle_deg: float | None = None
    elevation_deg: float | None = None
    offset_hz: float | None = None  # of a tone, from the carrier
    period_s: float | None = None
    duty: float | None = None
    detail: str | None = None  # why it has no bearing, where one was asked for


@dataclass(frozen=True)
class SourceEnd(Timed):
    """That emitter was last heard at `end_s`."""

    name = "source_end"
    id: int
    end_s: float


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
class Progress:
    """No event, but a sign of life: how far a run has got, and why it is not watching, if so.

    `faults` are `learning`, or the `kind` of the health event that told of each.
    """

    sample: int
    time_s: float
    faults: tuple[str, ...] = ()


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

    def snapshots(self, sample: float) -> float:
        """The inverse of `at`."""
        return (sample - self.first_sample) / self.decimation

    @property
    def snapshot_rate_hz(self) -> float:
        return self.sample_rate_hz / self.decimation
