"""Run a design on a board, through noise, resets and unplugged cables."""

import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress

import numpy as np

from bitrush.device.driver import Device
from bitrush.device.instrument_health import InstrumentHealth
from bitrush.device.link import BoardReset
from bitrush.device.port import LinkDown, Port
from bitrush.support import show_time
from bitrush_hdl.link.source import tone_for
from bitrush_hdl.parameters import CoreParameters
from bitrush_hdl.registers import Command, Status
from bitrush_hdl.verdicts import Started
from bitrush_model.bank import Verdict
from bitrush_model.bits import FRAME, RATE_TOLERANCE, Frames, Signs
from bitrush_model.design import Design
from bitrush_model.design.modes import reblock
from bitrush_model.detection.interpreter import interpreter_for
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Alarm, Clear, Event, Health, Summary, Timebase

_POLL_S = 2e-3
_RETRY_S = 0.25
# Between two readings of the counts, where they only serve the health checks.
_CHECK_S = 0.1
# With narrower accumulators a frame ends before the one before it has been read.
_BLIND_COUNT_BITS = 16


def _on_host_alone(design: Design, core: CoreParameters) -> bool:
    """Whether a blind design must do with the counts of a bitstream that cannot run it."""
    if not design.bank.steers or core.steers:
        return False
    if design.scenario.follow and design.background is None:
        core.check(design.bank)
    if core.count_bits < _BLIND_COUNT_BITS:
        raise InputError(
            f"The board is built for {core.mode} mode, and its accumulators of {core.count_bits} "
            "bits are too narrow to judge a blind design on the host; build it from this design"
        )
    return True


def _fitted(design: Design, device: Device) -> Design:
    """The design as this board can run it."""
    scenario, core = design.scenario, device.core
    if core.antennas != scenario.sensors:
        raise InputError(
            f"The board is built for {core.antennas} antennas, the design for {scenario.sensors}"
        )
    # The board states whole hertz.
    wanted_hz = scenario.sample_rate_hz * device.sampling.decimation
    if not math.isclose(device.sample_rate_hz, wanted_hz, rel_tol=RATE_TOLERANCE, abs_tol=1):
        raise InputError(
            f"The board is built for {device.sample_rate_hz / device.sampling.decimation:.10g} "
            f"snapshots a second, the design for {scenario.sample_rate_hz:.10g}"
        )
    if _on_host_alone(design, core):
        warnings.warn(
            f"The board is built for {core.mode} mode, so the host alone judges this blind design, "
            "and the alarm pin does not show it; build the board from this design",
            InputWarning,
            stacklevel=2,
        )
        return design
    if design.bank.block != core.block:
        warnings.warn(
            f"The board works in blocks of {core.block} snapshots, not {design.bank.block}, so "
            "the design was recalibrated",
            InputWarning,
            stacklevel=2,
        )
        design = reblock(design, core.block)
    core.check(design.bank)
    return design


def _warm_up(design: Design) -> None:
    """Have the monitor's loops compiled before a board runs, whose queue would not last so long."""
    noise = np.random.default_rng(0).random((2 * design.scenario.sensors, FRAME)) < 0.5
    interpreter = interpreter_for(design, Timebase(design.scenario.sample_rate_hz))
    interpreter.count(Frames.of(Signs.pack(noise)))
    list(interpreter.tell([], math.inf))


class Session:
    """Load `design` and follow the board. `sample_rate_hz` overrides the rate that it states."""

    def __init__(
        self,
        port: Port,
        design: Design,
        *,
        test_source: bool = False,
        sample_rate_hz: float | None = None,
    ) -> None:
        self._port, self._design, self._test_source = port, design, test_source
        self._sample_rate_hz = sample_rate_hz
        self._earlier_samples = 0
        self._gaps: list[Health] = []
        self._alarmed = False
        if not port.paced:
            _warm_up(design)
        self._attach(None)

    def _attach(self, after: InstrumentHealth | None) -> None:
        """Set the board up. After a reset, its time goes on from where the host's clock has got."""
        device = Device(self._port)
        self._design = design = _fitted(self._design, device)
        device.restart()
        self._bank = None if _on_host_alone(design, device.core) else design.bank
        if self._bank:
            device.load(self._bank, at_once=True)
        device.set_source(tone_for(self._bank), self._test_source)
        device.restart()

        now_s, first_sample = self._port.now_s(), 0
        decimation = device.sampling.decimation
        rate_hz = self._sample_rate_hz or design.scenario.sample_rate_hz * decimation
        if after:
            self._earlier_samples = self._samples()
            first_sample = after.timebase.at(after.blocks * self._device.core.block)[0]
            first_sample += round((now_s - self._heard_s) * rate_hz)
        timebase = Timebase(rate_hz, decimation, first_sample)
        self._device: Device = device
        self._heard_s: float = now_s
        self._instrument = InstrumentHealth(
            device.core.block, timebase, now_s, self._bank is not None
        )
        self._interpreter = interpreter_for(design, timebase)
        self._block_s = device.core.block * decimation / rate_hz
        self._capturing, self._frame_began_s = False, now_s

    def _samples(self) -> int:
        snapshots = self._instrument.blocks * self._device.core.block
        return self._earlier_samples + snapshots * self._device.sampling.decimation

    @property
    def summary(self) -> Summary:
        """Of what the board has sampled so far."""
        samples = self._port.samples_in_all() or self._samples()
        return Summary(samples, samples // self._device.sampling.decimation)

    def events(self, duration_s: float | None = None) -> Iterator[Event]:
        """Events until the samples end or the time is up, without the summary."""
        for event in self._events(duration_s):
            self._alarmed = isinstance(event, Alarm) or (
                self._alarmed and not isinstance(event, Clear)
            )
            yield event

    def _events(self, duration_s: float | None) -> Iterator[Event]:
        stop_s = math.inf if duration_s is None else self._port.now_s() + duration_s

        def going() -> bool:
            return self._port.samples_in_all() is None and self._port.now_s() < stop_s

        finished = False
        while not finished:
            try:
                if not (finished := not going()):
                    self._advance()
                self._read_counts()
                yield from self._collect()
            except (LinkDown, BoardReset) as error:
                finished = not (yield from self._recover(error, going))
        yield from self._interpreter.tell([], math.inf)

    def release(self) -> None:
        """Leave the board watching its antennas."""
        if self._test_source:
            with suppress(InputError):
                self._device.set_source(tone_for(self._bank), False)

    def _frame_blocks(self) -> int:
        """A recording gets the frames of `detect`. A live board's last as long as reading takes."""
        if self._design.bank.adaptation or self._port.paced:
            return max(FRAME // self._device.core.block, 1)
        return max(round(_CHECK_S / self._block_s), 1)

    def _advance(self) -> None:
        """Let the board sample, and ask for the counts when their frame has one block to go."""
        # A block brings at most one verdict, so a paced board's queue cannot fill.
        most = self._device.queue_length - 1 if self._port.paced else _POLL_S / self._block_s
        if not self._capturing:
            passed = round((self._port.now_s() - self._frame_began_s) / self._block_s)
            left = max(self._frame_blocks() - 1 - passed, 0)
            self._port.wait(min(left, most) * self._block_s)
            if left >= most:
                return
            self._device.command(Command.CAPTURE)
            self._capturing = True
        stalled = self._instrument.stalled
        self._port.wait(_POLL_S if stalled else min(most, 1) * self._block_s)
        self._frame_began_s = self._port.now_s()

    def _read_counts(self) -> None:
        if self._capturing and (frame := self._device.frame()) is not None:
            self._capturing = False
            if self._design.bank.adaptation:
                self._gaps += self._instrument.gaps(frame)
            self._interpreter.count(frame)

    def _collect(self) -> Iterator[Event]:
        """Verdicts and the counts' events, in time order. A flood is cut at one queue's worth."""
        room = self._device.queue_length
        while True:
            reply = self._device.poll(verdicts=self._bank is not None)
            self._heard_s = self._port.now_s()
            for report in self._instrument.tell(reply, self._heard_s):
                yield from self._interpret(report)
            room -= len(reply.verdicts)
            if reply.drained or room < 0:
                break
        if reply.drained:
            # The verdict of the latest block may still be on its way.
            decided = (self._instrument.blocks - 1) * self._device.core.block
            yield from self._interpreter.tell([], decided)
        while self._gaps:
            yield from self._interpret(self._gaps.pop(0))
        if Status.OVERRUN in reply.status:
            self._device.command(Command.CLEAR_OVERRUN)

    def _interpret(self, report: Health | Verdict | Started) -> Iterator[Event]:
        timebase, block = self._instrument.timebase, self._device.core.block
        if isinstance(report, Verdict):
            yield from self._interpreter.tell([report], report.blocks * block)
        elif isinstance(report, Health):
            # No further frame may come, so nothing earlier can wait for one.
            yield from self._interpreter.flush(report.sample)
            yield report
        elif report.blocks > 1 and self._design.bank.adaptation:
            # The test source was switched, and the design has started again.
            moment = timebase.at(report.blocks * block)
            yield from self._interpreter.flush(moment[0])
            yield from [Clear(*moment)] * self._alarmed
            self._interpreter = interpreter_for(self._design, timebase)

    def _recover(
        self, error: InputError, going: Callable[[], bool]
    ) -> Generator[Event, None, bool]:
        """Wait for the board to come back, and return whether it did."""
        instrument, heard_s = self._instrument, self._heard_s
        reset = isinstance(error, BoardReset)
        yield from self._interpreter.flush(math.inf)
        if not reset:
            yield instrument.health("link_lost", f"{str(error)[0].lower()}{str(error)[1:]}")
        while True:
            try:
                if reset:
                    self._attach(instrument)
                else:
                    self._device.poll(verdicts=False)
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
        if reset:
            detail = f"the design is loaded again; about {gap} and any events in it were missed"
            yield self._instrument.health("board_reset", detail)
        else:
            yield instrument.health("recovered", f"the link is back after {gap}; the board ran on")
        return True
