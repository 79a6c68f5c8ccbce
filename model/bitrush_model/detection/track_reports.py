"""Classify each track from its signs, and report its start and its end. Times are in snapshots."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bitrush_model.bits import FRAME
from bitrush_model.bits.recent import Capture
from bitrush_model.detection.source_reports import Onset, RecentAir, SourceReports
from bitrush_model.events import SourceEnd
from bitrush_model.sources.beams import Beams
from bitrush_model.sources.classification import Aim, Classification, classify, from_counts
from bitrush_model.sources.emitters import Emitters
from bitrush_model.sources.tracker import Tracker
from bitrush_model.sources.tracks import Site, Track

# Beside another source, one that lasts for less may be the distortion of that one's onset.
_BRIEFEST = 3 * FRAME
# The fewest signs that a capture must hold of a source, or another is waited for.
_FEWEST_SIGNS = 4 * FRAME
# A capture that shows this much less than the counts is from a part of a frame without the source.
_ABSENT_DB = 10.0


class _Waiting(NamedTuple):
    track: Track
    aim: Aim
    inflation: float
    coarse: bool  # its frames are long, so its onset and end are known only roughly
    deadline: int


class TrackReports:
    """A track is reported once it has lasted a dwell, or has ended, and its signs are there.

    After `timeout` without them, it is reported from its counts alone.
    """

    def __init__(
        self, air: RecentAir, emitters: Emitters, reports: SourceReports, timeout: int
    ) -> None:
        self._air, self._emitters, self._reports = air, emitters, reports
        self._timeout = timeout
        self.waiting: list[_Waiting] = []
        self._reported: list[Track] = []
        self._last_end = 0  # when the last track to be dropped was last seen

    def review(self, tracker: Tracker, site: Site, now: int, all_of_them: bool = False) -> None:
        """Give an id to each track that is due, which then waits for its signs."""
        for track in sorted(tracker.tracks, key=lambda track: (track.id is None, track.onset)):
            if track.dropped:
                self._last_end = max(self._last_end, track.last_seen)
            due = all_of_them or track.dropped or now - track.onset >= self._air.dwell
            if track.id is not None:
                self._emitters.remember(track.id, track.response, track.error)
            elif due and not track.alone and track.last_seen - track.onset < _BRIEFEST:
                track.dropped = True
            elif due:
                track.id = self._emitters.identify(track.response, track.error)
                aim = _aim_at(track, tracker, site)
                coarse = bool(tracker.past and tracker.past.lengths.max() > FRAME)
                deadline = now + self._timeout
                self.waiting.append(_Waiting(track, aim, site.inflation, coarse, deadline))

    def events(self, tracker: Tracker, now: int, wait: bool = True) -> Iterator[Onset | SourceEnd]:
        """Those that can be reported by now."""
        waiting, self.waiting = self.waiting, []
        for entry in waiting:
            track = entry.track
            found = self._classified(entry)
            if found is None and wait and now < entry.deadline:
                self.waiting.append(entry)
                continue
            found = found or from_counts(entry.aim, track.power)
            if found.kind.name != "unknown":
                # Less is now put down to its distortion, which may have hidden another source.
                track.duty, track.gaussian = found.kind.duty or 1.0, found.kind.gaussian
                if not track.dropped:
                    tracker.again = max(track.onset, self._last_end)
            assert track.id is not None
            self._reported.append(track)
            yield from self._reports.start(now, track.id, track.onset, track.response, found)
            yield from self._ends(now)
        yield from self._ends(now)

    def _classified(self, entry: _Waiting) -> Classification | None:
        """None while there are too few signs of it."""
        track, aim = entry.track, entry.aim
        capture = self._air.signs.between(track.onset, track.last_seen, self._air.dwell)
        enough = max(min(_FEWEST_SIGNS, (track.last_seen - track.onset) // 2), 1)
        if not capture or capture.stop - capture.start < enough or not aim.weights.any():
            return None
        found, counted = self._classify(entry, capture), from_counts(aim, track.power)
        return counted if entry.coarse and found.snr_db < counted.snr_db - _ABSENT_DB else found

    def _classify(self, entry: _Waiting, capture: Capture) -> Classification:
        track, aim, inflation = entry.track, entry.aim, entry.inflation
        found = classify(aim, self._air.snapshots(capture, inflation))
        if found.kind.name != "unknown" or track.last_seen - track.onset >= 2 * _FEWEST_SIGNS:
            return found
        # A few pulses stand out only against the quiet around them.
        margin = _FEWEST_SIGNS
        around = self._air.signs.between(track.onset - margin, track.last_seen + margin, 4 * margin)
        wider = classify(aim, self._air.snapshots(around or capture, inflation))
        return wider if wider.kind.name == "pulses" else found

    def _ends(self, now: int) -> Iterator[SourceEnd]:
        for track in [track for track in self._reported if track.dropped]:
            assert track.id is not None
            self._reported.remove(track)
            yield from self._reports.end(now, track.id, track.last_seen)


def _aim_at(track: Track, tracker: Tracker, site: Site) -> Aim:
    """A beam on that track, with nulls on those that were on beside it."""
    past = tracker.past
    assert past is not None
    others = [t for t in tracker.tracks if t is not track and t.last_seen > t.onset]
    counts = past.after(min(track.onset, past.end - 1))
    counts = counts.cut(0, max(int(counts.ends.searchsorted(track.last_seen, "right")), 1))
    beams = Beams([track, *others], site.background, counts.ever_faulty)
    powers = counts.lengths @ beams.powers(counts)[0] / counts.lengths.sum()
    taken = float(np.maximum(powers[1:], 0).sum()) / beams.antennas
    response = track.response * ~beams.unused
    return Aim(response, beams.weights[:, 0], max(float(beams.noise[0]), 1e-3), taken)
