"""Captures as SigMF, and a folder of them that keeps to a budget."""

from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from numpy.typing import ArrayLike

from bitrush.recordings import Recording
from bitrush.recordings.formats import sigmf_names
from bitrush.recordings.formats.sigmf_writer import write_sigmf
from bitrush.station.queued import QueuedSink
from bitrush.station.update import Update
from bitrush.station.wall_clock import WallClock
from bitrush.support import PathLike, require_writable
from bitrush.support.messages import logger
from bitrush_model.bits.recent import Capture
from bitrush_model.events import Alarm, SourceStart
from bitrush_model.physics.gps import L1_HZ

BUDGET_BYTES = 200_000_000
_PREFIX = "incident-"
_QUEUED = 8


def write_capture(
    path: PathLike,
    capture: Capture,
    snapshot_rate_hz: float,
    carrier_hz: float | None,
    offset_hz: float,
    began: datetime | None,
    description: str,
    positions_m: ArrayLike | None = None,
) -> Path:
    """The carrier lies `offset_hz` above the snapshots' centre. If it is unknown, it is L1."""
    return write_sigmf(
        path,
        [capture.signs],
        antennas=capture.signs.comparators // 2,
        sample_rate_hz=snapshot_rate_hz / capture.stride,
        description=description,
        carrier_hz=(carrier_hz or L1_HZ) - offset_hz if offset_hz else carrier_hz,
        positions_m=positions_m,
        began=began,
    )


class CaptureFolder:
    """Only files that it has named itself are counted and deleted."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).absolute()
        self._path.mkdir(parents=True, exist_ok=True)
        require_writable(self._path / _PREFIX)

    def place_for(self, capture: Capture, began: datetime) -> Path:
        """A name for it. The oldest are deleted until it fits the budget."""
        self._path.mkdir(parents=True, exist_ok=True)  # it may have been cleared away
        pattern = f"{_PREFIX}{'[0-9]' * 8}T{'[0-9]' * 6}.{'[0-9]' * 6}Z{sigmf_names.DATA}"
        kept = sorted(self._path.glob(pattern), key=lambda data: data.stat().st_mtime_ns)
        metadata = 8192  # more than a capture's takes on disk
        size = capture.signs.length * capture.signs.comparators + metadata
        size += sum(data.stat().st_size + metadata for data in kept)
        for data in kept:
            if size <= BUDGET_BYTES:
                break
            size -= data.stat().st_size + metadata
            sigmf_names.sibling(data, sigmf_names.META).unlink(missing_ok=True)
            data.unlink()
        return self._path / f"{_PREFIX}{began:%Y%m%dT%H%M%S.%f}Z{sigmf_names.META}"


class _Kept(NamedTuple):
    capture: Capture
    source: SourceStart
    onset: datetime
    band_hz: tuple[float, float]


class CaptureSink:
    """Keep the signs of the first source of each alarm."""

    def __init__(self, path: PathLike, recording: Recording, clock: WallClock) -> None:
        self._folder, self._recording, self._clock = CaptureFolder(path), recording, clock
        self.queue = QueuedSink(self._write, _QUEUED, "captures", batch=1)
        self._wanted = False

    def take(self, update: Update) -> None:
        onsets = iter(update.onsets)
        for event in update.events:
            if isinstance(event, Alarm):
                self._wanted = True
            elif isinstance(event, SourceStart):
                capture = next(onsets).capture
                if self._wanted and capture and capture.signs.length:
                    self._wanted = False
                    onset = self._clock.at(event.onset_s)
                    self.queue.put(_Kept(capture, event, onset, update.band_hz))

    def _write(self, kept: list[_Kept], lost: int) -> None:
        for capture, source, onset, (rate_hz, offset_hz) in kept:
            write_capture(
                self._folder.place_for(capture, onset),
                capture,
                rate_hz,
                self._recording.carrier_hz,
                offset_hz,
                onset,
                f"Source {source.id} ({source.kind}), which came on at {source.onset_s:.6f} s",
                self._recording.positions_m,
            )
        if lost:
            logger.warning("The captures of %d alarms could not be written", lost)
