"""Live events from a board, real or simulated."""

import json
import os
import sys
import warnings
from collections.abc import Generator
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from logging import LogRecord, makeLogRecord
from logging.handlers import WatchedFileHandler
from pathlib import Path

from bitrush.device.port import Port, SerialPort
from bitrush.device.session import Session
from bitrush.files.design_file import as_design
from bitrush.recordings import open_recording
from bitrush.recordings.snapshots import SnapshotReader
from bitrush.support import PathLike, refuse_overwrite, require
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.design import Design
from bitrush_model.errors import InputError, InputWarning
from bitrush_model.events import Event

_SIMULATED = "sim:"


def monitor(
    design: Design | PathLike,
    port: str,
    *,
    duration_s: float | None = None,
    log: PathLike | None = None,
    test_source: bool = False,
    if_hz: float | None = None,
    conjugate: bool = False,
) -> Generator[Event, None, None]:
    """Load a design into a board, and give its events as they come.

    The last event is the summary: at the end of the recording, after `duration_s` or on Ctrl-C.

    Args:
        design: A `Design`, or the path of a design file.
        port: A serial device, or `sim:RECORDING` for a simulated board with that recording on its
            comparator pins.
        duration_s: In seconds. By default there is no end.
        log: A file to which each event is appended as a line of JSON, with the time in `utc`.
        test_source: Have the board's built-in signal replace the antennas.
        if_hz: For a simulated board, as in `open_recording`. A real one's is set by `build`.
        conjugate: The same.
    """
    wanted = as_design(design)
    refuse_overwrite(log, None if isinstance(design, Design) else design)
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"The duration must be more than zero, not {duration_s:g} s")
    recording = None
    if port.startswith(_SIMULATED):
        if port == _SIMULATED:
            raise InputError("A simulated board needs a recording, as in sim:recording.sigmf-meta")
        if test_source:
            raise InputError("A simulated board plays its recording, and not the test source")
        path = Path(port.removeprefix(_SIMULATED)).expanduser()
        recording, duration_s = (
            open_recording(path, duration_s=duration_s, if_hz=if_hz, conjugate=conjugate),
            None,
        )
        refuse_overwrite(log, *recording.paths)
    elif if_hz is not None or conjugate:
        raise InputError(
            "A board's front end is in its bitstream; give --if and --conjugate to build"
        )

    with ExitStack() as stack:
        reader = recording and SnapshotReader(recording, wanted.scenario)
        opened = _simulated(wanted, reader) if reader else SerialPort(port)
        stack.enter_context(closing(opened))
        file = None if log is None else stack.enter_context(closing(_Log(log)))
        rate_hz = recording.sample_rate_hz if recording else None
        session = Session(opened, wanted, test_source=test_source, sample_rate_hz=rate_hz)
        stack.callback(session.release)
        try:
            for event in session.events(duration_s):
                yield _logged(reader.stream.restore(event) if reader else event, file)
        except KeyboardInterrupt:
            yield _logged(session.summary, file)
            raise
        yield _logged(session.summary, file)


def _simulated(design: Design, reader: SnapshotReader) -> Port:
    require("sim", "A simulated board")
    from bitrush.device.simulated_port import SimulatedPort
    from bitrush_verification.board import SimulatedBoard, quick_instrument

    recording, core = reader.recording, CoreParameters.for_bank(design.bank)
    board = SimulatedBoard(quick_instrument(core, reader.sampling, recording.sample_rate_hz))
    return SimulatedPort(f"{_SIMULATED}{recording.name}", board, reader.samples())


class _Log(WatchedFileHandler):
    """Events as lines of JSON, in a file that is opened again once it has been rotated away."""

    def __init__(self, path: PathLike) -> None:
        super().__init__(path, encoding="utf-8")
        if Path(path).is_file() and Path(path).stat().st_size:
            with Path(path).open("rb") as earlier:
                earlier.seek(-1, os.SEEK_END)
                # A power cut may have ended the last run in the middle of a line.
                if earlier.read() != b"\n":
                    self.emit(makeLogRecord({"msg": ""}))

    def handleError(self, record: LogRecord) -> None:
        warnings.warn(f"The log is losing events: {sys.exception()}", InputWarning, stacklevel=2)


def _logged(event: Event, log: _Log | None) -> Event:
    if log:
        utc = datetime.now(UTC).isoformat(timespec="milliseconds")
        log.emit(makeLogRecord({"msg": json.dumps(event.to_dict() | {"utc": utc})}))
    return event
