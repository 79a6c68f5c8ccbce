"""Run a detector on a recording."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import tee
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from bitrush.design_file import as_design
from bitrush.extras import require
from bitrush.output import PathLike, whole_file
from bitrush.recordings import Recording
from bitrush.snapshots import SnapshotReader, as_recording
from bitrush_model.bank import Bank, Verdict
from bitrush_model.design import Design
from bitrush_model.detector import Detector
from bitrush_model.errors import InputError
from bitrush_model.events import Event, Health
from bitrush_model.sampling import Sampling
from bitrush_model.screen import Screen
from bitrush_model.signs import Signs
from bitrush_model.trace import Trace


class Engine(NamedTuple):
    name: str = "model"
    simulator: str = "verilator"
    waveform: PathLike | None = None


def detect(
    recording: Recording | PathLike,
    design: Design | PathLike | None = None,
    *,
    engine: str = "model",
    simulator: str = "verilator",
    waveform: PathLike | None = None,
) -> Iterator[Event]:
    """The events in a recording, in time order and as they are found. The last is a `Summary`.

    Without a design, the blind monitor learns its background from the recording. The engine `rtl`
    runs the generated Verilog in `simulator`, and can keep a VCD `waveform`.
    """
    design = None if design is None else as_design(design)
    return traced_events(as_recording(recording), design, Engine(engine, simulator, waveform))


def traced_events(
    recording: Recording, design: Design | None, engine: Engine, trace: Trace | None = None
) -> Iterator[Event]:
    """`detect`, which also fills `trace` with the model's statistics."""
    if engine.name not in ("model", "rtl"):
        raise InputError(f"The engine is model or rtl, not {engine.name!r}")
    if engine.name == "model" and engine.waveform is not None:
        raise InputError("A waveform comes from the gateware, so it needs the engine rtl")
    if design is None or design.bank is None:
        if engine.name == "rtl":
            raise InputError("The blind monitor runs on the host; rtl needs a test or scan design")
        # Only this branch needs SciPy, which takes long to load.
        from bitrush.blind_detection import blind_events

        return map(recording.renumber, blind_events(recording, design))
    if engine.name == "rtl":
        require("sim", "The engine rtl")
    reader = SnapshotReader(recording, design.scenario)
    return map(recording.renumber, _BankRun(reader, design, design.bank, trace).events(engine))


class _BankRun:
    """A bank's verdicts, with the channels' health events between them.

    A scan sees faulty antennas replaced by noise. A test sees the recording as it is, so that its
    decisions follow from the design file alone.
    """

    def __init__(
        self, reader: SnapshotReader, design: Design, bank: Bank, trace: Trace | None
    ) -> None:
        self._reader, self._design, self._bank, self._trace = reader, design, bank, trace
        self._detector, self._blas = Detector(bank), ThreadpoolController()
        self._health: deque[Health] = deque()

    def events(self, engine: Engine) -> Iterator[Event]:
        timebase = self._reader.timebase
        for found in self._model() if engine.name == "model" else self._gateware(engine):
            blocks = found.blocks if isinstance(found, Verdict) else found
            sample, _ = timebase.at(blocks * self._bank.block)
            while self._health and self._health[0].sample <= sample:
                yield self._health.popleft()
            if isinstance(found, Verdict):
                yield self._design.event(found, timebase)
        yield from self._health
        yield self._reader.summary

    def _screened(self, snapshots: Iterable[Signs]) -> Iterator[Signs]:
        screen = Screen(self._bank.antennas, self._reader.timebase, self._design.background)
        for chunk in snapshots:
            sound, health = screen.feed(chunk)
            self._health += health
            yield sound if self._bank.scans else chunk
        if self._bank.scans:
            yield screen.finish()[0]

    def _feed(self, snapshots: Signs) -> list[Verdict]:
        # The products are small, and BLAS's spinning threads would take the reader's core.
        with self._blas.limit(limits=1):
            return self._detector.feed(snapshots, None if self._trace is None else self._trace.add)

    def _model(self) -> Iterator[Verdict | int]:
        """Verdicts, and between them the number of blocks that can bring no further one."""
        for snapshots in self._screened(self._reader.snapshots()):
            yield from self._feed(snapshots)
            yield self._detector.blocks

    def _traced(self, snapshots: Iterable[Signs]) -> Iterator[Signs]:
        for chunk in snapshots:
            if self._trace is not None:
                self._feed(chunk)
            yield chunk

    def _gateware(self, engine: Engine) -> Iterator[Verdict]:
        from bitrush_verification.engine import run

        if self._bank.scans:
            sampling, chunks = Sampling(), self._traced(self._screened(self._reader.snapshots()))
        else:
            sampling, chunks = self._reader.sampling, self._watched_samples()
        with ExitStack() as stack:
            waveform = engine.waveform and stack.enter_context(whole_file(engine.waveform))
            yield from run(
                self._bank, sampling, chunks, simulator=engine.simulator, waveform=waveform or None
            )

    def _watched_samples(self) -> Iterator[Signs]:
        """The raw samples for the gateware's own sampler, each after its health was checked."""
        raw, copies = tee(self._reader.samples())
        checked = self._traced(self._screened(self._reader.sampling.snapshots(copies)))
        for chunk in raw:
            next(checked, None)
            yield chunk
