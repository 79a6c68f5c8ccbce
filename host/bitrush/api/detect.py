"""Run a detector on a recording."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack
from datetime import datetime
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from bitrush.api.own_design import own_design
from bitrush.api.siting import Siting
from bitrush.api.watch import Watch
from bitrush.files.design_file import as_design
from bitrush.recordings import Recording
from bitrush.recordings.snapshots import SnapshotReader, as_recording, blind_scenario
from bitrush.support import PathLike, refuse_overwrite, require, show_time, whole_file
from bitrush_model.bank.trace import Trace
from bitrush_model.bits import Sampling
from bitrush_model.design import Design
from bitrush_model.detection.pipeline import Engine, events_of
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Event


class Options(NamedTuple):
    """The keyword arguments of `detect`."""

    engine: str = "model"
    simulator: str = "verilator"
    waveform: PathLike | None = None
    standalone: bool = False
    standing_limit_db: float | None = None
    siting: Siting = Siting()
    consumers: dict[str, Any] | None = None


def detect(
    recording: Recording | PathLike,
    design: Design | PathLike | None = None,
    *,
    engine: str = "model",
    simulator: str = "verilator",
    waveform: PathLike | None = None,
    standalone: bool = False,
    standing_limit_db: float | None = None,
    positions: PathLike | ArrayLike | None = None,
    phases: PathLike | ArrayLike | None = None,
    orbits: PathLike | None = None,
    carrier_hz: float | None = None,
    place: Sequence[float] | None = None,
    time: datetime | str | None = None,
    log: PathLike | None = None,
    serve: str | int | None = None,
    mqtt: str | None = None,
    captures: PathLike | None = None,
) -> Iterator[Event]:
    """The events in a recording, in time order and as they are found. The last is a `Summary`.

    Args:
        recording: A `Recording`, or a path that `open_recording` needs no help with.
        design: A `Design`, or the path of a design file. Without one, a blind design learns its
            background from the recording.
        engine: `model`, or `rtl` to run the generated Verilog.
        simulator: For `rtl`: `verilator` or `icarus`.
        waveform: For `rtl`: the path of a VCD file to keep.
        standalone: Give only what a board with no host decides.
        standing_limit_db: The strongest source that may become background, in dB over the noise.
            It replaces that of a design that follows.
        positions, phases, orbits, carrier_hz, place, time: As for `sky`. They give bearings.
        log: A file to which each event is appended as a line of JSON, with its time in `utc`.
        serve: `[HOST:]PORT` for the page and the metrics, which last until the iterator ends.
        mqtt: The URL of a broker to publish to.
        captures: A folder in which to keep the signs of each incident.
    """
    refuse_overwrite(log, None if isinstance(design, Design) else design)
    design = None if design is None else as_design(design)
    siting = Siting(positions, phases, orbits, carrier_hz, place, time)
    consumers = {"log": log, "serve": serve, "mqtt": mqtt, "captures": captures}
    options = Options(engine, simulator, waveform, standalone, standing_limit_db, siting, consumers)
    return _watched(Run(as_recording(recording), design, options))


def _watched(run: "Run") -> Iterator[Event]:
    with run.watch.opened():
        yield from run.events()


class Run:
    """One pass over a recording. `design` is the one in use, once the first event has come."""

    def __init__(self, recording: Recording, design: Design | None, options: Options) -> None:
        if options.engine not in ("model", "rtl"):
            raise InputError(f"The engine is model or rtl, not {options.engine!r}")
        if options.engine == "model" and options.waveform is not None:
            raise InputError("A waveform comes from the gateware, so it needs the engine rtl")
        if options.engine == "rtl":
            require("sim", "The engine rtl")
        limit_db = options.standing_limit_db
        if design is not None and limit_db is not None:
            from bitrush_model.design.modes import with_standing_limit

            design = with_standing_limit(design, limit_db)
        self._scenario = (
            design.scenario if design else blind_scenario(recording, standing_limit_db=limit_db)
        )
        self.watch = watch = Watch(
            recording,
            design,
            self._scenario,
            options.siting,
            options.consumers or {},
            standalone=options.standalone,
        )
        self._options, self.design = options, watch.design
        self._reader = SnapshotReader(recording, watch.scenario)
        self.stream, watch.context.carrier_hz = self._reader.stream, self._reader.carrier_hz

    def events(self, trace: Trace | None = None) -> Generator[Event, None, None]:
        """`detect`, which also fills `trace` with the model's statistics."""
        live = self._reader.recording.samples is None
        return self.watch.told(self._events(trace), lambda: self._reader.summary, live)

    def _events(self, trace: Trace | None) -> Iterator[Event]:
        reader, options = self._reader, self._options
        if self.design is None:
            self.design = own_design(reader, self._scenario)
        design = self.design
        with ExitStack() as stack:

            def gateware(sampling: Sampling) -> Engine:
                from bitrush_verification.engine import simulated_core

                waveform = options.waveform and stack.enter_context(whole_file(options.waveform))
                core = simulated_core(design.bank, sampling, options.simulator, waveform or None)
                return stack.enter_context(core)

            events = events_of(
                reader.samples(),
                design,
                reader.timebase,
                reader.sampling,
                standalone=options.standalone,
                gateware=gateware if options.engine == "rtl" else None,
                trace=trace,
                notes=reader.stream.notes,
                context=self.watch.context,
                on_progress=lambda now: self.watch.progress(reader.stream.restored(now)),
                ahead=reader.recording.samples is not None,
            )
            yield from map(reader.stream.restore, events)
        learning_s = design.learning_s
        if reader.summary.snapshots < learning_s * design.scenario.sample_rate_hz:
            warnings.warn(
                f"The design learns its background for {show_time(learning_s)}, and the recording "
                "ends sooner, so a weak source may have passed unseen",
                InputWarning,
                stacklevel=2,
            )
