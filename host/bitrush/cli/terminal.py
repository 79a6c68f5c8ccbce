"""Show a run's events, without letting a reader that has stopped hold up a live one."""

import os
import sys
import time
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TextIO

from bitrush.api.watch import Watch
from bitrush.cli.reports.sources import SourceTable
from bitrush.cli.reports.text import event_line
from bitrush.station.outlet import GRACE_S, Outlet
from bitrush.support.progress import print_result
from bitrush_model.events import Event, Health, Summary

_QUEUED_EVENTS, _QUEUED_WARNINGS = 1 << 16, 64


def _write(stream: TextIO, lines: list[str]) -> None:
    """Past Python's buffer, whose lock a stalled thread would still hold as the program ends."""
    # A progress bar may stand on the line.
    text = "\r\x1b[K" * (stream.isatty() and os.name == "posix") + "".join(f"{x}\n" for x in lines)
    try:
        number, octets = stream.fileno(), text.encode(stream.encoding, "replace")
    except (OSError, ValueError):
        stream.write(text)
        return
    while octets:
        octets = octets[os.write(number, octets) :]


class Terminal:
    """For a `live` run, lines wait in bounded queues. Otherwise the run waits for the reader."""

    def __init__(self, as_json: bool, live: bool) -> None:
        self._as_json, self._table = as_json, SourceTable()
        self._events: Outlet[Event | str] | None = None
        self._warnings: Outlet[str] | None = None
        self._only_consumer = True
        if live:
            self._events = Outlet(self._write_events, _QUEUED_EVENTS)
            self._warnings = Outlet(self._write_warnings, _QUEUED_WARNINGS)
        # Flushing each line would take a third of the time, so it is for terminals only.
        self._print = print_result if sys.stderr.isatty() else print

    def _write_events(self, items: list[Event | str], lost: int) -> None:
        if lost:
            times = getattr(items[0], "sample", 0), getattr(items[0], "time_s", 0.0)
            detail = f"{lost} events before this one were not read in time"
            items = [Health(*times, None, "events_dropped", detail), *items]
        _write(sys.stdout, [self._line(item) for item in items])

    def _write_warnings(self, lines: list[str], lost: int) -> None:
        _write(sys.stderr, [f"bitrush: {lost} warnings were not read in time"] * (lost > 0) + lines)

    def _line(self, item: Event | str) -> str:
        return item if isinstance(item, str) else event_line(item, self._as_json)

    def say(self, text: str) -> None:
        if self._warnings:
            self._warnings.put(f"bitrush: {text}")
        else:
            print(f"bitrush: {text}", file=sys.stderr, flush=True)

    def _show(self, event: Event) -> None:
        items: list[Event | str] = [event]
        if not self._as_json:
            self._table.add(event)
            items = [*self._table.lines(), event] if isinstance(event, Summary) else items
        for item in items:
            if not self._events:
                self._print(self._line(item))
            elif isinstance(self._events.failure, BrokenPipeError) and self._only_consumer:
                raise self._events.failure
            else:
                self._events.put(item)

    @contextmanager
    def showing(self, watch: Watch) -> Iterator[None]:
        """Open the watch. If it has a page, that stays up after the block, until Ctrl-C."""
        patience_s: float | None = GRACE_S

        def warning(message: Warning | str, *_: Any, **__: Any) -> None:
            self.say(f"warning: {message}")

        with ExitStack() as stack:
            if (events := self._events) and self._warnings:
                stack.callback(self._warnings.close)
                stack.callback(lambda: events.close(patience_s))
                warnings.showwarning = warning
            stack.enter_context(watch.opened())
            if station := watch.station:
                self._only_consumer = False
                station.outlets |= {"output": self._events} if self._events else {}
                if station.url:
                    self.say(f"the page is at {station.url}")
            yield
            if station and station.url:
                sys.stdout.flush()
                with suppress(KeyboardInterrupt):
                    self.say("the run has ended, and the page shows its result until Ctrl-C")
                    while True:
                        time.sleep(1)
            else:
                patience_s = None
        if self._events and self._events.failure and self._only_consumer:
            raise self._events.failure

    def show(
        self, events: Generator[Event, None, None], keep: Callable[[Event], object] | None = None
    ) -> None:
        """All of them, and after Ctrl-C the summary if the run has one to give."""
        try:
            for event in events:
                self._show(event)
                if keep:
                    keep(event)
        except KeyboardInterrupt as interrupt:
            # It may have come while the run itself was waiting for this loop.
            event = events.throw(interrupt)
            self._show(event)
            if keep:
                keep(event)
            raise
        finally:
            events.close()
