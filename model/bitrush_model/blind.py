"""The host's second stage: the largest eigenvalue of pair counts, against their background.

It sees what a bank that steers by phases cannot: sources that are fainter, or that reach only some
antennas. It also leaves faulty antennas out, and tells a source's level and antennas.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.adaptive_design import standing_level, strongest_level
from bitrush_model.background import Background
from bitrush_model.blind_limits import BlindLimits
from bitrush_model.blind_source import Signature, roots, signature
from bitrush_model.blind_windows import Stop, Windows
from bitrush_model.drift import Drift
from bitrush_model.events import Alarm, Clear, Timebase, Timed
from bitrush_model.frames import FRAME
from bitrush_model.health import Checked
from bitrush_model.scenario import Scenario

# The fewest snapshots between updates of the background.
_EPOCH = 256 * FRAME


class _Sighting(NamedTuple):
    size: int  # frames in the window that showed it
    length: int  # and their snapshots
    source: Signature
    onset: int


class BlindMonitor:
    """Raise one alarm and one clear for each incident.

    H0 is white noise, unless the scenario follows its background. Then it starts from `background`
    or, without one, raises nothing for two epochs while it learns. In each case H0 includes sources
    that are together as strong as one at the scenario's snr0.
    """

    def __init__(
        self, scenario: Scenario, background: Background | None, timebase: Timebase
    ) -> None:
        antennas, rate_hz = scenario.sensors, scenario.sample_rate_hz
        known = background or Background.white(antennas)
        self._scenario, self._timebase = scenario, timebase
        self._limits = limits = BlindLimits(scenario, known)
        hold = round(scenario.hold_s * rate_hz)
        self._windows = Windows(antennas, limits.windows, limits.longest, hold)
        self.epoch = max(limits.longest, _EPOCH)
        self.drift = Drift(known, self.epoch) if scenario.follow else None
        self._usual, self._gain = known.coherence, 1.0
        # The limits, and the snapshots learned from and the spike that they allow for.
        self._table = limits.first_table
        self._allowed = known.snapshots, limits.spike(self._usual)
        self._windows.set_limits(self._usual, self._table)
        self._doubted: _Sighting | None = None
        self._above_limit = False
        # The sources of the incident under way. A quiet monitor has none.
        self._sources: deque[Signature] = deque(maxlen=8)

    @property
    def learning(self) -> bool:
        return self.drift is not None and self.drift.learning

    @property
    def alarmed(self) -> bool:
        return bool(self._sources)

    def watch(self, checked: Checked, pin: bool) -> list[Timed]:
        """The events of frames within one epoch, during which the gateware's alarm was `pin`."""
        frames, coherence, out, _ = checked
        events: list[Timed] = []
        if self.drift and (pin or self._above_limit):
            self.drift.spoil()
        if not self.learning:
            unknown = ~self.drift.known if self.drift else False
            events += self._watch(frames.lengths, frames.ends, coherence, out | unknown)
        if self.drift:
            self.drift.add(frames.lengths, coherence, out)
        return events

    def explain(self, alarm: Alarm, onset: int) -> Alarm | None:
        """The gateware's alarm, with the level and the antennas that the counts show.

        The source began about `onset` snapshots into the stream. If antennas are faulty and the
        others show nothing, the fault is the cause, and there is no alarm to tell.
        """
        windows = self._windows
        if self.learning:
            return alarm
        size = windows.within(windows.end() - onset + FRAME)
        sound = windows.sound(size)
        if len(sound) < len(self._usual) and not windows.hints(size):
            return None
        if alarm.angle_deg is not None or alarm.elevation_deg is not None:
            return alarm
        # Frames that the source fills only in part would dilute it.
        filled = windows.within(windows.end() - onset)
        sums, length = windows.last(filled)
        source = signature(sums / length, self._usual, sound)
        return replace(alarm, snr_db=source.snr_db, antennas=source.antennas)

    def is_below_limit(self) -> bool:
        """Whether all that the last frames hold may become background."""
        windows, scenario = self._windows, self._scenario
        size = windows.within(self._limits.longest)
        (sums, length), sound = windows.last(size), windows.sound(size)
        if len(sound) < 2 or strongest_level(sums / length) > standing_level(scenario):
            return False
        return signature(sums / length, self._usual, sound).snr_db <= scenario.standing_limit_db

    def relearn(self, now: int) -> list[Timed]:
        """Give up the background and any alarm, after `now` snapshots."""
        assert self.drift is not None
        events: list[Timed] = [Clear(*self._timebase.at(now))] * self.alarmed
        self.drift.forget()
        self._sources.clear()
        self._windows.restart()
        self._doubted, self._gain, self._above_limit = None, 1.0, False
        return events

    def _watch(self, *columns: NDArray) -> Iterator[Timed]:
        done = 0
        while done < len(columns[0]):
            doubted, self._doubted = self._doubted, None
            rest = tuple(column[done : done + 1 if doubted else None] for column in columns)
            if self.drift and self._sources:
                self.drift.spoil()
            taken, stop, size = self._windows.advance(rest, bool(self._sources) and not doubted)
            done += taken
            if doubted and self._stands(doubted):
                yield from self._raise(self._filled(doubted))
            elif stop == Stop.SEEN and not self._faded(size):
                yield from self._consider(self._sight(size))
            elif stop == Stop.GONE:
                self._sources.clear()
                self._windows.restart()
                yield Clear(*self._timebase.at(self._windows.end()))

    def _consider(self, sighting: _Sighting) -> Iterator[Timed]:
        """Raise the alarm now, or after one more frame where that frame may change the story."""
        # A fault that began within the last frame shows for what it is in the next.
        local = 4 * len(sighting.source.antennas) <= 3 * len(self._usual)
        if local or sighting.length <= FRAME:
            self._doubted = sighting
        else:
            yield from self._raise(sighting)

    def _stands(self, doubted: _Sighting) -> bool:
        """Whether a sighting survives the faults that the frame after it has shown."""
        sound = set(self._windows.sound(doubted.size + 1).tolist())
        return sound >= set(doubted.source.antennas) or self._windows.shows(doubted.size + 1)

    def _filled(self, doubted: _Sighting) -> _Sighting:
        """A strong source fills only part of its first frame, so the next tells its level."""
        sound = self._windows.sound(1)
        if doubted.size > 1 or len(sound) < 2:
            return doubted
        sums, length = self._windows.last(1)
        later = signature(sums / length, self._usual, sound)
        return doubted._replace(source=max(doubted.source, later, key=lambda s: s.snr_db))

    def _raise(self, sighting: _Sighting) -> Iterator[Timed]:
        """A paused source that comes back belongs to its incident. Any other starts a new one."""
        source, moment = sighting.source, self._timebase.at(self._windows.end())
        self._windows.restart(sighting.length)
        if self.drift:
            self.drift.spoil()
        if any(source.resembles(other) for other in self._sources):
            return
        if self._sources:
            yield Clear(*moment)
        self._sources.append(source)
        onset_s = self._timebase.at(sighting.onset)[1]
        yield Alarm(*moment, source.snr_db, onset_s, antennas=source.antennas)

    def _sight(self, size: int) -> _Sighting:
        """The source that the last `size` frames show."""
        windows = self._windows
        (sums, length), sound = windows.last(size), windows.sound(size)
        vector = signature(sums / length, self._usual, sound).vector
        # The likeliest onset gives the largest excess in that direction, in standard deviations.
        sizes = np.unique(np.geomspace(1, min(2 * size, windows.since), 24).round()).astype(int)
        sums, lengths = windows.last(sizes)
        means = sums / lengths[:, None, None]
        rises = ((means - self._usual) @ vector @ vector.conj()).real
        best = int((rises * np.sqrt(lengths)).argmax())
        source = signature(means[best], self._usual, sound)
        return _Sighting(size, int(length), source, windows.start(int(sizes[best])))

    def _faded(self, size: int) -> bool:
        """Whether the last `size` frames show no more than a standing source's departure."""
        floor = max(self._floor(size), self._gain)
        if self._windows.shows(size, floor / self._gain):
            return False
        self._gain = floor
        self._windows.set_limits(floor * self._usual, self._table)
        return True

    def _floor(self, size: int) -> float:
        """The middle root of the last frames against the background.

        Signs have a fixed power, so a standing source that leaves lifts all other directions.
        """
        sums, length = self._windows.last(size)
        found = roots(sums / length, self._usual, self._windows.sound(size))
        return float(found[(len(found) - 1) // 2]) if len(found) else 1.0

    def close_epoch(self) -> None:
        """Move the background on. Call it after every `epoch` snapshots."""
        if not self.drift:
            return
        was_learning = self.learning
        self.drift.close_epoch()
        if self.learning:
            return
        self._usual = self.drift.coherence
        self._above_limit = strongest_level(self._usual) > standing_level(self._scenario)
        if was_learning:
            site = replace(self._limits.background, inflation=self.drift.inflation)
            self._limits, self._allowed = (
                BlindLimits(self._scenario, site, self._limits.windows),
                (0, 0),
            )
        learned, spike = self.drift.snapshots, self._limits.spike(self._usual)
        snapshots, allowed = self._allowed
        # A table takes as long as an epoch does, so it is made with some room and kept meanwhile.
        if not (snapshots <= learned < 1.5 * snapshots and 0.9 * allowed <= spike <= allowed):
            self._allowed = learned, 1.03 * spike
            self._table = self._limits.table(*self._allowed)
        if not was_learning:
            self._gain = max(self._floor(self._windows.within(self._limits.longest)), 1.0)
        self._windows.set_limits(self._gain * self._usual, self._table)
