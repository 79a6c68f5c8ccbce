"""From verdicts and counts to events, whether they come from a recording or from a board."""

import math
from bisect import insort
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import Outcome, Verdict
from bitrush_model.bits import FRAME, Frames
from bitrush_model.design import Design
from bitrush_model.detection.incidents import Incidents
from bitrush_model.detection.roll_call import RollCall
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.events import Alarm, Clear, Health, Timebase, Timed
from bitrush_model.health.monitor import HealthMonitor
from bitrush_model.scenario.standing_limit import standing_level
from bitrush_model.second_stage.monitor import SecondStage
from bitrush_model.sources.tracks import Site

# After an incident this long the sky has moved, so the second stage learns it again once the
# gateware has cleared. If only the second stage saw it, it waits longer.
_STALE_S, _STALE_ALONE_S = 0.2, 0.75
# Delays for which the second stage leaves an alarm to a scan.
_GRACE_DELAYS = 10
_LOST = "its report was lost, so the level is only the design's"
_OTHER_PHASES = "no bearing: the scan is for other phases, so see its source"
_sample_of = attrgetter("sample")


class PinLevel(NamedTuple):
    """What a board's alarm pin shows, after verdicts were lost. It stands in for the last one."""

    outcome: Outcome
    blocks: int


class Interpreter:
    """Tell a bank's verdicts, with the channels' health and the sources between them."""

    def __init__(self, design: Design, timebase: Timebase, context: SourceContext | None) -> None:
        self._design, self._timebase, self._context = design, timebase, context
        self._roll_call = RollCall(design, timebase, context) if context else None
        self._health = HealthMonitor(
            design.scenario.sensors, timebase, design.background, design.inflation
        )
        self._waiting: deque[Timed] = deque()

    def count(self, frames: Frames) -> NDArray[np.bool_]:
        """Take the next frames. Returns frames × antennas, true for those to keep from the bank."""
        out = [np.zeros((0, frames.antennas), np.bool_)]
        for batch in frames.batches():
            checked = self._health.check(batch)
            for event in checked.events:
                self.note(event)
            out.append(checked.faulty)
            if self._roll_call:
                self._roll_call.add(checked)
        return np.concatenate(out)

    def note(self, event: Health) -> None:
        """Take what the reader of the samples has found, to tell it in its place."""
        insort(self._waiting, event, key=_sample_of)

    def tell(self, verdicts: Iterable[Verdict | PinLevel], decided: float) -> Iterator[Timed]:
        """The events that are now complete.

        `verdicts` are the next ones, and no more will come for the first `decided` snapshots.
        Infinity says that the stream has ended.
        """
        return self._with_sources(self._told(verdicts, decided), decided)

    def _told(self, verdicts: Iterable[Verdict | PinLevel], decided: float) -> Iterator[Timed]:
        for verdict in verdicts:
            yield from self._until(verdict.blocks * self._design.bank.block)
            yield self._event(verdict)
        yield from self._until(decided)

    def _event(self, verdict: Verdict | PinLevel) -> Timed:
        if isinstance(verdict, PinLevel):
            moment = self._timebase.at(verdict.blocks * self._design.bank.block)
            alarm = Alarm(*moment, self._design.scenario.snr1_db, detail=_LOST)
            return alarm if verdict.outcome == Outcome.ALARM else Clear(*moment)
        event = self._design.event(verdict, self._timebase)
        if isinstance(event, Alarm) and self._context and self._context.bearing:
            return replace(event, angle_deg=None, elevation_deg=None, detail=_OTHER_PHASES)
        return event

    def _with_sources(self, events: Iterator[Timed], until: float) -> Iterator[Timed]:
        return self._roll_call.tell(events, until) if self._roll_call else events

    def flush(self, sample: float) -> Iterator[Timed]:
        """The events up to that sample, without waiting for what later frames would add to them."""
        return self._with_sources(self._until(self._timebase.snapshots(sample)), 0)

    def abandon(self, sample: int) -> Iterator[Timed]:
        """The last events, before the detectors start again: any alarm and its sources end."""
        yield from self.flush(math.inf)
        if self._roll_call:
            yield from self._roll_call.abandon(sample)

    def _sample(self, snapshots: float) -> float:
        return self._timebase.first_sample + snapshots * self._timebase.decimation

    def _until(self, snapshots: float) -> Iterator[Timed]:
        while self._waiting and self._waiting[0].sample <= self._sample(snapshots):
            yield self._waiting.popleft()


class TwoStageInterpreter(Interpreter):
    """An adaptive bank's verdicts, and the alarms of the host's second stage, as one account.

    Frames wait until the verdicts of their time are known. An alarm waits for one more frame, from
    which the second stage explains it.
    """

    def __init__(self, design: Design, timebase: Timebase, context: SourceContext) -> None:
        super().__init__(design, timebase, context)
        self._monitor: SecondStage = SecondStage(
            design.scenario, design.background, timebase, context.bearing
        )
        grace_s = _GRACE_DELAYS * design.expected.get("delay_worst_s", 0)
        self._incidents = Incidents(round(grace_s * timebase.sample_rate_hz))
        self._frames: deque[Frames] = deque()
        self._verdicts: deque[Verdict | PinLevel] = deque()
        self._now = 0  # snapshots up to the end of the last frame that was watched
        self._due = self._monitor.epoch
        self._pin = False
        self._began: int | None = None  # when the incident under way did
        self._pin_took_part = False

    def count(self, frames: Frames) -> NDArray[np.bool_]:
        self._frames += frames.batches()
        return np.zeros((len(frames), frames.antennas), np.bool_)

    def note(self, event: Health) -> None:
        self._incidents.add([event])

    def tell(self, verdicts: Iterable[Verdict | PinLevel], decided: float) -> Iterator[Timed]:
        self._verdicts += verdicts
        self._take_verdicts(self._now)
        while self._frames and self._frames[0].ends[0] <= decided:
            self._watch(self._next_frames(decided))
        if decided == math.inf:
            self._take_verdicts(decided)
        pending = (
            self._verdicts[0].blocks * self._design.bank.block - 1 if self._verdicts else decided
        )
        until = decided if decided == math.inf else min(self._now, pending)
        events = list(self._incidents.release(self._sample(until)))
        settled = self._timebase.snapshots(self._incidents.settled(self._sample(until)))
        yield from self._with_sources(iter(events), settled)

    def flush(self, sample: float) -> Iterator[Timed]:
        self._take_verdicts(math.inf)
        return self._with_sources(self._incidents.release(sample, patient=False), 0)

    def _taken_at(self, verdict: Verdict | PinLevel) -> int:
        return verdict.blocks * self._design.bank.block + FRAME * (verdict.outcome == Outcome.ALARM)

    def _next_frames(self, decided: float) -> Frames:
        """Up to the next verdict or the end of the epoch, however the frames were split."""
        batch = self._frames.popleft()
        stops = [
            np.searchsorted(batch.ends, decided, "right"),
            np.searchsorted(batch.lengths.cumsum(), self._due) + 1,
        ]
        if self._verdicts:
            stops.append(np.searchsorted(batch.ends, self._taken_at(self._verdicts[0])) + 1)
        stop = int(min(stops))
        if stop < len(batch):
            self._frames.appendleft(batch[stop:])
        return batch[:stop]

    def _watch(self, frames: Frames) -> None:
        monitor, checked = self._monitor, self._health.check(frames)
        assert self._roll_call is not None
        unknown = standing_level(self._design.scenario) if monitor.learning else 0.0
        self._roll_call.add(checked, Site(*monitor.site, unknown))
        found = monitor.watch(checked, self._pin)
        self._incidents.add([*checked.events, *found])
        self._now = int(frames.ends[-1])
        self._due -= int(frames.lengths.sum())
        self._take_verdicts(self._now)
        if self._due <= 0:
            self._due = monitor.epoch
            self._review()
            monitor.close_epoch()
            if monitor.tracker and not monitor.learning:
                self._health.expect(monitor.tracker.coherence, monitor.tracker.snapshots)

    def _take_verdicts(self, until: float) -> None:
        while self._verdicts and self._taken_at(self._verdicts[0]) <= until:
            verdict = self._verdicts.popleft()
            event: Timed | None = self._event(verdict)
            if isinstance(event, Alarm):
                before_s = 0 if event.onset_s is None else event.time_s - event.onset_s
                before = round(before_s * self._design.scenario.sample_rate_hz)
                event = self._monitor.explain(
                    event, verdict.blocks * self._design.bank.block - before
                )
            self._pin = isinstance(event, Alarm)
            self._incidents.add([event] if event else [], from_pin=True)
            if not self._pin:
                self._review()

    def _review(self) -> None:
        """Have the second stage learn again, if a long incident has left its background stale."""
        monitor = self._monitor
        if not monitor.tracker:
            return
        age_s = 0.0 if self._began is None else self._now - self._began
        age_s /= self._design.scenario.sample_rate_hz
        stale = age_s > (_STALE_S if self._pin_took_part else _STALE_ALONE_S)
        if stale and not self._pin and not monitor.learning and monitor.is_below_limit():
            self._incidents.add(monitor.relearn(self._now))
        if not (self._pin or monitor.alarmed):
            self._began, self._pin_took_part = None, False
        else:
            self._began = self._now if self._began is None else self._began
            self._pin_took_part |= self._pin


def interpreter_for(
    design: Design,
    timebase: Timebase,
    standalone: bool = False,
    context: SourceContext | None = None,
) -> Interpreter:
    """With `standalone`, one that is given no counts, and so tells only what the pin does."""
    if standalone or not design.bank.scans:
        return Interpreter(design, timebase, None)
    kind = TwoStageInterpreter if design.bank.adaptation else Interpreter
    return kind(design, timebase, context or SourceContext())
