"""Run a design on a board, through noise, resets and unplugged cables."""

import math
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress

import numpy as np

from bitrush.device.driver import Device
from bitrush.device.link import BoardReset
from bitrush.device.narrator import Narrator
from bitrush.device.port import LinkDown, Port
from bitrush.units import show_time
from bitrush_hdl.link.source import tone_for
from bitrush_hdl.registers import Command, Status
from bitrush_model.blind import BlindMonitor
from bitrush_model.design import Design
from bitrush_model.designer import reblock
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Event, Summary, Timebase, Timed
from bitrush_model.frames import FRAME, Frames
from bitrush_model.health import HealthMonitor
from bitrush_model.sampling import RATE_TOLERANCE
from bitrush_model.signs import Signs

_POLL_S = 2e-3
_RETRY_S = 0.25
# Between two readings of the counts, where they only serve the health checks.
_CHECK_S = 0.1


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
    if design.bank and design.bank.block != core.block:
        warnings.warn(
            f"The board works in blocks of {core.block} snapshots, not {design.bank.block}, so "
            "the design was recalibrated",
            InputWarning,
            stacklevel=2,
        )
        design = reblock(design, core.block)
    if design.bank:
        core.check(design.bank)
    return design


def _frame_monitor(design: Design, timebase: Timebase) -> HealthMonitor | BlindMonitor:
    scenario, background = design.scenario, design.background
    if design.bank:
        return HealthMonitor(scenario.sensors, timebase, background)
    return BlindMonitor(scenario, background, timebase)


def _warm_up(design: Design) -> None:
    """Have the monitor's loops compiled before a board runs, whose queue would not last so long."""
    noise = np.random.default_rng(0).random((2 * design.scenario.sensors, FRAME)) < 0.5
    timebase = Timebase(design.scenario.sample_rate_hz)
    _frame_monitor(design, timebase).feed(Frames.of(Signs.pack(noise)))


def _sample(event: Event) -> int:
    assert isinstance(event, Timed)
    return event.sample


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
        self._counted: deque[Event] = deque()
        if not port.paced:
            _warm_up(design)
        self._attach(None)

    def _attach(self, after: Narrator | None) -> None:
        """Set the board up. After a reset, its time goes on from where the host's clock has got."""
        device = Device(self._port)
        self._design = design = _fitted(self._design, device)
        device.restart()
        if design.bank:
            device.load(design.bank, at_once=True)
        device.set_source(tone_for(design.bank), self._test_source)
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
        self._narrator = Narrator(design, device.core.block, timebase, now_s)
        self._frames = _frame_monitor(design, timebase)
        self._block_s = device.core.block * decimation / rate_hz
        self._capturing, self._frame_began_s = False, now_s

    def _samples(self) -> int:
        snapshots = self._narrator.blocks * self._device.core.block
        return self._earlier_samples + snapshots * self._device.sampling.decimation

    @property
    def summary(self) -> Summary:
        """Of what the board has sampled so far."""
        samples = self._port.samples_in_all() or self._samples()
        return Summary(samples, samples // self._device.sampling.decimation)

    def events(self, duration_s: float | None = None) -> Iterator[Event]:
        """Events until the samples end or the time is up, without the summary."""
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

    def release(self) -> None:
        """Leave the board watching its antennas."""
        if self._test_source:
            with suppress(InputError):
                self._device.set_source(tone_for(self._design.bank), False)

    def _frame_blocks(self) -> int:
        """A recording gets the frames of `detect`. A live board's last as long as reading takes."""
        if self._design.bank is None or self._port.paced:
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
        stalled = self._narrator.stalled
        self._port.wait(_POLL_S if stalled else min(most, 1) * self._block_s)
        self._frame_began_s = self._port.now_s()

    def _read_counts(self) -> None:
        if self._capturing and (frame := self._device.frame()) is not None:
            self._capturing = False
            if self._design.bank is None:
                self._counted += self._narrator.gaps(frame)
            self._counted += self._frames.feed(frame)

    def _collect(self) -> Iterator[Event]:
        """Verdicts and the counts' events, in time order. A flood is cut at one queue's worth."""
        room = self._device.queue_length
        while True:
            news = self._device.poll(verdicts=self._design.bank is not None)
            self._heard_s = self._port.now_s()
            for event in self._narrator.tell(news, self._heard_s):
                while self._counted and _sample(self._counted[0]) <= _sample(event):
                    yield self._counted.popleft()
                yield event
            room -= len(news.verdicts)
            if news.drained or room < 0:
                break
        while self._counted:
            yield self._counted.popleft()
        if Status.OVERRUN in news.status:
            self._device.command(Command.CLEAR_OVERRUN)

    def _recover(
        self, error: InputError, going: Callable[[], bool]
    ) -> Generator[Event, None, bool]:
        """Wait for the board to come back, and return whether it did."""
        narrator, heard_s = self._narrator, self._heard_s
        reset = isinstance(error, BoardReset)
        if not reset:
            yield narrator.health("link_lost", f"{str(error)[0].lower()}{str(error)[1:]}")
        while True:
            try:
                if reset:
                    self._attach(narrator)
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
            yield self._narrator.health("board_reset", detail)
        else:
            yield narrator.health("recovered", f"the link is back after {gap}; the board ran on")
        return True
