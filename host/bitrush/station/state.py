"""What is known of the band now, and a bounded account of the past."""

import time
from collections import Counter, OrderedDict, deque
from collections.abc import Sequence
from threading import Lock
from typing import Any

from bitrush_model.events import (
    Alarm,
    Clear,
    Decision,
    Event,
    Health,
    Progress,
    SourceEnd,
    SourceStart,
    Summary,
)

CLEAN, ALARM, NOT_WATCHING = "clean", "alarm", "not watching"
# Without a sign of life for this long, nothing is being watched.
STALE_S = 5.0
_REASONS = {
    "ended": "the run has ended",
    "starting": "it is starting",
    "stale": "no samples are coming",
    "link_lost": "the board cannot be reached",
    "gap": "the samples are zeros, or a calibration signal",
    "clock_stalled": "the sample clock stands still",
    "test_source": "the test source replaces the antennas",
    "overrun": "samples come too fast for the core",
    "antennas": "fewer than two antennas are healthy",
    "learning": "the background is being learned",
}
# With these a weak source may be missed, but an alarm is still true.
_PARTLY = {"overrun", "antennas", "learning", "starting"}
_KIND_KEYS = "kind", "offset_hz", "period_s", "duty"
_SPANS, _INCIDENTS, _EMITTERS, _NOTICES = 600, 100, 64, 20

Record = dict[str, Any]


class State:
    """One thread tells it what happens, and any may look."""

    def __init__(self, name: str, antennas: Sequence[int], first_s: float = 0.0) -> None:
        self._name, self._first_s, self._lock = name, first_s, Lock()
        self._faults = {"starting"}
        self._alarmed = False
        self._time_s, self._alive = 0.0, time.monotonic()
        self._antennas: dict[int, Record] = {
            n: {"antenna": n, "fault": None, "glitches": 0} for n in antennas
        }
        self._sources: OrderedDict[int, Record] = OrderedDict()
        self._incidents: deque[Record] = deque(maxlen=_INCIDENTS)
        self._spans: deque[Record] = deque(maxlen=_SPANS)
        self._open: dict[str | int, Record] = {}
        self._notices: deque[Record] = deque(maxlen=_NOTICES)
        self._counts: Counter[str] = Counter()

    def progress(self, progress: Progress) -> None:
        with self._lock:
            starting, self._faults = "starting" in self._faults, set(progress.faults)
            self._time_s, self._alive = max(self._time_s, progress.time_s), time.monotonic()
            since_s = self._first_s if starting else self._time_s
            self._mark(NOT_WATCHING, bool(self._faults), since_s)

    def notice(self, text: str, utc: str) -> None:
        with self._lock:
            self._notices.appendleft({"utc": utc, "text": text})

    def tell(self, event: Event, record: Record) -> None:
        """`record` is the event's JSON form, with its `utc`."""
        with self._lock:
            self._counts[event.name] += 1
            self._time_s = max(self._time_s, record.get("time_s", 0))
            match event:
                case Alarm() | Clear():
                    self._set_alarm(isinstance(event, Alarm), record)
                case Decision():
                    self._set_alarm(bool(event.hypothesis), record)
                case SourceStart() if "test_source" not in self._faults:
                    self._source(event, record)
                case SourceEnd() if event.id in self._sources:
                    self._sources[event.id] = self._sources[event.id] | {"on": False}
                    self._mark(event.id, False, event.end_s)
                case Health():
                    self._health(event, record)
                case Summary():
                    self._faults.add("ended")

    def _set_alarm(self, alarmed: bool, record: Record) -> None:
        self._alarmed, real = alarmed, alarmed and "test_source" not in self._faults
        if real and ALARM not in self._open:
            self._counts["incident"] += 1
            self._incidents.appendleft(record | {"sources": []})
        elif not real and ALARM in self._open:
            self._incidents[0] = self._incidents[0] | {"end_s": record["time_s"]}
        self._mark(ALARM, real, record["time_s"])

    def _source(self, event: SourceStart, record: Record) -> None:
        earlier = self._sources.pop(event.id, {})
        if event.kind == "unknown":  # too brief to tell this time
            record = record | {key: earlier[key] for key in _KIND_KEYS if key in earlier}
        self._sources[event.id] = record | {"on": True, "times": earlier.get("times", 0) + 1}
        if len(self._sources) > _EMITTERS:
            del self._sources[next(n for n, source in self._sources.items() if not source["on"])]
        self._mark(event.id, True, event.onset_s)
        if self._incidents and event.id not in (ids := self._incidents[0]["sources"]):
            self._incidents[0] = self._incidents[0] | {"sources": [*ids, event.id][-_EMITTERS:]}

    def _health(self, event: Health, record: Record) -> None:
        if (antenna := self._antennas.get(-1 if event.antenna is None else event.antenna)) is None:
            self._notices.appendleft({"utc": record["utc"], "text": event.detail or event.kind})
            if event.kind in _REASONS and event.kind != "gap":  # which is told as it ends
                self._faults.add(event.kind)
        elif event.kind == "glitch":
            antenna["glitches"] += 1
        else:
            antenna["fault"] = None if event.kind == "recovered" else event.kind

    def _mark(self, lane: str | int, on: bool, time_s: float) -> None:
        if on and lane not in self._open:
            self._open[lane] = {"lane": lane, "start_s": time_s}
        elif not on and lane in self._open:
            self._spans.append(self._open.pop(lane) | {"end_s": time_s})

    def brief(self) -> Record:
        """`alarm` is the last that is known, even while nothing is watched."""
        with self._lock:
            healthy = sum(antenna["fault"] is None for antenna in self._antennas.values())
            faults = self._faults | {"antennas"} if healthy < 2 else set(self._faults)
            faults |= {"stale"} if time.monotonic() - self._alive > STALE_S else set()
            alarm = self._alarmed and "test_source" not in faults
        state = ALARM if alarm and faults <= _PARTLY else NOT_WATCHING if faults else CLEAN
        reason = next((text for fault, text in _REASONS.items() if fault in faults), None)
        return {"state": state, "alarm": alarm, "watching": not faults, "reason": reason}

    def whole(self) -> Record:
        """All that the page shows."""
        brief = self.brief()
        with self._lock:
            return brief | {
                "name": self._name,
                "ended": "ended" in self._faults,
                "first_s": self._first_s,
                "time_s": self._time_s,
                "counts": dict(self._counts),
                "antennas": [dict(antenna) for antenna in self._antennas.values()],
                "sources": list(self._sources.values()),
                "incidents": list(self._incidents),
                "spans": [*self._spans, *self._open.values()],
                "notices": list(self._notices),
            }
