"""Search a running stream for satellites now and then, for its phases and for a spoofer.

Times are in snapshots.
"""

import math
from concurrent.futures import Future, wait
from functools import partial
from typing import NamedTuple

from numpy.typing import NDArray

from bitrush.run.plan import Plan
from bitrush.support.background import in_background
from bitrush.support.messages import logger
from bitrush_model.bits import FrontEnd
from bitrush_model.bits.recent import Capture
from bitrush_model.changes.site_memory import SiteMemory
from bitrush_model.detection.background_scan import HiddenSource
from bitrush_model.detection.batches import Batch, Reset
from bitrush_model.errors import InputError
from bitrush_model.physics.gps import PRNS
from bitrush_model.scenario.direction_finder import Bearing, DirectionFinder

# Between two searches, each of which takes about a second.
EVERY_S = 60.0
# The same while phases are wanted, a spoofer is on, or the last one failed.
SOON_S = 10.0
# What is searched of a stream, if its captures can be that long.
_SPAN_S = 0.02
_UNCALIBRATED = "no bearing: the satellites have not yet given the phases"


class SkyResult(NamedTuple):
    when: int  # the end of the signs that were searched
    satellites: list[dict]
    finder: DirectionFinder | None
    spoofer: HiddenSource | None
    failure: str | None = None


def search_sky(
    capture: Capture, plan: Plan, rate_hz: float, carrier_hz: float, finder: DirectionFinder | None
) -> SkyResult:
    """`finder` has the phases so far, which stay unless the satellites give new ones."""
    from bitrush.site.sky_view import look_at
    from bitrush_model.satellites.acquisition import acquire
    from bitrush_model.satellites.baseband import baseband_of

    site, signals, look, failure = plan.site, [], None, None
    offset_hz = carrier_hz + site.l1_offset_hz(plan.recording)
    try:
        band = baseband_of(capture.signs, FrontEnd(rate_hz / capture.stride), offset_hz)
        signals = acquire(band, PRNS)
        if site.orbits is not None:
            sightings = site.sightings(plan.recording, capture.stop / rate_hz)
            look = look_at(signals, None, plan.array, sightings)
    except InputError as error:
        failure = str(error).partition(". ")[0]
    look = look or look_at(signals, finder)
    return SkyResult(capture.stop, look.satellites, look.finder, look.spoofer, failure)


class SkySearch:
    """The searches of one run of the bank. A result that comes after it is dropped with it.

    The run waits up to `longest_wait_s` for the first phases. If that is infinite it waits for
    every search, so that a recording always gives the same events.
    """

    def __init__(
        self, plan: Plan, reset: Reset, rate_hz: float, longest_wait_s: float, memory: SiteMemory
    ) -> None:
        self._plan, self._reset, self._rate_hz = plan, reset, rate_hz
        self._longest_wait_s, self._memory = longest_wait_s, memory
        self._phases_lost_at: int | None = None  # as far as this has acted on it
        self._span = min(round(_SPAN_S * rate_hz), reset.longest_capture)
        self._due = reset.start if plan.searches_sky else math.inf
        self._gathered: Capture | None = None
        self._search: Future[SkyResult] | None = None
        finder = DirectionFinder(plan.array) if plan.array and plan.site.orbits is None else None
        self.latest = SkyResult(reset.start, [], finder, None)
        if (look := plan.first_look) and reset.start == 0:
            self._search = Future()
            self._search.set_result(SkyResult(0, look.satellites, look.finder, look.spoofer))

    def bearing(self, response: NDArray) -> Bearing:
        finder = self.latest.finder
        return finder.bearing(response) if finder else Bearing(detail=_UNCALIBRATED)

    def wants_capture(self, now: int) -> bool:
        return now >= self._due and self._search is None

    def step(self, batch: Batch) -> SkyResult | None:
        """Start a search if one is due, and return the result of one that has ended."""
        if self._memory.phases_lost_at not in (None, self._phases_lost_at):
            self._forget_phases()
        for capture in batch.captures:
            if self.wants_capture(capture.stop):
                self._gather(capture)
        if self._search is None or not self._search.done():
            return None
        result, self._search = self._search.result(), None
        self._report(result.failure)
        self.latest = result
        if result.finder and not self._plan.aimed:
            self._memory.phases_lost_at = None
        if self._plan.searches_sky:
            wait_s = SOON_S if result.failure or result.spoofer else EVERY_S
            self._due = result.when + wait_s * self._rate_hz
        return result

    def _forget_phases(self) -> None:
        """With orbits, a new search gives them again."""
        self._phases_lost_at = lost_at = self._memory.phases_lost_at
        self.latest, self._search, self._gathered = self.latest._replace(finder=None), None, None
        if lost_at is not None and self._plan.searches_sky:
            self._due = lost_at

    def _gather(self, capture: Capture) -> None:
        if self._gathered and self._gathered.stop == capture.start:
            capture = self._gathered._replace(signs=self._gathered.signs + capture.signs)
        if capture.stop - capture.start < self._span:
            self._gathered = capture
            return
        self._gathered = None
        capture = capture.between(capture.start, capture.start + int(self._span))
        known = self._plan, self._rate_hz, self._reset.carrier_hz, self.latest.finder
        self._search = in_background(partial(search_sky, capture, *known))
        if self._longest_wait_s == math.inf:
            wait([self._search])
        elif self._plan.site.orbits is not None and self._due == 0:
            wait([self._search], self._longest_wait_s)

    def _report(self, failure: str | None) -> None:
        """Only where the phases depend on it. Stuck comparators have an event of their own."""
        if self._plan.site.orbits is None:
            return
        if failure and not self.latest.failure:
            outcome = (
                "the earlier ones stay" if self.latest.finder else "alarms have no bearing yet"
            )
            logger.warning("The satellites gave no phases, so %s: %s", outcome, failure)
        elif self.latest.failure and not failure:
            logger.info("The satellites have given the phases")
