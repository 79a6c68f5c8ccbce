"""From tracks and signs to `source` and `source_end` events. Times are in snapshots."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits import FRAME
from bitrush_model.bits.recent import Capture
from bitrush_model.design import Design
from bitrush_model.detection.source_context import Heard, SourceContext, Spoofer
from bitrush_model.errors import InputError
from bitrush_model.events import SourceEnd, SourceStart, Timebase, Timed
from bitrush_model.scenario import Background
from bitrush_model.scenario.direction_finder import Bearing, DirectionFinder
from bitrush_model.scenario.standing_limit import level_of
from bitrush_model.second_stage.thresholds import Thresholds
from bitrush_model.second_stage.windows import Windows
from bitrush_model.sources.beams import Beams
from bitrush_model.sources.kinds import Beam, Kind
from bitrush_model.sources.portrait import Aim, Portrait, portrait_of, snapshots_of, unheard
from bitrush_model.sources.standing import standing_source
from bitrush_model.sources.tracker import Tracker
from bitrush_model.sources.tracks import Counts, Site, Track

# Beside another source, one that lasts for less may be the distortion of that one's onset.
_BRIEFEST = 3 * FRAME
# The fewest signs that a board's capture must hold of a source, or another is waited for.
_LEAST_HEARD = 4 * FRAME
# A capture that shows this much less than the counts is from a part of a frame without the source.
_ABSENT_DB = 10.0
# What noise may add to a response that comes from a few milliseconds of signs.
_STANDING_ERROR = 0.05


class _Waiting(NamedTuple):
    track: Track
    aim: Aim
    deadline: int


class SourceReports:
    """A source is told once it has been on for `listen`, or has gone, and its signs are there."""

    def __init__(
        self, design: Design, timebase: Timebase, context: SourceContext, listen: int, reach: int
    ) -> None:
        self._design, self._timebase, self._context = design, timebase, context
        self._listen, self._reach = listen, reach
        self._tracker: Tracker | None = None
        self._waiting: list[_Waiting] = []
        self._told: list[Track] = []
        self._ended = 0  # when the last source to go was last heard
        self._on: Counter[int] = Counter()
        self.standing: dict[str, tuple[int, NDArray]] = {}  # id and response, by what found it
        self._scan_bearing = None
        if design.scenario.mode == "scan":
            with suppress(InputError):
                self._scan_bearing = DirectionFinder(design.scenario).bearing

    def _new_tracker(self) -> tuple[Tracker, Site]:
        scenario = self._design.scenario
        known = self._design.background or Background.white(scenario.sensors, scenario.inflation)
        thresholds = Thresholds(scenario, known)
        hold = round(scenario.hold_s * scenario.sample_rate_hz)
        longest = min(thresholds.longest, self._reach // 2)
        schedule = thresholds.windows[thresholds.windows[:, 0] * FRAME <= max(longest, FRAME)]
        windows = Windows(scenario.sensors, schedule, longest, hold)
        tracker = Tracker(windows, hold, self._reach, level_of(scenario.snr1_db, scenario.sensors))
        return tracker, Site(known.coherence, thresholds.first_table, known.inflation)

    @property
    def waiting(self) -> bool:
        return bool(self._waiting)

    @property
    def steady(self) -> bool:
        """Whether sources are on, and all of them have been told."""
        tracks = self._tracker.tracks if self._tracker else []
        return bool(tracks) and all(track.id is not None for track in tracks)

    def step(self, counts: Counts, site: Site | None, onset: int | None) -> None:
        """As `Tracker.step`. With no `site`, the design's own holds."""
        if self._tracker is None:
            self._tracker, self._site = self._new_tracker()
        self._site = site or self._site
        self._tracker.step(counts, self._site, onset)
        self._listen_to(counts.end)

    def stop(self, now: int, ended: bool = True) -> None:
        """The incident is over, or with `ended` false, the stream is."""
        if self._tracker:
            for track in self._tracker.tracks:
                track.gone |= ended
            self._listen_to(now, all_of_them=True)
            self._tracker.restart()

    def _listen_to(self, now: int, all_of_them: bool = False) -> None:
        assert self._tracker is not None
        tracks, past, emitters = self._tracker.tracks, self._tracker.past, self._context.emitters
        for track in sorted(tracks, key=lambda track: (track.id is None, track.onset)):
            self._ended = max(self._ended, track.heard * track.gone)
            if track.id is not None:
                emitters.remember(track.id, track.response, track.error)
            elif all_of_them or track.gone or now - track.onset >= self._listen:
                if past is None or (not track.alone and track.heard - track.onset < _BRIEFEST):
                    track.gone = True
                    continue
                track.id = emitters.identify(track.response, track.error)
                beside = [track, *(t for t in tracks if t is not track and t.heard > t.onset)]
                counts = past.after(min(track.onset, past.end - 1))
                counts = counts.cut(0, max(int(counts.ends.searchsorted(track.heard, "right")), 1))
                beams = Beams(beside, self._site.background, counts.ever_faulty)
                powers = counts.lengths @ beams.powers(counts)[0] / counts.lengths.sum()
                others = float(np.maximum(powers[1:], 0).sum()) / beams.antennas
                response = track.response * ~beams.unused
                aim = Aim(response, beams.weights[:, 0], max(float(beams.noise[0]), 1e-3), others)
                patience = self._context.patience_s * self._timebase.snapshot_rate_hz
                self._waiting.append(_Waiting(track, aim, now + round(patience)))

    def events(self, now: int, patient: bool = True) -> Iterator[Timed]:
        """Those that can be told by now."""
        for waiting in list(self._waiting):
            track, aim, deadline = waiting
            capture = self._context.signs.between(track.onset, track.heard, self._listen)
            enough = min(_LEAST_HEARD, (track.heard - track.onset) // 2)
            if capture and capture.stop - capture.start >= max(enough, 1) and aim.weights.any():
                portrait, counted = self._portrait(track, aim, capture), unheard(aim, track.power)
                if self._context.patience_s and portrait.snr_db < counted.snr_db - _ABSENT_DB:
                    portrait = counted
            elif patient and now < deadline:
                continue
            else:
                portrait = unheard(aim, track.power)
            assert track.id is not None
            self._waiting = [other for other in self._waiting if other is not waiting]
            self._told.append(track)
            yield from self._start(now, track.id, track.onset, track.response, portrait)
            yield from self._ends(now)
        yield from self._ends(now)

    def _portrait(self, track: Track, aim: Aim, capture: Capture) -> Portrait:
        assert self._tracker is not None
        portrait = portrait_of(aim, self._array(capture, self._site.inflation))
        if portrait.kind.name == "unknown" and track.heard - track.onset < 2 * _LEAST_HEARD:
            # A few pulses stand out only against the quiet around them.
            margin = _LEAST_HEARD
            around = self._context.signs.between(
                track.onset - margin, track.heard + margin, 4 * margin
            )
            wider = portrait_of(aim, self._array(around or capture, self._site.inflation))
            portrait = wider if wider.kind.name == "pulses" else portrait
        if portrait.kind.name != "unknown":
            # Less is now put down to its distortion, which may have hidden another source.
            track.duty, track.gaussian = portrait.kind.duty or 1.0, portrait.kind.gaussian
            if not track.gone:
                self._tracker.again = max(track.onset, self._ended)
        return portrait

    def _ends(self, now: int) -> Iterator[Timed]:
        for track in [track for track in self._told if track.gone]:
            assert track.id is not None
            self._told.remove(track)
            yield from self._end(now, track.id, track.heard)

    def audit(self, now: int, capture: Capture, inflation: float) -> Iterator[Timed]:
        """Look for a swept or pulsed source within the background."""
        known = self.standing.get("audit")
        found = standing_source(self._array(capture, inflation), known and known[1])
        if found and found[1].snr_db < self._design.scenario.snr0_db and not found[1].saturated:
            found = None
        yield from self._stands("audit", now, capture.start, found)

    def spoofer(self, now: int, found: Spoofer | None) -> Iterator[Timed]:
        kind = Kind("spoofer", np.ones(1))
        pictured = found and (found.response, Portrait(kind, found.snr_db, False))
        yield from self._stands("spoofer", now, now, pictured)

    def drop_standing(self, now: int) -> Iterator[Timed]:
        for finder in list(self.standing):
            yield from self._stands(finder, now, now, None)

    def _stands(
        self, finder: str, now: int, seen: int, found: tuple[NDArray, Portrait] | None
    ) -> Iterator[Timed]:
        before = self.standing.pop(finder, None)
        if found:
            number = self._context.emitters.identify(found[0], _STANDING_ERROR)
            self.standing[finder] = number, found[0]
            yield from self._start(now, number, seen, *found)
        if before:
            yield from self._end(now, before[0], seen)

    def _array(self, capture: Capture, inflation: float) -> Beam:
        rate_hz = self._timebase.snapshot_rate_hz / capture.stride
        carrier_hz = math.remainder(self._context.carrier_hz, rate_hz)
        inflation = max(inflation / capture.stride, 1)
        return Beam(snapshots_of(capture.signs), rate_hz, carrier_hz, inflation)

    def _start(
        self, now: int, number: int, onset: int, response: NDArray, portrait: Portrait
    ) -> Iterator[Timed]:
        """An emitter that is found twice over is told once."""
        self._on[number] += 1
        if self._on[number] > 1:
            return
        kind, bearing_of = portrait.kind, self._context.bearing or self._scan_bearing
        event = SourceStart(
            *self._timebase.at(now),
            number,
            self._timebase.at(onset)[1],
            portrait.snr_db,
            portrait.saturated,
            kind.name,
            offset_hz=None if kind.offset_hz is None else float(round(kind.offset_hz)),
            period_s=kind.period_s and float(f"{kind.period_s:.4g}"),
            duty=kind.duty and float(f"{kind.duty:.2g}"),
            **(bearing_of(response) if bearing_of else Bearing())._asdict(),
        )
        for listener in self._context.listeners:
            start = onset - self._listen // 3
            capture = self._context.signs.between(start, now, 2 * self._listen)
            listener(Heard(event, capture, portrait.beam))
        yield event

    def _end(self, now: int, number: int, heard: int) -> Iterator[Timed]:
        self._on[number] -= 1
        if not self._on[number]:
            del self._on[number]
            yield SourceEnd(*self._timebase.at(now), number, self._timebase.at(heard)[1])
