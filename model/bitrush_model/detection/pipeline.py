"""From a stream of samples to events, with the model or with simulated gateware."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from bitrush_model.bank import Verdict
from bitrush_model.bank.detector import Detector
from bitrush_model.bank.trace import Trace
from bitrush_model.bits import FRAME, Frames, Regrouper, Sampling, Signs
from bitrush_model.bits.frames import frames_in
from bitrush_model.bits.read_ahead import read_ahead
from bitrush_model.bits.recent import Capture
from bitrush_model.design import Design
from bitrush_model.detection.interpreter import Interpreter, interpreter_for
from bitrush_model.detection.source_context import SourceContext
from bitrush_model.events import Health, Progress, Timebase, Timed
from bitrush_model.health.fault_mask import masked_faults

_blas = cache(ThreadpoolController)


class Engine(Protocol):
    """Something that runs a bank on samples."""

    @property
    def blocks(self) -> int:
        """Those whose verdicts have all been given."""

    def feed(self, samples: Signs) -> list[Verdict]: ...

    def finish(self) -> list[Verdict]: ...


class _Chunk(NamedTuple):
    samples: Signs
    snapshots: Signs
    frames: list[Frames]  # those that it completes
    verdicts: Sequence[Verdict] = ()
    blocks: int = 0  # decided so far
    learning: bool = False


def _counted(chunks: Iterable[Signs], sampling: Sampling, framed: bool) -> Iterator[_Chunk]:
    periods, frames, done = Regrouper(sampling.decimation), Regrouper(FRAME), 0
    for samples in chunks:
        snapshots = sampling.of(periods.feed(samples))
        whole = frames.feed(snapshots)
        yield _Chunk(samples, snapshots, list(frames_in(whole, done)) if framed else [])
        done += whole.length


def _masked(chunks: Iterable[_Chunk], interpreter: Interpreter) -> Iterator[_Chunk]:
    """Snapshots in which faulty antennas are replaced by noise, once the interpreter has judged.

    The last, partial frame is masked as the one before it was.
    """
    frames, done, out = Regrouper(FRAME), 0, np.zeros((1, 1), np.bool_)
    for chunk in chunks:
        whole = frames.feed(chunk.snapshots)
        if chunk.frames:
            out = np.concatenate([interpreter.count(part) for part in chunk.frames])
            yield _Chunk(masked := masked_faults(whole, out, done), masked, [])
        done += whole.length // FRAME
    if frames.rest is not None:
        yield _Chunk(masked := masked_faults(frames.rest, out[-1:], done), masked, [])


def _decided(chunks: Iterable[_Chunk], detector: Detector, trace: Trace | None) -> Iterator[_Chunk]:
    for chunk in chunks:
        verdicts = detector.feed(chunk.snapshots, None if trace is None else trace.add)
        learning = detector.learning and not detector.alarmed
        yield chunk._replace(verdicts=verdicts, blocks=detector.blocks, learning=learning)


def events_of(
    chunks: Iterable[Signs],
    design: Design,
    timebase: Timebase,
    sampling: Sampling | None = None,
    *,
    standalone: bool = False,
    gateware: Callable[[Sampling], Engine] | None = None,
    trace: Trace | None = None,
    notes: deque[Health] | None = None,
    context: SourceContext | None = None,
    on_progress: Callable[[Progress], object] | None = None,
    ahead: bool = False,
) -> Iterator[Timed]:
    """The events in those samples, in time order and as they are found.

    `gateware` makes an engine to take the model's place, and `trace` gets the model's statistics.
    The source of the chunks may add to `notes` as it goes, and they are told in their places.
    `context` is for the sources, and gets their signs here. `on_progress` follows each chunk.
    With `ahead`, which is not for a pipe, later chunks are counted on another core meanwhile.
    Unless `standalone`, a scan with a fixed background sees faulty antennas replaced by noise. A
    test sees the samples as they are, so that its decisions follow from the design file alone.
    """
    bank, sampling = design.bank, sampling or Sampling()
    context, heard = context or SourceContext(), 0
    interpreter = interpreter_for(design, timebase, standalone, context)
    mask = bank.scans and not (bank.adaptation or standalone)
    engine = gateware(Sampling() if mask else sampling) if gateware else None

    def take_notes() -> None:
        while notes:
            note = notes.popleft()
            if not standalone:
                interpreter.note(note)

    stream = _counted(chunks, sampling, not standalone)
    if mask:
        stream = _masked(read_ahead(stream) if ahead else stream, interpreter)
    if engine is None or trace is not None:
        stream = _decided(stream, Detector(bank), trace)
    # The products are small, and BLAS's spinning threads would take the other core.
    with _blas().limit(limits=1):
        for chunk in read_ahead(stream) if ahead and not mask else stream:
            for frames in chunk.frames:
                interpreter.count(frames)
            if engine is not None:
                verdicts, blocks = engine.feed(chunk.samples), engine.blocks
                early = blocks * bank.block < design.learning_s * timebase.snapshot_rate_hz
                chunk = chunk._replace(verdicts=verdicts, blocks=blocks, learning=early)
            take_notes()
            if bank.scans and not standalone:
                context.add(Capture(heard, chunk.snapshots))
                heard += chunk.snapshots.length
            decided = chunk.blocks * bank.block
            yield from interpreter.tell(chunk.verdicts, decided)
            if on_progress:
                on_progress(Progress(*timebase.at(decided), ("learning",) * chunk.learning))
    take_notes()
    yield from interpreter.tell(engine.finish() if engine else [], math.inf)
