"""Open the sinks that the user asked for, and hand each update to them. None can hold it up."""

import time
from contextlib import ExitStack
from datetime import UTC, datetime
from logging import LogRecord
from threading import Event as Flag
from threading import Thread
from typing import TYPE_CHECKING, Any, Protocol, Self

from bitrush.recordings import Recording
from bitrush.station.captures import CaptureSink
from bitrush.station.log import Log
from bitrush.station.outputs import Outputs
from bitrush.station.queued import QueuedSink, is_essential
from bitrush.station.status import Record, Status
from bitrush.station.thinning import DecisionBudget
from bitrush.station.update import Update
from bitrush.station.wall_clock import WallClock, iso
from bitrush.support import require
from bitrush.support.messages import messages_to
from bitrush_model.events import Decision, Event, Summary, Undecided

if TYPE_CHECKING:
    from bitrush.station.broker import Broker

HEARTBEAT_S = 10.0
# How often the state is looked at while no update comes.
_TICK_S = 0.1
_QUEUED_EVENTS = 1 << 15


class Lossy(Protocol):
    @property
    def dropped(self) -> int: ...

    @property
    def failure(self) -> object:
        """Why it cannot write at present, or None."""


class Station:
    """Leaving its context, however that happens, ends the watch in every sink.

    `began` is the time of a recording's sample 0, if that is known.
    """

    def __init__(
        self, outputs: Outputs, recording: Recording, live: bool, began: datetime | None
    ) -> None:
        self._clock = WallClock(live, began)
        first_s = recording.first_sample / recording.sample_rate_hz
        self.status = Status(recording.name, recording.antenna_numbers, first_s, self._clock)
        self.sinks: dict[str, Lossy] = {}
        self.url: str | None = None
        self._log: QueuedSink[Record] | None = None
        self._broker: Broker | None = None
        self._captures: CaptureSink | None = None
        self._budget = DecisionBudget()
        with ExitStack() as stack:
            self._open(outputs, recording, stack)
            self._start_ticking(stack)
            self._stack = stack.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: Any, error: BaseException | None, __: Any) -> None:
        failed = isinstance(error, Exception)
        self.status.end(None, str(error) if failed else None)
        if self._log and failed:
            self._log.put(self._heartbeat(), essential=True)
        self._stack.close()

    def _open(self, outputs: Outputs, recording: Recording, stack: ExitStack) -> None:
        if outputs.serve is not None or outputs.mqtt is not None:
            require("station", "--mqtt" if outputs.serve is None else "--serve")
        if outputs.serve is not None:
            from bitrush.station.server import Server

            server = Server(outputs.serve, self.whole)
            stack.callback(server.close)
            self.url = server.url
            stack.enter_context(messages_to(self._notice))
        if outputs.log is not None:
            self._log = self.sinks["log"] = QueuedSink(
                Log(outputs.log).write, _QUEUED_EVENTS, "log"
            )
            stack.callback(self._log.close)
        if outputs.captures is not None:
            self._captures = CaptureSink(outputs.captures, recording, self._clock)
            self.sinks["captures"] = self._captures.queue
            stack.callback(self._captures.queue.close)
        if outputs.mqtt is not None:
            from bitrush.station.broker import Broker

            self._broker = self.sinks["mqtt"] = Broker(outputs.mqtt, self._heartbeat)
            stack.callback(self._broker.close)

    def _notice(self, record: LogRecord) -> None:
        self.status.notice(record.getMessage(), datetime.now(UTC))

    def take(self, update: Update) -> None:
        self.status.take(update)
        for event in update.events:
            hypothesis = event.hypothesis if isinstance(event, Decision) else None
            if not isinstance(event, Decision | Undecided) or self._budget.keeps(hypothesis):
                self._send(event)
        if self._captures:
            self._captures.take(update)
        if self._broker and any(event.name in ("alarm", "clear") for event in update.events):
            self._broker.publish_state()

    def end(self, summary: Summary) -> None:
        self.status.end(summary)
        if self._log and self._budget.omitted:
            self._log.put(self._heartbeat())
        self._send(summary)

    def _send(self, event: Event) -> None:
        record = event.to_dict() | {"utc": iso(self._clock.of(event))}
        if self._log:
            self._log.put(record, is_essential(record))
        if self._broker:
            self._broker.publish(record)

    def whole(self) -> Record:
        """What `/state.json` holds."""
        return self.status.whole() | self._losses()

    def _heartbeat(self) -> Record:
        sample, time_s, _ = self._clock.position
        return {
            "event": "heartbeat",
            "sample": sample,
            "time_s": time_s,
            **self.status.brief(),
            **self._losses(),
            "decisions_omitted": self._budget.omitted,
            "utc": iso(datetime.now(UTC)),
        }

    def _losses(self) -> Record:
        sinks = list(self.sinks.items())
        return {
            "dropped": {name: sink.dropped for name, sink in sinks},
            "failing": [name for name, sink in sinks if sink.failure],
        }

    def _start_ticking(self, stack: ExitStack) -> None:
        closed = Flag()
        ticker = Thread(target=self._tick, args=(closed,), daemon=True)
        ticker.start()
        stack.callback(ticker.join)
        stack.callback(closed.set)

    def _tick(self, closed: Flag) -> None:
        """The state changes by itself when the run stands still, so a thread looks at it."""
        beaten_s, published = time.monotonic(), self.status.brief()
        while not closed.wait(_TICK_S):
            brief, beats = self.status.brief(), time.monotonic() - beaten_s >= HEARTBEAT_S
            if beats:
                beaten_s = time.monotonic()
            if self._log and beats:
                self._log.put(self._heartbeat())
            if self._broker and (beats or brief != published):
                self._broker.publish_state()
            published = brief
