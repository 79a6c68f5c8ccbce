"""Say who is on the air, among the alarms that say whether anyone is. Times are in snapshots."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from bitrush_model.bits import FRAME
from bitrush_model.bits.recent import Capture
from bitrush_model.design import Design
from bitrush_model.detection.source_context import SourceContext, Spoofer
from bitrush_model.detection.source_reports import SourceReports
from bitrush_model.events import Alarm, Clear, SourceStart, Timebase, Timed
from bitrush_model.health.monitor import Checked
from bitrush_model.sources.tracks import Counts, Site

# Sources are looked at this often, or every few steps while those that are on are all known.
_STEP_S, _STEADY_STEPS = 2e-3, 3
# A source is listened to for three of the longest periods that are to be found.
_LISTEN_S, _LEAST_LISTEN = 6e-3, 24 * FRAME
# Matrix entries in the frames that are kept, which bounds the memory.
_ENTRIES = 1 << 20
# Between two searches of the background for a swept or pulsed source, and while one is there.
_AUDIT_S, _RECHECK_S = 5.0, 0.02
# After an incident this long, satellites may have moved far enough to look like new sources.
_DRIFTED_S = 5.0


class RollCall:
    """Follow sources from each alarm's onset to its clear. Between alarms it only keeps frames.

    A source that the background hides, a swept or pulsed one or a spoofer, keeps up an alarm too.
    """

    def __init__(self, design: Design, timebase: Timebase, context: SourceContext) -> None:
        self._design, self._timebase, self._context = design, timebase, context
        scenario, rate_hz = design.scenario, timebase.snapshot_rate_hz
        self._step = max(round(_STEP_S * rate_hz), 2 * FRAME)
        self._listen = max(round(_LISTEN_S * rate_hz), _LEAST_LISTEN)
        needed = rate_hz * max(4 * (design.delay_s or 0), 2 * scenario.hold_s)
        most = _ENTRIES // scenario.sensors**2 * FRAME
        self._reach = max(min(round(needed), most), 3 * self._listen)
        self._frames: deque[tuple[Counts, Site | None]] = deque()  # that no step has taken
        self._alarms: deque[tuple[int, int | None]] = deque()  # a time, and the onset or None
        self._began: int | None = None  # of the incident whose sources are being followed
        self._forced: tuple[int, int] | None = None  # when a source must be found, and its onset
        self._alarmed = self._told = False  # by the detectors, and to the user
        self._now = 0
        self._audit = self._listen if scenario.follow else math.inf
        self._inflation = scenario.inflation
        self._spoofer: Spoofer | None = None
        self._stepped = 0  # the end of the last step
        self._strongest: tuple[object, float] = None, 0.0  # a background, and its strongest excess
        self._used = False

    @cached_property
    def _reports(self) -> SourceReports:
        self._used = True
        return SourceReports(self._design, self._timebase, self._context, self._listen, self._reach)

    def add(self, checked: Checked, site: Site | None = None) -> None:
        """Take the next frames, and the background of their time if that is not the design's."""
        frames = checked.frames
        self._frames.append((Counts(frames.lengths, frames.ends, *checked[1:3]), site))
        self._inflation = site.inflation if site else self._inflation

    def tell(self, events: Iterable[Timed], until: float) -> Iterator[Timed]:
        """Those events and the sources', in time order. No more will come up to `until`."""
        events = list(events)
        for n, event in enumerate(events):
            now = round(self._timebase.snapshots(event.sample))
            if isinstance(event, Alarm):
                onset_s = event.time_s if event.onset_s is None else event.onset_s
                before = round((event.time_s - onset_s) * self._timebase.snapshot_rate_hz)
                yield from self._run(now)
                self._alarms.append((now, now - before))
            elif isinstance(event, Clear):
                later = (other for other in events[n + 1 : n + 9] if isinstance(other, Alarm))
                if all(other.sample > event.sample for other in later):
                    self._alarms.append((now - FRAME + 1, None))
            yield from self._run(now)
            self._now = max(self._now, now)
            if isinstance(event, Alarm | Clear):
                self._alarmed = isinstance(event, Alarm)
                if self._told == self._alarmed or self._stands():
                    continue
                self._told = self._alarmed
            yield event
        yield from self._run(until)
        if until == math.inf and self._used:
            self._reports.stop(self._now, ended=False)
            yield from self._reports.events(self._now, patient=False)

    def abandon(self, sample: int) -> Iterator[Timed]:
        """End every source and any alarm, because the detectors start again."""
        self._now = max(self._now, round(self._timebase.snapshots(sample)))
        if self._used:
            self._reports.stop(self._now)
            yield from self._reports.events(self._now, patient=False)
            yield from self._reports.drop_standing(self._now)
        yield from [Clear(*self._timebase.at(self._now))] * self._told

    def _stands(self) -> bool:
        return self._used and bool(self._reports.standing)

    def _run(self, until: float) -> Iterator[Timed]:
        latest = self._frames[-1][0].end if self._frames else self._now
        reached = min(until, max(latest, self._now))
        while True:
            if self._began is None and self._alarms and self._alarms[0][0] <= until:
                self._open(*self._alarms.popleft())
            elif self._began is not None and (step := self._next_step(until)):
                yield from self._follow(*step)
            elif self._began is not None and self._alarms and self._alarms[0][0] <= self._stepped:
                if self._alarms.popleft()[1] is None:
                    self._began = None
                    self._reports.stop(self._now)
                    yield from self._reports.events(self._now)
                    if not self._stands():
                        self._audit = max(self._audit, self._now + self._listen)
            elif self._began is None and (capture := self._to_audit(reached)):
                yield from self._audited(capture, reached)
            else:
                break
        if self._used and self._context.patience_s and reached < math.inf:
            self._now = max(self._now, int(reached))
            yield from self._reports.events(self._now)
        if (spoofer := self._context.spoofer) is not self._spoofer:
            self._spoofer, self._now = spoofer, max(self._now, int(reached))
            yield from self._with_alarm(self._reports.spoofer(self._now, spoofer))
        listening = self._used and self._reports.waiting
        self._context.wanted = listening or (self._audit <= reached and self._began is None)
        self._forget(reached)

    def _forget(self, now: float) -> None:
        if self._began is None:
            while len(self._frames) > 2 and self._frames[1][0].end < now - self._reach:
                self._frames.popleft()
        patience = self._context.patience_s * self._timebase.snapshot_rate_hz
        self._context.signs.forget(now - 2 * self._reach - 2 * patience)

    def _open(self, now: int, onset: int | None) -> None:
        if onset is None:
            return
        start = max(onset - max((now - onset) // 2, self._step), now - self._reach)
        while self._frames and self._frames[0][0].end <= start:
            self._frames.popleft()
        if self._frames:
            self._frames[0] = self._frames[0][0].after(start), self._frames[0][1]
        self._began, self._stepped, self._forced = now, start, (now + FRAME, onset)

    def _next_step(self, until: float) -> tuple[Counts, Site | None] | None:
        """The next frames: a whole step, or those up to the next clear."""
        goal = self._stepped + self._step * (_STEADY_STEPS if self._reports.steady else 1)
        if self._alarms:
            if self._alarms[0][0] <= self._stepped:
                return None
            goal = min(goal, self._alarms[0][0])
        if until == math.inf and self._frames:
            goal = min(goal, self._frames[-1][0].end)
        ends = (counts.ends for counts, _ in self._frames if counts.end >= goal)
        if (last := next(ends, None)) is None or (end := last[last.searchsorted(goal)]) > until:
            return None
        parts = []
        while self._frames and self._frames[0][0].ends[0] <= end:
            counts, site = self._frames.popleft()
            parts.append(counts.cut(0, int(counts.ends.searchsorted(end, "right"))))
            if counts.end > end:
                self._frames.appendleft((counts.after(end), site))
        self._stepped = int(end)
        return Counts.joined(parts), site

    def _follow(self, counts: Counts, site: Site | None) -> Iterator[Timed]:
        assert self._began is not None
        age_s = (counts.end - self._began) / self._timebase.snapshot_rate_hz
        if site and age_s > _DRIFTED_S / 100:
            if self._strongest[0] is not site.background:
                self._strongest = site.background, np.linalg.eigvalsh(site.background)[-1] - 1
            drift = self._strongest[1] * min(age_s / _DRIFTED_S, 1)
            site = site._replace(drift=max(site.drift, drift))
        onset = None
        closing = bool(self._alarms) and self._alarms[0][0] <= counts.end
        if self._forced and (counts.end >= self._forced[0] or closing):
            onset, self._forced = self._forced[1], None
        self._reports.step(counts, site, onset)
        self._now = max(self._now, counts.end)
        yield from self._reports.events(self._now)

    def _to_audit(self, reached: float) -> Capture | None:
        """The signs for an audit that is due, if they have come."""
        if self._audit > reached:
            return None
        stop = int(reached if self._context.patience_s else self._audit)
        capture = self._context.signs.between(int(self._audit) - self._listen, stop, self._listen)
        return capture if capture and capture.stop - capture.start >= self._listen // 2 else None

    def _audited(self, capture: Capture, reached: float) -> Iterator[Timed]:
        self._now = max(self._now, int(reached) if self._context.patience_s else capture.stop)
        yield from self._with_alarm(self._reports.audit(self._now, capture, self._inflation))
        wait_s = _RECHECK_S if "audit" in self._reports.standing else _AUDIT_S
        self._audit = self._now + max(wait_s * self._timebase.snapshot_rate_hz, self._listen)

    def _with_alarm(self, events: Iterable[Timed]) -> Iterator[Timed]:
        for event in events:
            if isinstance(event, SourceStart) and not self._told:
                self._told, known = True, (event.onset_s, event.angle_deg, event.elevation_deg)
                yield Alarm(event.sample, event.time_s, event.snr_db, *known, detail=event.detail)
            yield event
        if self._told and not (self._alarmed or self._stands()):
            self._told = False
            yield Clear(*self._timebase.at(self._now))
