"""Tell every consumer of a watch, and let none of them hold it up."""

import time
import warnings
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from threading import Event as Flag
from threading import Thread
from typing import Any, NamedTuple

from bitrush.recordings import Recording
from bitrush.recordings.stored import warn
from bitrush.station.captures import CaptureFolder, write_capture
from bitrush.station.log import Log
from bitrush.station.outlet import Outlet
from bitrush.station.state import Record, State
from bitrush.support import PathLike, require
from bitrush_model.bits.recent import Capture
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.events import Alarm, Decision, Event, Health, Progress, SourceStart, Undecided

HEARTBEAT_S = 10.0
_TICK_S = 0.1
# A test decides up to 64,000 times a second. After a first burst, one a second is kept of those
# that repeat the one before, and ten times as many of those that do not.
_BURST, _EACH_S, _CHANGE_COST = 10_000, 1.0, 0.1
_QUEUED_EVENTS, _QUEUED_CAPTURES = 1 << 15, 8


class Consumers(NamedTuple):
    """The keyword arguments that `detect` and `monitor` share."""

    log: PathLike | None = None
    serve: str | int | None = None
    mqtt: str | None = None
    captures: PathLike | None = None


def _iso(moment: datetime) -> str:
    return moment.isoformat(timespec="milliseconds")


class Station:
    """`began` is the time of a recording's sample 0. Without it, times follow the host's clock."""

    def __init__(
        self,
        consumers: Consumers,
        recording: Recording,
        context: SourceContext,
        snapshot_rate_hz: float,
        began: datetime | None,
    ) -> None:
        self._recording, self._context, self._rate_hz = recording, context, snapshot_rate_hz
        self._live, self._zero = began is None, began or datetime.now(UTC)
        self.state = State(
            recording.name,
            recording.antenna_numbers,
            recording.first_sample / recording.sample_rate_hz,
        )
        self.satellites: Callable[[], list[Record]] = list
        self.outlets: dict[str, Any] = {}  # anything that counts what it has `dropped`
        self.url: str | None = None
        self._progress, self._published = Progress(0, 0.0), self.state.brief()
        self._budget, self._omitted, self._hypothesis = float(_BURST), 0, None
        self._onsets: deque[Capture | None] = deque()
        self._uncaptured = False
        self._closed = Flag()
        with ExitStack() as stack:
            self._open(consumers, stack)
            self._stack = stack.pop_all()

    def _open(self, consumers: Consumers, stack: ExitStack) -> None:
        if consumers.serve is not None or consumers.mqtt is not None:
            require("station", "--mqtt" if consumers.serve is None else "--serve")
        if consumers.serve is not None:
            from bitrush.station.server import Server

            server = Server(consumers.serve, self._whole)
            stack.callback(server.close)
            self.url = server.url
            self._show_warnings_too(stack)
        if consumers.log is not None:
            self._add_outlet(stack, "log", Log(consumers.log).write, _QUEUED_EVENTS)
        if consumers.captures is not None:
            self._folder = CaptureFolder(consumers.captures)
            self._add_outlet(stack, "captures", self._keep, _QUEUED_CAPTURES)
            self._context.listeners.append(lambda heard: self._onsets.append(heard.capture))
        if consumers.mqtt is not None:
            from bitrush.station.broker import Broker

            self.outlets["mqtt"] = broker = Broker(consumers.mqtt, self._heartbeat)
            stack.callback(broker.close)
        ticker = Thread(target=self._tick, daemon=True)
        ticker.start()
        stack.callback(ticker.join)
        stack.callback(self._closed.set)

    def _add_outlet(self, stack: ExitStack, name: str, write: Callable, size: int) -> None:
        def failed(error: OSError) -> None:
            warn(f"Cannot write the {name}, which is losing events: {error.strerror or error}")

        self.outlets[name] = outlet = Outlet(write, size, failed)
        stack.callback(outlet.close)

    def _show_warnings_too(self, stack: ExitStack) -> None:
        """A warning may say that the design's assumptions fail, which the page must not hide."""
        show = warnings.showwarning

        def both(message: Warning | str, *more: Any, **named: Any) -> None:
            self.state.notice(str(message), _iso(datetime.now(UTC)))
            show(message, *more, **named)

        warnings.showwarning = both
        stack.callback(setattr, warnings, "showwarning", show)

    def close(self) -> None:
        self._stack.close()

    def progress(self, progress: Progress) -> None:
        self._progress = progress
        if self._live and "link_lost" not in progress.faults:
            self._zero = datetime.now(UTC) - timedelta(seconds=progress.time_s)
        self.state.progress(progress)

    def _when(self, event: Event) -> datetime:
        """The board's time stands still in an outage, so news of the instrument are of now."""
        own = self._zero + timedelta(seconds=getattr(event, "time_s", self._progress.time_s))
        instrument = isinstance(event, Health) and event.antenna is None
        now = datetime.now(UTC)
        return own if not self._live else now if instrument else min(own, now)

    def tell(self, event: Event) -> None:
        record = event.to_dict() | {"utc": _iso(self._when(event))}
        self.state.tell(event, record)
        if not isinstance(event, Decision | Undecided):
            self._send(record)
            self._publish_changes()
        elif self._is_kept(record.get("hypothesis")):
            self._send(record)
        self._uncaptured |= isinstance(event, Alarm)
        if isinstance(event, SourceStart) and self._onsets:
            capture = self._onsets.popleft()
            if self._uncaptured and capture and capture.signs.length:
                self._uncaptured = False
                onset = self._when(event) - timedelta(seconds=event.time_s - event.onset_s)
                self.outlets["captures"].put((capture, onset, event))

    def _is_kept(self, hypothesis: Any) -> bool:
        cost = 1 if hypothesis == self._hypothesis else _CHANGE_COST
        # Repeats leave a reserve for the changes.
        if kept := self._budget >= (cost if cost < 1 else _BURST / 100):
            self._budget, self._hypothesis = self._budget - cost, hypothesis
        self._omitted += not kept
        return kept

    def _send(self, record: Record) -> None:
        if self._omitted and record["event"] == "summary":
            self._send(self._heartbeat())
        if "log" in self.outlets:
            self.outlets["log"].put(record)
        if "mqtt" in self.outlets and record["event"] != "heartbeat":
            self.outlets["mqtt"].publish(record)

    def _keep(self, captures: list[tuple[Capture, datetime, SourceStart]], lost: int) -> None:
        recording = self._recording
        for capture, onset, event in captures:
            write_capture(
                self._folder.place_for(capture, onset),
                capture,
                self._rate_hz,
                recording.carrier_hz,
                self._context.carrier_hz,
                onset,
                f"Source {event.id} ({event.kind}), which came on at {event.onset_s:.6f} s",
                recording.positions_m,
            )
        if lost:
            warn(f"The captures of {lost} incidents could not be written")

    def _heartbeat(self) -> Record:
        progress = self._progress
        times = {"sample": progress.sample, "time_s": progress.time_s}
        counts = {"dropped": self._dropped(), "decisions_omitted": self._omitted}
        utc = _iso(datetime.now(UTC))
        return {"event": "heartbeat", **times, **self.state.brief(), **counts, "utc": utc}

    def _dropped(self) -> dict[str, int]:
        return {name: outlet.dropped for name, outlet in list(self.outlets.items())}

    def _whole(self) -> Record:
        return self.state.whole() | {"satellites": self.satellites(), "dropped": self._dropped()}

    def _publish_changes(self, anyway: bool = False) -> None:
        if "mqtt" in self.outlets and ((brief := self.state.brief()) != self._published or anyway):
            self._published = brief
            self.outlets["mqtt"].publish_state()

    def _tick(self) -> None:
        beaten = time.monotonic()
        while not self._closed.wait(_TICK_S):
            self._budget = min(self._budget + _TICK_S / _EACH_S, _BURST)
            if beat := time.monotonic() - beaten >= HEARTBEAT_S:
                beaten = time.monotonic()
                self._send(self._heartbeat())
            self._publish_changes(beat)
