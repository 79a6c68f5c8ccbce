"""`sky`: the satellites in a recording."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from bitrush.api.siting import Siting, calibrated
from bitrush.recordings import Recording
from bitrush.recordings.snapshots import as_recording
from bitrush.support import PathLike
from bitrush_model.detection.source_context import Spoofer
from bitrush_model.physics.band import LINEAR
from bitrush_model.physics.gps import CHIP_RATE_HZ, L1_HZ
from bitrush_model.satellites.acquisition import Signal
from bitrush_model.satellites.calibration import Calibration
from bitrush_model.satellites.orbits import Sighting
from bitrush_model.satellites.spoofing import spoofed
from bitrush_model.scenario import Scenario
from bitrush_model.scenario.direction_finder import Bearing, DirectionFinder


class Satellite(NamedTuple):
    prn: int
    cn0_db_hz: float
    doppler_hz: float
    angle_deg: float | None
    elevation_deg: float | None
    spoofed: bool


@dataclass(frozen=True)
class SkyView:
    """What `sky` found. A spoofed PRN whose true signal is seen too has two `satellites`."""

    satellites: tuple[Satellite, ...]
    calibration: Calibration | None

    @property
    def spoofed(self) -> list[int]:
        return sorted({satellite.prn for satellite in self.satellites if satellite.spoofed})

    def to_dict(self) -> dict[str, Any]:
        rows = (satellite._asdict().items() for satellite in self.satellites)
        return {
            "satellites": [{key: value for key, value in row if value is not None} for row in rows],
            "spoofed": self.spoofed,
        }


def sky(
    recording: Recording | PathLike,
    *,
    positions: PathLike | ArrayLike | None = None,
    phases: PathLike | ArrayLike | None = None,
    orbits: PathLike | None = None,
    carrier_hz: float | None = None,
    place: Sequence[float] | None = None,
    time: datetime | str | None = None,
) -> SkyView:
    """The C/A signals of GPS, SBAS and QZSS in a recording's first 100 ms, strongest first.

    Args:
        recording: A `Recording` of one antenna or more, or a path.
        positions: The antennas' positions in metres, or a table's path. Directions need them, and
            `phases` or `orbits`.
        phases: The channels' phase offsets in degrees, or a table's path.
        orbits: A TLE, OMM or YUMA file. The phases then come from the satellites, and angles are
            from true north.
        carrier_hz: What the recording is tuned to, in hertz. By default what it says, or else L1.
        place: Latitude and longitude in degrees, and a height in metres, if the file lacks them.
        time: That of the file's first sample, if the file lacks it. It is UTC unless it says.
    """
    recording = as_recording(recording)
    siting = Siting(positions, phases, orbits, carrier_hz, place, time)
    array = siting.array(recording, L1_HZ)
    sightings = None if orbits is None else siting.sightings(recording)
    finder = DirectionFinder(array) if array and orbits is None else None
    return look_at(siting.signals(recording), finder, array, sightings).view


class Look(NamedTuple):
    view: SkyView
    finder: DirectionFinder | None
    spoofer: Spoofer | None


def look_at(
    signals: list[Signal],
    finder: DirectionFinder | None,
    array: Scenario | None = None,
    sightings: dict[int, Sighting] | None = None,
) -> Look:
    """Directions come from `finder`, or with `sightings` from the array that those calibrate."""
    calibration, spoofer = None, None
    if array and sightings is not None:
        calibration, array = calibrated(array, signals, sightings)
        finder = DirectionFinder(array)
    if false := spoofed(signals):
        # The signs keep 2/π of a weak signal, and the codes' main lobe is the band that counts.
        level = sum(10 ** (signals[n].cn0_db_hz / 10) for n in false) / (LINEAR * 2 * CHIP_RATE_HZ)
        spoofer = Spoofer(signals[min(false)].response, round(10 * math.log10(level), 1))
    satellites: dict[tuple[int, bool], Satellite] = {}
    for n, signal in enumerate(signals):
        bearing = finder.bearing(signal.response) if finder else Bearing()
        level, doppler_hz = round(signal.cn0_db_hz, 1), float(round(signal.doppler_hz))
        found = Satellite(signal.prn, level, doppler_hz, *bearing[:2], n in false)
        satellites.setdefault((signal.prn, n in false), found)  # a weaker twin is a reflection
    return Look(SkyView(tuple(satellites.values()), calibration), finder, spoofer)
