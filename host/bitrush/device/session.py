"""Run a design on a board, through noise, resets and unplugged cables."""

import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bitrush.device.driver import Device, PollReply
from bitrush.device.fitting import fitted, on_host_alone, unlearned
from bitrush.device.instrument_health import InstrumentHealth, Report, earlier_alarms
from bitrush.device.link import BoardReset
from bitrush.device.port import LinkDown, Port
from bitrush.device.ring_reader import SLICE
from bitrush.support import show_time
from bitrush_hdl.link.source import tone_for
from bitrush_hdl.registers import Command, Status
from bitrush_hdl.verdicts import Started
from bitrush_model.bits import FRAME, Frames, Signs
from bitrush_model.design import Design
from bitrush_model.detection.interpreter import interpreter_for
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Health, Progress, Summary, Timebase, Timed

_POLL_S = 2e-3
_RETRY_S = 0.25
# Between two readings of the counts, where they only serve the health checks.
_CHECK_S = 0.1
# A capture is waited for this long, beside four times what it takes on the line.
_PATIENCE_S = 1.0
# A sample clock that is too fast slips again at once, so restarts keep this far apart.
_RESTART_S = 10.0
# An exchange that takes longer was held back by the USB bridge.
_SLOW_EXCHANGE_S = 0.01


class _Slipped(InputError):
    """The board has lost count of its samples, which only a new session mends."""


def _warm_up(design: Design) -> None:
    """Have the monitor's loops compiled before a board runs, whose queue would not last so long."""
    noise = np.random.default_rng(0).random((2 * design.scenario.sensors, FRAME)) < 0.5
    interpreter = interpreter_for(design, Timebase(design.scenario.sample_rate_hz))
    interpreter.count(Frames.of(Signs.pack(noise)))
    list(interpreter.tell([], math.inf))


class Session:
    """Load `design` and follow the board. `sample_rate_hz` overrides the rate that it states.

    `context` gets the board's captures, and `on_progress` is called after each poll.
    """

    def __init__(
        self,
        port: Port,
        design: Design,
        *,
        test_source: bool = False,
        sample_rate_hz: float | None = None,
        context: SourceContext | None = None,
        on_progress: Callable[[Progress], object] = lambda _: None,
    ) -> None:
        self._port, self._test_source, self._sample_rate_hz = port, test_source, sample_rate_hz
        self._context, self._on_progress = context or SourceContext(), on_progress
        self._earlier_samples = self._told_sample = self._frame_offset = 0
        self._reply: PollReply | None = None  # that has been taken from the board, and not told
        if not port.paced:
            _warm_up(design)
        self.device = device = Device(port)
        self._design = design = fitted(design, device)
        self._host_alone = on_host_alone(design, device.core)
        self._notes = earlier_alarms(device, design.scenario.sample_rate_hz)
        if design.bank.scans and not port.paced and device.exchange_s > _SLOW_EXCHANGE_S:
            warnings.warn(
                f"The board takes {show_time(device.exchange_s)} to answer, which delays the "
                "host's events; set the USB serial driver's latency timer to 1 ms",
                InputWarning,
                stacklevel=2,
            )
        self._start(device, None)

    def _start(self, device: Device, after: InstrumentHealth | None) -> None:
        """Set the board up. After a reset, its time goes on from where the host's clock has got."""
        design, decimation = self._design, device.sampling.decimation
        device.restart()
        self._bank = None if self._host_alone else design.bank
        if self._bank:
            device.load(self._bank, at_once=True)
        device.set_source(tone_for(self._bank), self._test_source)
        device.restart()

        now_s, first_sample = self._port.now_s(), 0
        rate_hz = self._sample_rate_hz or design.scenario.sample_rate_hz * decimation
        if after:
            self._earlier_samples = self._samples()
            first_sample = after.now[0] + round((now_s - self._heard_s) * rate_hz)
        timebase = Timebase(rate_hz, decimation, first_sample)
        self.device = device
        self._heard_s: float = now_s
        self._instrument = InstrumentHealth(device.core.block, timebase, now_s, self._bank)
        self._block_s = device.core.block * decimation / rate_hz
        self._capturing, self._frame_began_s, self._started_s = False, now_s, now_s
        context, ring = self._context, device.ring
        context.carrier_hz = ring.carrier_hz
        context.patience_s = _PATIENCE_S + 4 * ring.reading_s if ring.size else 0
        if after and self._host_alone:
            # The background is the host's, and outlasts the board's reset.
            self._frame_offset += round(after.timebase.snapshots(first_sample))
        else:
            context.restart()
            self._interpreter = interpreter_for(design, timebase, context=context)

    def _samples(self) -> int:
        snapshots = self._instrument.blocks * self.device.core.block
        return self._earlier_samples + snapshots * self.device.sampling.decimation

    @property
    def summary(self) -> Summary:
        """Of what the board has sampled so far."""
        samples = self._port.samples_in_all() or self._samples()
        return Summary(samples, samples // self.device.sampling.decimation)

    def events(self, duration_s: float | None = None) -> Iterator[Timed]:
        """Events until the samples end or the time is up, without the summary."""
        for event in self._events(duration_s):
            # What the counts show may only be complete after a later event of the instrument.
            if event.sample < self._told_sample:
                time_s = self._told_sample / self._instrument.timebase.sample_rate_hz
                event = replace(event, sample=self._told_sample, time_s=time_s)
            self._told_sample = event.sample
            yield event

    def _events(self, duration_s: float | None) -> Iterator[Timed]:
        stop_s = math.inf if duration_s is None else self._port.now_s() + duration_s

        def going() -> bool:
            return self._port.samples_in_all() is None and self._port.now_s() < stop_s

        finished = False
        while not finished:
            try:
                if not (finished := not going()):
                    self._advance()
                yield from self._collect()
            except (LinkDown, BoardReset, _Slipped) as error:
                finished = not (yield from self._recover(error, going))
        yield from self._interpreter.tell([], math.inf)
        yield from self._instrument.untold_gaps()

    def release(self) -> None:
        """Leave the board watching its antennas."""
        if self._test_source:
            with suppress(InputError):
                self.device.set_source(tone_for(self._bank), False)

    def _frame_blocks(self) -> int:
        """A recording gets the frames of `detect`. A live board's last as long as reading takes."""
        if self._design.bank.scans or self._port.paced:
            return max(FRAME // self.device.core.block, 1)
        return max(round(_CHECK_S / self._block_s), 1)

    def _advance(self) -> None:
        """Let the board sample, and ask for the counts when their frame has one block to go."""
        # A block brings at most one verdict, so a paced board's queue cannot fill.
        most = self.device.queue_length - 1 if self._port.paced else _POLL_S / self._block_s
        if not self._capturing:
            passed = round((self._port.now_s() - self._frame_began_s) / self._block_s)
            left = max(self._frame_blocks() - 1 - passed, 0)
            self._port.wait(min(left, most) * self._block_s)
            if left >= most:
                return
            self.device.command(Command.CAPTURE)
            self._capturing = True
        stalled = self._instrument.stalled
        self._port.wait(_POLL_S if stalled else min(most, 1) * self._block_s)
        self._frame_began_s = self._port.now_s()

    def _collect(self) -> Iterator[Timed]:
        """Verdicts and the counts' events, in time order. A flood is cut at one queue's worth."""
        room, drained = self.device.queue_length, False
        while not drained and room >= 0:
            self._reply = reply = self.device.poll(verdicts=self._bank is not None)
            self._heard_s = self._port.now_s()
            if self._capturing and Status.CAPTURING not in reply.status:
                self._count(self.device.frame())
            yield from self._tell_reply()
            room, drained = room - len(reply.verdicts), reply.drained
        now = self._instrument.blocks * self.device.core.block
        if self._design.bank.scans and self.device.ring.size:
            self._serve_ring(reply, now)
        if drained:
            # The verdict of the latest block may still be on its way.
            yield from self._interpreter.tell([], self._frame_offset + now - self.device.core.block)
        while self._notes:
            yield from self._interpret(self._notes.pop(0))
        self._on_progress(Progress(*self._instrument.now, self._instrument.faults(reply)))
        if Status.OVERRUN in reply.status:
            self.device.command(Command.CLEAR_OVERRUN)
        if Status.SLIPPED in reply.status and self._heard_s - self._started_s > _RESTART_S:
            raise _Slipped

    def _count(self, frame: Frames) -> None:
        self._capturing = False
        self._notes += self._instrument.gaps(frame)
        self._interpreter.count(replace(frame, ends=frame.ends + self._frame_offset))

    def _serve_ring(self, reply: PollReply, now: int) -> None:
        ring, offset = self.device.ring, self._frame_offset
        wanted, most = self._context.wants(offset + now), ring.words if self._port.paced else SLICE
        capture = ring.serve(reply.frozen, now, wanted, Status.ALARM in reply.status, most)
        if capture and not reply.source_on:
            self._context.add(capture._replace(start=capture.start + offset))

    def _tell_reply(self) -> Iterator[Timed]:
        reply, self._reply = self._reply, None
        for report in self._instrument.tell(reply, self._heard_s) if reply else ():
            yield from self._interpret(report)

    def _interpret(self, report: Report) -> Iterator[Timed]:
        timebase, block = self._instrument.timebase, self.device.core.block
        if isinstance(report, Health):
            # No further frame may come, so nothing earlier can wait for one.
            yield from self._interpreter.flush(report.sample)
            yield report
        elif not isinstance(report, Started):
            yield from self._interpreter.tell([report], report.blocks * block)
        elif report.blocks > 1 and self._design.bank.adaptation:
            # The test source was switched, and the board learns its background again.
            yield from self._interpreter.abandon(timebase.at(report.blocks * block)[0])
            design = self._design
            design = replace(design, background=None) if design.scenario.follow else design
            self._interpreter = interpreter_for(design, timebase, context=self._context)

    def _recover(
        self, error: InputError, going: Callable[[], bool]
    ) -> Generator[Timed, None, bool]:
        """Wait for the board to come back, and return whether it did."""
        yield from self._tell_reply()
        instrument, heard_s = self._instrument, self._heard_s
        reset = not isinstance(error, LinkDown)
        yield from self._interpreter.flush(math.inf)
        if not reset:
            yield instrument.health("link_lost", f"{str(error)[0].lower()}{str(error)[1:]}")
        while True:
            self._on_progress(Progress(*instrument.now, ("link_lost",)))
            try:
                if reset:
                    ended = self._start_again()
                else:
                    self.device.poll(verdicts=False)
                break
            except BoardReset:
                if not reset:
                    reset = True
                    continue
            except LinkDown:
                pass
            if not going():
                return False
            self._port.wait(_RETRY_S)
        gap = show_time(self._port.now_s() - heard_s)
        if not reset:
            yield instrument.health("recovered", f"the link is back after {gap}; the board ran on")
            return True
        yield from ended
        cause = "it had lost count of its samples, so " * isinstance(error, _Slipped)
        detail = f"{cause}the design is loaded again; about {gap} and any events in it were missed"
        yield self._instrument.health("board_reset", detail)
        return True

    def _start_again(self) -> list[Timed]:
        """The last events of the session that is over."""
        device, instrument, interpreter = Device(self._port), self._instrument, self._interpreter
        self._design = fitted(self._design, device)
        was_alone, self._host_alone = self._host_alone, on_host_alone(self._design, device.core)
        if was_alone != self._host_alone:
            raise InputError("The board has come back with a bitstream for another mode")
        if not self._host_alone:
            self._design = unlearned(self._design, device.core)
        self._start(device, instrument)
        ended = [] if self._host_alone else interpreter.abandon(instrument.now[0])
        return [*ended, *instrument.untold_gaps()]
