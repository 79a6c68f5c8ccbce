"""What `detect` and `monitor` share: the array's bearings, its sky, and who is told."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from bitrush.api.siting import Siting
from bitrush.api.sky_watch import SkyWatch
from bitrush.recordings import Recording
from bitrush.recordings.snapshots import require_antennas
from bitrush.recordings.stored import warn
from bitrush.support import refuse_overwrite
from bitrush_model.design import Design
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.errors import InputError
from bitrush_model.events import Event, Progress, Summary
from bitrush_model.scenario import Scenario

if TYPE_CHECKING:
    from bitrush.station.station import Station

# With fewer, a spoofer cannot be told.
_SPOOFER_ANTENNAS = 4


class Watch:
    """`design` is the one to run: a test or a scan is aimed anew for given positions and phases.

    `scenario` is that of the design, or of the one that will be learned. A `board` can be read
    only as it runs, even if it is simulated. `consumers` are the fields of `Consumers`.
    """

    def __init__(
        self,
        recording: Recording,
        design: Design | None,
        scenario: Scenario,
        siting: Siting,
        consumers: dict[str, Any],
        *,
        standalone: bool = False,
        board: bool = False,
    ) -> None:
        self.design, self.context = design, SourceContext()
        self.station: Station | None = None
        self._recording, self.scenario, self._siting = recording, scenario, siting
        require_antennas(recording, scenario)
        self._consumers = {name: value for name, value in consumers.items() if value is not None}
        inputs = (siting.positions, siting.phases, siting.orbits, *recording.paths)
        refuse_overwrite(consumers.get("log"), *(path for path in inputs if siting.is_path(path)))
        sourced = scenario.mode != "test" and not standalone
        if "captures" in self._consumers and not sourced:
            raise InputError("--captures needs a scan or a blind design, without --standalone")

        live, look = board or recording.samples is None, None
        array = siting.array(recording, scenario.carrier_hz, scenario)
        if siting.orbits is not None:
            siting.require_l1(recording)
            sightings = siting.sightings(recording)
            if not live:
                from bitrush.api.sky import look_at

                look = look_at(siting.signals(recording), None, array, sightings)
        if design and array and scenario.mode != "blind":
            if siting.orbits is None or look:
                self.design = _aimed(design, look.finder.array if look and look.finder else array)
                self.scenario = self.design.scenario
            else:
                warn(
                    f"A {scenario.mode} keeps the phases of its design while it runs, and misses "
                    "sources if they are wrong; with --orbits a blind design serves better"
                )
        elif array and standalone:
            warn("A board with no host gives blind alarms no bearing, so --standalone does not")

        rate_hz, shown = scenario.sample_rate_hz, "serve" in self._consumers
        sky = SkyWatch(
            siting, recording, array, self.context, rate_hz, recording.samples is not None
        )
        if look:
            sky.seed(look)
        if array and self.design is design:
            self.context.bearing = sky.bearing
        guarded = live and recording.antennas >= _SPOOFER_ANTENNAS
        if sourced and (siting.orbits or shown or guarded):
            self.context.sky = sky if abs(siting.l1_offset_hz(recording)) < rate_hz / 2 else None
        self._sky = sky

    @contextmanager
    def opened(self) -> Iterator[None]:
        """The consumers are told while this lasts."""
        if not self._consumers:
            yield
            return
        from bitrush.station.station import Consumers, Station

        recording, began = self._recording, None
        if recording.samples is not None:
            began = self._siting.began(recording) or datetime.now(UTC)
        consumers, rate_hz = Consumers(**self._consumers), self.scenario.sample_rate_hz
        with closing(Station(consumers, recording, self.context, rate_hz, began)) as self.station:
            self.station.satellites = lambda: self._sky.satellites
            yield

    def progress(self, progress: Progress) -> None:
        if self.station:
            self.station.progress(progress)

    def told(
        self, events: Iterable[Event], summary: Callable[[], Summary], interruptible: bool
    ) -> Generator[Event, None, None]:
        """Those events and the summary, which comes after Ctrl-C too if it is `interruptible`."""

        def last() -> Event:
            event = summary()
            if self.station:
                self.station.tell(event)
            return event

        try:
            for event in events:
                if self.station:
                    self.station.tell(event)
                yield event
        except KeyboardInterrupt:
            if interruptible:
                yield last()
            raise
        yield last()


def _aimed(design: Design, array: Scenario) -> Design:
    from bitrush_model.design.modes import make_design

    known = {
        name: getattr(array, name) for name in ("positions_m", "phase_offsets_deg", "carrier_hz")
    }
    return make_design(replace(design.scenario, **known), design.background)
