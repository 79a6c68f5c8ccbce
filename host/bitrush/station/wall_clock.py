"""The time in UTC at which each sample was on the air."""

from datetime import UTC, datetime, timedelta

from bitrush.inputs.protocol import Position
from bitrush_model.events import Event, Health


def iso(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds")


class WallClock:
    """A `live` run follows the host's clock. A recording's starts when it `began`, or now."""

    def __init__(self, live: bool, began: datetime | None) -> None:
        self.live = live
        self._zero = began or datetime.now(UTC)
        self.position = Position(0, 0.0)

    def set(self, position: Position) -> None:
        self.position = position
        if self.live:
            self._zero = datetime.now(UTC) - timedelta(seconds=position.time_s + position.age_s)

    def at(self, time_s: float) -> datetime:
        moment = self._zero + timedelta(seconds=time_s)
        return min(moment, datetime.now(UTC)) if self.live else moment

    def now(self) -> datetime:
        """For a recording, the time of the latest sample."""
        return datetime.now(UTC) if self.live else self.at(self.position.time_s)

    def of(self, event: Event) -> datetime:
        """Samples stand still in an outage, so a live instrument's own faults are of now."""
        if self.live and isinstance(event, Health) and event.antenna is None:
            return self.now()
        time_s = getattr(event, "time_s", None)
        return self.now() if time_s is None else self.at(time_s)
