"""The eigenvalue detector beside an adaptive bank: what each does about the other's alarms.

Times are in snapshots.
"""

from bitrush_model.detection.batches import Reset
from bitrush_model.findings import Edge
from bitrush_model.health.monitor import Checked, HealthMonitor
from bitrush_model.scenario.direction_finder import BearingOf
from bitrush_model.scenario.standing_limit import standing_level
from bitrush_model.second_stage.eigenvalue_detector import EigenvalueDetector
from bitrush_model.sources.tracks import Site

# After an alarm this long the sky has moved, so the background is learned again once the pin falls.
_STALE_S = 0.2
# The same for an alarm that the pin never showed.
_STALE_ALONE_S = 0.75
# A scan's alarm has a bearing, so the eigenvalue detector's waits for this many of its delays.
_GRACE_DELAYS = 10


class SecondStage:
    """Each method returns the edges of both detectors that are now certain.

    `health` is told of the background, by which it judges dead antennas.
    """

    def __init__(self, reset: Reset, health: HealthMonitor, bearing: BearingOf | None) -> None:
        design = reset.design
        self._scenario, self._health, self._has_pin = design.scenario, health, reset.has_pin
        self._detector = EigenvalueDetector(design.scenario, design.background, bearing)
        grace_s = _GRACE_DELAYS * design.expected.get("delay_worst_s", 0)
        self._grace = round(grace_s * design.scenario.sample_rate_hz)
        self.deferred: list[Edge] = []  # the detector's, while its alarm waits for the pin's
        self.left_of_epoch = self._detector.epoch
        self._now = reset.start  # the end of the last frame
        self._pin = False
        self._pin_excused = False  # it is high, but faulty antennas are the cause
        self._alarm_began: int | None = None
        self._pin_took_part = False

    @property
    def site(self) -> Site:
        """What sources are found against. While it is being learned, it may be far off."""
        drift = standing_level(self._scenario) if self._detector.learning else 0.0
        return Site(*self._detector.site, drift)

    @property
    def blind(self) -> bool:
        """Whether the background is being learned, while no pin stands guard."""
        return self._detector.learning and (self._pin_excused or not self._has_pin)

    def watch(self, checked: Checked) -> list[Edge]:
        """Take frames that lie within the epoch, and before the pin's next edge."""
        self._now = int(checked.frames.ends[-1])
        self.left_of_epoch -= int(checked.frames.lengths.sum())
        return self._own(self._detector.watch(checked, self._pin))

    def take_pin(self, edge: Edge) -> list[Edge]:
        detection = edge.detection and self._detector.explain(edge.detection)
        self._pin = detection is not None
        self._pin_excused = edge.detection is not None and not self._pin
        edges = self._overdue(edge.sample - 1)
        edges.append(edge._replace(detection=detection))
        if not self._pin:
            return edges + self._review()
        if self.deferred and self.deferred[-1].detection:
            edges.append(self.deferred[-1]._replace(sample=edge.sample))
        self.deferred = []
        return edges

    def close_step(self, pin_known: int) -> list[Edge]:
        """Call it after `watch`, once the pin's edges up to `pin_known` are taken."""
        edges = []
        if self.left_of_epoch <= 0:
            detector = self._detector
            self.left_of_epoch = detector.epoch
            edges = self._review()
            detector.close_epoch()
            if detector.tracker and not detector.learning:
                self._health.expect(detector.tracker.coherence, detector.tracker.snapshots)
        return edges + self._overdue(pin_known)

    def flush(self, now: int, relearn: bool) -> list[Edge]:
        """No frames are coming. With `relearn`, the background is too old to keep."""
        edges, self.deferred = self.deferred, []
        if relearn and self._detector.tracker:
            edges += self._detector.relearn(now)
        return edges

    def _own(self, edges: list[Edge]) -> list[Edge]:
        """Hold an alarm back while the pin may yet raise it, and all that follows it."""
        certain = []
        for edge in edges:
            if self.deferred or (edge.detection and not self._pin):
                self.deferred.append(edge)
                continue
            if edge.detection and self._grace:
                # A source that takes over within a scan's alarm raises none of its own.
                certain.append(edge._replace(detection=None))
            certain.append(edge)
        return certain

    def _overdue(self, now: int) -> list[Edge]:
        """The edges whose wait for the pin has run out."""
        edges = []
        while self.deferred:
            first = self.deferred[0]
            if first.detection and first.sample + self._grace > now:
                break
            edges.append(self.deferred.pop(0))
        return edges

    def _review(self) -> list[Edge]:
        """Learn again, if a long alarm has left the background stale."""
        detector, edges = self._detector, []
        if not detector.tracker:
            return []
        if self._is_stale() and not (self._pin or detector.learning) and detector.is_below_limit():
            edges = self._own(detector.relearn(self._now))
        if not (self._pin or detector.alarmed):
            self._alarm_began, self._pin_took_part = None, False
        elif self._alarm_began is None:
            self._alarm_began = self._now
        self._pin_took_part |= self._pin
        return edges

    def _is_stale(self) -> bool:
        if self._alarm_began is None:
            return False
        age_s = (self._now - self._alarm_began) / self._scenario.sample_rate_hz
        return age_s > (_STALE_S if self._pin_took_part else _STALE_ALONE_S)
