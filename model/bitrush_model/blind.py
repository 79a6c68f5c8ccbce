"""Detect a new coherent source from pair counts, without phases, geometry or direction."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.background import Background
from bitrush_model.blind_limits import BlindLimits
from bitrush_model.blind_source import Signature, signature
from bitrush_model.blind_windows import Stop, Windows
from bitrush_model.drift import Drift
from bitrush_model.events import Alarm, Clear, Event, Timebase, Timed
from bitrush_model.frames import FRAME, Frames
from bitrush_model.health import HealthMonitor
from bitrush_model.scenario import Scenario

# The fewest snapshots between updates of the background.
_EPOCH = 256 * FRAME


class _Sighting(NamedTuple):
    size: int  # frames in the window that showed it
    length: int  # and their snapshots
    source: Signature
    onset: int


class BlindMonitor:
    """Raise one alarm and one clear for each incident, and the health events between them.

    Without a `background`, H0 is white noise. A learned one follows slow drift. In both cases H0
    includes sources that are together as strong as one at the scenario's snr0.
    """

    def __init__(
        self, scenario: Scenario, background: Background | None, timebase: Timebase
    ) -> None:
        antennas, rate_hz = scenario.sensors, scenario.sample_rate_hz
        known = background or Background.white(antennas)
        self._timebase = timebase
        self._limits = limits = BlindLimits(scenario, known)
        self._health = HealthMonitor(antennas, timebase, background)
        hold = round(scenario.hold_s * rate_hz)
        self._windows = Windows(antennas, limits.windows, limits.longest, hold)
        self._epoch = self._due = max(limits.longest, _EPOCH)
        self._drift = background and Drift(background, rate_hz, self._epoch)
        self._usual, self._learned, self._gain = known.coherence, known.snapshots, 1.0
        self._table = limits.table(self._learned)
        self._set_limits()
        self._doubted: _Sighting | None = None
        # The sources of the incident under way. A quiet monitor has none.
        self._sources: deque[Signature] = deque(maxlen=8)

    def feed(self, frames: Frames) -> list[Event]:
        """The events that these frames complete, in time order."""
        events: list[Timed] = []
        for batch in frames.batches():
            while len(batch):
                part = batch[: int(np.searchsorted(batch.lengths.cumsum(), self._due)) + 1]
                batch = batch[len(part) :]
                _, coherence, out, health = self._health.check(part)
                events += [*health, *self._watch(part.lengths, part.ends, coherence, out)]
                if self._drift:
                    self._drift.add(part.lengths, coherence, out)
                self._due -= int(part.lengths.sum())
                if self._due <= 0:
                    self._close_epoch()
        return list(sorted(events, key=lambda event: event.sample))

    def _watch(self, *columns: NDArray) -> Iterator[Timed]:
        done = 0
        while done < len(columns[0]):
            until = done + 1 if self._doubted else None
            rest = tuple(column[done:until] for column in columns)
            if self._drift and self._sources:
                self._drift.spoil()
            taken, stop, size = self._windows.advance(
                rest, bool(self._sources) and not self._doubted
            )
            done += taken
            if self._doubted:
                yield from self._confirm(self._doubted, size)
            elif stop == Stop.SEEN:
                yield from self._consider(size)
            elif stop == Stop.GONE:
                self._sources.clear()
                self._windows.restart()
                yield Clear(*self._timebase.at(self._windows.end()))

    def _consider(self, size: int) -> Iterator[Timed]:
        """Raise the alarm now, or after one more frame where that frame may change the story."""
        sighting = self._sight(size)
        if sighting is None:
            return
        # A strong source has filled only part of its first frame, which would dilute its level.
        sudden = size == 1 and sighting.length <= FRAME
        # A fault that began within the last frame shows for what it is in the next.
        local = 2 * len(sighting.source.antennas) <= len(self._usual) + 1
        if sudden or local:
            self._doubted = sighting
        else:
            yield from self._raise(sighting)

    def _confirm(self, doubted: _Sighting, size: int) -> Iterator[Timed]:
        self._doubted = None
        sound = self._windows.sound(doubted.size + 1).tolist()
        later = self._sight(size) if size else None
        if len(set(doubted.source.antennas) - set(sound)) and not self._windows.shows(
            doubted.size + 1
        ):
            yield from self._raise(later) if later else ()
        elif later and later.source.snr_db > doubted.source.snr_db:
            yield from self._raise(doubted._replace(source=later.source))
        else:
            yield from self._raise(doubted)

    def _raise(self, sighting: _Sighting) -> Iterator[Timed]:
        """A paused source that comes back belongs to its incident. Any other starts a new one."""
        source, moment = sighting.source, self._timebase.at(self._windows.end())
        self._windows.restart(sighting.length)
        if self._drift:
            self._drift.spoil()
        if any(source.resembles(other) for other in self._sources):
            return
        if self._sources:
            yield Clear(*moment)
        self._sources.append(source)
        onset_s = self._timebase.at(sighting.onset)[1]
        yield Alarm(*moment, source.snr_db, onset_s, antennas=source.antennas)

    def _sight(self, size: int) -> _Sighting | None:
        """What the last `size` frames show, unless that is only a standing source's departure."""
        sums, length = self._windows.last(size)
        sound = self._windows.sound(size)
        floor = self._floor(size)
        if len(sound) < 2 or not self._windows.shows(size, max(floor / self._gain, 1.0)):
            self._gain = max(floor, self._gain)
            self._set_limits()
            return None
        vector = signature(sums / length, self._usual, sound).vector
        # The likeliest onset gives the largest excess in that direction, in standard deviations.
        sizes = np.unique(np.geomspace(1, min(2 * size, self._windows.since), 24).round()).astype(
            int
        )
        sums, lengths = self._windows.last(sizes)
        rise = (sums @ vector @ vector.conj()).real / lengths - (
            vector.conj() @ self._usual @ vector
        ).real
        best = int((rise * np.sqrt(lengths)).argmax())
        source = signature(sums[best] / lengths[best], self._usual, sound)
        first = int(sizes[best])
        onset = self._windows.end(first - 1) - int(lengths[best] - self._windows.last(first - 1)[1])
        return _Sighting(size, int(length), source, onset)

    def _floor(self, size: int) -> float:
        """The middle eigenvalue of the last frames against the background.

        Signs have a fixed power, so a standing source that leaves lifts all other directions.
        """
        sums, length = self._windows.last(size)
        both = np.ix_(*[self._windows.sound(size)] * 2)
        roots = np.linalg.eigvals(np.linalg.solve(self._usual[both], sums[both] / length)).real
        return float(np.sort(roots)[(len(roots) - 1) // 2]) if len(roots) else 1.0

    def _close_epoch(self) -> None:
        self._due = self._epoch
        if not self._drift:
            return
        self._drift.close_epoch()
        self._usual = self._drift.coherence
        if not self._learned <= self._drift.snapshots < 1.2 * self._learned:
            self._learned = self._drift.snapshots
            self._table = self._limits.table(self._learned)
        self._health.expect(self._usual, self._learned)
        self._gain = max(self._floor(self._windows.within(self._limits.longest)), 1.0)
        self._set_limits()

    def _set_limits(self) -> None:
        allowed = self._usual + self._limits.allowance * np.eye(len(self._usual))
        self._windows.set_limits(self._gain * allowed, self._table)
