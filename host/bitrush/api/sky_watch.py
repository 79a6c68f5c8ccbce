"""Search a running stream for satellites now and then, for its phases and for a spoofer."""

from threading import Thread
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from bitrush.api.siting import Siting
from bitrush.recordings import Recording
from bitrush.recordings.stored import warn
from bitrush_model.bits import FrontEnd
from bitrush_model.bits.recent import Capture
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.errors import InputError
from bitrush_model.physics.gps import PRNS
from bitrush_model.scenario import Scenario
from bitrush_model.scenario.direction_finder import Bearing, DirectionFinder

if TYPE_CHECKING:
    from bitrush.api.sky import Look

# Between two searches, and while phases are wanted or a spoofer is on. Each takes about a second.
EVERY_S, _SOON_S = 60.0, 10.0
# What is searched of a stream. A board's captures are taken as they are.
_SPAN_S = 0.02
_UNCALIBRATED = "no bearing: the satellites have not yet given the phases"


class SkyWatch:
    """`array` has the positions, if they are known. Unless `patient`, a search gets a thread."""

    def __init__(
        self,
        siting: Siting,
        recording: Recording,
        array: Scenario | None,
        context: SourceContext,
        snapshot_rate_hz: float,
        patient: bool,
    ) -> None:
        self._siting, self._recording, self._array = siting, recording, array
        self._context, self._rate_hz, self._patient = context, snapshot_rate_hz, patient
        self._thread: Thread | None = None
        self._earlier_s = self._now_s = 0.0
        self.satellites: list[dict] = []
        self.restart()

    def restart(self) -> None:
        known = self._array and self._siting.orbits is None
        self._finder = DirectionFinder(self._array) if self._array and known else None
        self._gathered: Capture | None = None
        self._due, self._earlier_s = 0.0, self._now_s

    def bearing(self, response: NDArray) -> Bearing:
        return self._finder.bearing(response) if self._finder else Bearing(detail=_UNCALIBRATED)

    def is_due(self, now: int) -> bool:
        self._now_s = self._earlier_s + now / self._rate_hz
        return now >= self._due and not (self._thread and self._thread.is_alive())

    def take(self, capture: Capture) -> None:
        if not self.is_due(capture.stop):
            return
        if self._gathered and self._gathered.stop == capture.start:
            capture = self._gathered._replace(signs=self._gathered.signs + capture.signs)
        span = round(_SPAN_S * self._rate_hz)
        if capture.stop - capture.start < span and not self._context.patience_s:
            self._gathered = capture
            return
        first, self._gathered = not self._due, None
        capture = capture.between(capture.start, capture.start + span)
        if self._patient or (first and self._siting.orbits and not self._context.patience_s):
            self._search(capture, self._now_s)
        else:
            self._thread = Thread(target=self._search, args=(capture, self._now_s), daemon=True)
            self._thread.start()

    def _search(self, capture: Capture, later_s: float) -> None:
        from bitrush.api.sky import look_at
        from bitrush_model.satellites.acquisition import acquire
        from bitrush_model.satellites.baseband import baseband_of

        siting, rate_hz = self._siting, self._rate_hz / capture.stride
        offset_hz = self._context.carrier_hz + siting.l1_offset_hz(self._recording)
        self._due = capture.stop + _SOON_S * self._rate_hz
        try:
            signals = acquire(baseband_of(capture.signs, FrontEnd(rate_hz), offset_hz), PRNS)
            self._keep(look_at(signals, self._finder))
            if siting.orbits is not None:
                sightings = siting.sightings(self._recording, later_s)
                self._keep(look_at(signals, None, self._array, sightings))
        except InputError as error:
            if siting.orbits is not None:
                outcome = "the earlier ones stay" if self._finder else "alarms have no bearing yet"
                warn(
                    f"The satellites gave no phases, so {outcome}: {str(error).partition('. ')[0]}"
                )
            return
        if not self._context.spoofer:
            self._due = capture.stop + EVERY_S * self._rate_hz

    def seed(self, look: "Look") -> None:
        """Begin with what a longer search of the stream's start has found."""
        self._keep(look)
        self._due = EVERY_S * self._rate_hz

    def _keep(self, look: "Look") -> None:
        self._finder, self.satellites = look.finder, look.view.to_dict()["satellites"]
        self._context.spoofer = look.spoofer
