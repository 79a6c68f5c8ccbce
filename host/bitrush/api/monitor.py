"""Live events from a board, real or simulated."""

from collections.abc import Generator, Sequence
from contextlib import ExitStack, closing
from datetime import datetime
from typing import Any

from numpy.typing import ArrayLike

from bitrush.api.boards import is_simulated, open_port, samples_on
from bitrush.api.siting import Siting
from bitrush.api.watch import Watch
from bitrush.device.session import Session
from bitrush.files.design_file import as_design
from bitrush.recordings.snapshots import SnapshotReader
from bitrush.recordings.stored import warn
from bitrush.support import PathLike, refuse_overwrite
from bitrush_model.design import Design
from bitrush_model.errors import InputError
from bitrush_model.events import Event


def monitor(
    design: Design | PathLike,
    port: str,
    *,
    duration_s: float | None = None,
    log: PathLike | None = None,
    test_source: bool = False,
    if_hz: float | None = None,
    conjugate: bool = False,
    positions: PathLike | ArrayLike | None = None,
    phases: PathLike | ArrayLike | None = None,
    orbits: PathLike | None = None,
    carrier_hz: float | None = None,
    place: Sequence[float] | None = None,
    time: datetime | str | None = None,
    serve: str | int | None = None,
    mqtt: str | None = None,
    captures: PathLike | None = None,
) -> Generator[Event, None, None]:
    """Load a design into a board, and give its events as they come.

    The last event is the summary: at the end of the recording, after `duration_s` or on Ctrl-C.
    The board is polled only while the next event is being asked for.

    Args:
        design: A `Design`, or the path of a design file.
        port: A serial device, or `sim:RECORDING` for a simulated board with that recording on its
            comparator pins.
        duration_s: In seconds. By default there is no end.
        test_source: Have the board's built-in signal replace the antennas.
        if_hz: For a simulated board, as in `open_recording`. A real one's is set by `build`.
        conjugate: The same.
        positions, phases, orbits, carrier_hz, place, time: As for `sky`. They give bearings.
        log, serve, mqtt, captures: As for `detect`.
    """
    siting = Siting(positions, phases, orbits, carrier_hz, place, time)
    consumers = {"log": log, "serve": serve, "mqtt": mqtt, "captures": captures}
    run = BoardRun(design, port, siting, consumers, duration_s, test_source, if_hz, conjugate)
    with run.watch.opened():
        yield from run.events()


class BoardRun:
    """`monitor` in two steps, between which its `watch` is opened."""

    def __init__(
        self,
        design: Design | PathLike,
        port: str,
        siting: Siting,
        consumers: dict[str, Any],
        duration_s: float | None,
        test_source: bool,
        if_hz: float | None,
        conjugate: bool,
    ) -> None:
        wanted = as_design(design)
        refuse_overwrite(consumers["log"], None if isinstance(design, Design) else design)
        if test_source and is_simulated(port):
            raise InputError("A simulated board plays its recording, and not the test source")
        self.recording = samples_on(port, wanted, duration_s, if_hz, conjugate)
        self.watch = Watch(self.recording, wanted, wanted.scenario, siting, consumers, board=True)
        self._port, self._duration_s, self._test_source = port, duration_s, test_source
        self._needs_ring = [f"--{name}" for name in ("captures",) if consumers[name]]
        self._needs_ring += ["--orbits"] * (siting.orbits is not None)

    def events(self) -> Generator[Event, None, None]:
        watch, design = self.watch, self.watch.design
        assert design is not None
        with ExitStack() as stack:
            simulated = is_simulated(self._port)
            reader = SnapshotReader(self.recording, design.scenario) if simulated else None
            port = stack.enter_context(closing(open_port(self._port, design, reader)))
            session = Session(
                port,
                design,
                test_source=self._test_source,
                sample_rate_hz=self.recording.sample_rate_hz if reader else None,
                context=watch.context,
                on_progress=watch.progress,
            )
            stack.callback(session.release)
            if design.bank.scans and not session.device.ring.size:
                lost = "".join(f", and {flag} does nothing" for flag in self._needs_ring)
                warn(
                    "The bitstream has no ring for captures, so spoofers are not sought and "
                    f"sources are of unknown kind{lost}"
                )
            events = session.events(None if reader else self._duration_s)
            restored = map(reader.stream.restore, events) if reader else events
            yield from watch.told(restored, lambda: session.summary, interruptible=True)
