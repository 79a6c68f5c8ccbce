"""From a stream of samples to events, with the model or with simulated gateware."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Protocol

import numpy as np
from threadpoolctl import ThreadpoolController

from bitrush_model.bank import Verdict
from bitrush_model.bank.detector import Detector
from bitrush_model.bank.trace import Trace
from bitrush_model.bits import FRAME, Regrouper, Sampling, Signs
from bitrush_model.bits.frames import frames_in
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


def _counted(
    chunks: Iterable[Signs], sampling: Sampling, interpreter: Interpreter | None, mask: bool
) -> Iterator[tuple[Signs, Signs]]:
    """Samples and their snapshots, each after the interpreter has had their whole frames.

    With `mask`, both are snapshots in which faulty antennas are replaced by noise. The last,
    partial frame is masked as the one before it was.
    """
    periods, frames = Regrouper(sampling.decimation), Regrouper(FRAME)
    done, out = 0, np.zeros((1, 1), np.bool_)
    for samples in chunks:
        snapshots = sampling.of(periods.feed(samples))
        if interpreter is None:
            yield samples, snapshots
            continue
        whole = frames.feed(snapshots)
        outs = [interpreter.count(part) for part in frames_in(whole, done * FRAME)]
        if not mask:
            yield samples, snapshots
        elif outs:
            out = np.concatenate(outs)
            yield (masked := masked_faults(whole, out, done)), masked
        done += whole.length // FRAME
    if mask and frames.rest is not None:
        yield (masked := masked_faults(frames.rest, out[-1:], done)), masked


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
) -> Iterator[Timed]:
    """The events in those samples, in time order and as they are found.

    `gateware` makes an engine to take the model's place, and `trace` gets the model's statistics.
    The source of the chunks may add to `notes` as it goes, and they are told in their places.
    `context` is for the sources, and gets their signs here. `on_progress` follows each chunk.
    Unless `standalone`, a scan with a fixed background sees faulty antennas replaced by noise. A
    test sees the samples as they are, so that its decisions follow from the design file alone.
    """
    bank, sampling = design.bank, sampling or Sampling()
    context, heard = context or SourceContext(), 0
    interpreter, detector = interpreter_for(design, timebase, standalone, context), Detector(bank)
    mask = bank.scans and not (bank.adaptation or standalone)
    engine = gateware(Sampling() if mask else sampling) if gateware else None

    def take_notes() -> None:
        while notes:
            note = notes.popleft()
            if not standalone:
                interpreter.note(note)

    for samples, snapshots in _counted(chunks, sampling, None if standalone else interpreter, mask):
        if engine is None or trace is not None:
            # The products are small, and BLAS's spinning threads would take the reader's core.
            with _blas().limit(limits=1):
                verdicts = detector.feed(snapshots, None if trace is None else trace.add)
        if engine is not None:
            verdicts = engine.feed(samples)
        take_notes()
        if bank.scans and not standalone:
            context.add(Capture(heard, snapshots))
            heard += snapshots.length
        decided = (engine or detector).blocks * bank.block
        with _blas().limit(limits=1):
            events = list(interpreter.tell(verdicts, decided))
        yield from events
        if on_progress:
            early = decided < design.learning_s * timebase.snapshot_rate_hz
            learning = early if engine else detector.learning and not detector.alarmed
            on_progress(Progress(*timebase.at(decided), ("learning",) * learning))
    take_notes()
    yield from interpreter.tell(engine.finish() if engine else [], math.inf)
