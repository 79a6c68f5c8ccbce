"""Captures as SigMF, and a folder of them that keeps to a budget."""

from datetime import datetime
from pathlib import Path

from numpy.typing import ArrayLike

from bitrush.recordings.formats import sigmf_names
from bitrush.recordings.formats.sigmf_writer import write_sigmf
from bitrush.support import PathLike, require_writable
from bitrush_model.bits.recent import Capture
from bitrush_model.physics.gps import L1_HZ

BUDGET_BYTES = 200_000_000
_PREFIX = "incident-"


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
