"""Channel phases and the array's attitude, from satellites whose directions are known.

Each satellite's response, less the plane wave that its orbit predicts, leaves the channels' gains.
The attitude is the one for which those agree best.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from bitrush_model.errors import InputError, InputWarning
from bitrush_model.physics import geometry
from bitrush_model.satellites.acquisition import Signal
from bitrush_model.satellites.orbits import Sighting
from bitrush_model.scenario import Scenario
from bitrush_model.scenario.direction_finder import DirectionFinder

# Three fix the unknowns of a small array, and the others check them.
LEAST_SATELLITES = 5
# Dopplers are measured to tens of hertz. An hour's error of time moves them by a kilohertz or so.
_DOPPLER_HZ = 250.0
# How far a response of unit length errs in each part, mostly by reflections, and how far from
# level an array is expected to stand. The latter settles what the satellites leave open.
_SCATTER, _TILT = 0.04, math.radians(3)
# A satellite is an outlier if it is this many times as far off as the median, and over a degree.
_OUTLIER, _NEAR = 4.0, math.radians(1)
# Coherences with the fitted plane waves: a surveyed array reaches the first.
_GOOD, _USELESS = 0.93, 0.85
_LOST = 0.75  # of the median coherence, below which a satellite is nowhere near its orbit
_TURNED_DEG = 5.0


class Calibration(NamedTuple):
    """What `phases` found from satellites."""

    offsets_deg: NDArray[np.float64]  # relative to the first antenna
    yaw_deg: float  # of the positions' x axis, clockwise from true north
    tilt_deg: float  # of their z axis, from the zenith
    residual_deg: float  # the median error of a satellite that is left out of the fit
    coherence: float  # the median, of a satellite's response with its plane wave
    used: tuple[int, ...]  # PRNs
    rejected: tuple[int, ...]


def _rotation(attitude: NDArray) -> Rotation:
    """From a yaw and two tilts, in radians."""
    return Rotation.from_rotvec([*attitude[1:], 0]) * Rotation.from_rotvec([0, 0, -attitude[0]])


class _Fit:
    def __init__(self, array: Scenario, responses: NDArray, towards: NDArray) -> None:
        self._array, self._positions = array, array.positions - array.positions.mean(axis=0)
        self.responses, self.towards = responses, towards

    def without(self, satellite: int) -> "_Fit":
        return _Fit(
            self._array, *(np.delete(a, satellite, 0) for a in (self.responses, self.towards))
        )

    def _gains(self, attitude: NDArray) -> tuple[NDArray, NDArray]:
        """Each satellite's, and the common ones, with a phase of 0 for the largest."""
        delays = self.towards @ _rotation(attitude).apply(self._positions).T
        each = self.responses * np.exp(-2j * np.pi * delays)
        return each, np.linalg.svd(each, False)[2][0]

    def coherences(self, attitude: NDArray) -> NDArray[np.float64]:
        each, common = self._gains(attitude)
        return abs(each @ common.conj())

    def coarse(self) -> NDArray[np.float64]:
        """The best yaw of a level array, in steps that turn no antenna's phase by half a radian."""
        steps = 36 + math.ceil(8 * np.pi**2 * np.linalg.norm(self._positions, axis=1).max())
        attitudes = np.linspace([-np.pi, 0, 0], [np.pi, 0, 0], steps, endpoint=False)
        return max(attitudes, key=lambda attitude: (self.coherences(attitude) ** 2).sum())

    def refined(self, start: NDArray) -> NDArray[np.float64]:
        def errors(attitude: NDArray) -> NDArray:
            each, common = self._gains(attitude)
            shares = each @ common.conj()
            # The phase of each row is free, so it is set by a fixed one.
            rest = (each - np.outer(shares, common)) * each[:, [0]].conj() / abs(each[:, [0]])
            return np.concatenate([rest.ravel().view(float) / _SCATTER, attitude[1:] / _TILT])

        return least_squares(errors, start).x

    def calibrated(self, attitude: NDArray) -> Scenario:
        """The array with its phases, and with its positions towards north, west and up."""
        common = self._gains(attitude)[1]
        return replace(
            self._array,
            positions_m=_rotation(attitude).apply(np.array(self._array.positions_m)).tolist(),
            phase_offsets_deg=np.angle(common / common[0], deg=True).tolist(),
        )

    def left_out(self, satellite: int, attitude: NDArray) -> tuple[float, float]:
        """How far from its orbit the others put it: across the aperture, and as an angle."""
        others = self.without(satellite)
        finder = DirectionFinder(others.calibrated(others.refined(attitude)))
        true = finder.aperture.points(geometry.bearings(self.towards[satellite]))
        found = finder.refined(self.responses[satellite], true)
        seen, expected = geometry.unit_vectors(*finder.aperture.bearings(np.array([found, true])).T)
        return float(np.linalg.norm(found - true)), math.acos(min(seen @ expected, 1))


def _check_dopplers(measured: NDArray, predicted: NDArray) -> None:
    """The receiver's clock adds the same to all."""
    upright, mirrored = (
        np.median(abs(errors - np.median(errors)))
        for errors in (measured - predicted, measured + predicted)
    )
    if mirrored < min(_DOPPLER_HZ, upright / 2):
        raise InputError(
            "The satellites' Dopplers have the wrong sign, so the samples are conjugated; give "
            "--conjugate, or drop it"
        )
    if upright > _DOPPLER_HZ:
        raise InputError(
            f"The satellites' Dopplers are {upright:.0f} Hz off those of their orbits; check the "
            "time, the place and the orbits"
        )


def calibrate(
    array: Scenario, signals: Sequence[Signal], sightings: Mapping[int, Sighting]
) -> tuple[Calibration, Scenario]:
    """The fit, and the array with its phases and turned to true north. A PRN comes once."""
    known = [s for s in signals if s.prn in sightings and sightings[s.prn].towards[2] > 0]
    if len(known) < LEAST_SATELLITES:
        raise InputError(
            f"Calibration needs {LEAST_SATELLITES} satellites. Of the {len(signals)} found, the "
            f"orbits put {len(known)} above the horizon; check the time and the place, or record "
            "for longer under an open sky"
        )
    _check_dopplers(*np.array([(s.doppler_hz, sightings[s.prn].doppler_hz) for s in known]).T)
    prns, rejected = [signal.prn for signal in known], []
    towards = np.array([sightings[prn].towards for prn in prns])
    fit = _Fit(array, np.array([signal.response for signal in known]), towards)
    attitude = fit.coarse()
    while True:
        attitude = fit.refined(attitude)
        coherences = fit.coherences(attitude)
        across, angles = np.array([fit.left_out(n, attitude) for n in range(len(prns))]).T
        oddness = np.maximum(
            across / max(_OUTLIER * np.median(across), _NEAR),
            _LOST * np.median(coherences) / coherences,
        )
        if oddness.max() < 1 or len(prns) == LEAST_SATELLITES:
            break
        rejected.append(prns.pop(worst := int(oddness.argmax())))
        fit = fit.without(worst)

    calibrated = fit.calibrated(attitude)
    found = Calibration(
        np.array(calibrated.phase_offsets_deg),
        (math.degrees(attitude[0]) + 180) % 360 - 180,
        math.degrees(math.hypot(*attitude[1:])),
        math.degrees(np.median(angles)),
        float(np.median(coherences)),
        tuple(sorted(prns)),
        tuple(sorted(rejected)),
    )
    _judge(found)
    return found, calibrated


def _judge(found: Calibration) -> None:
    if found.coherence < _GOOD:
        message = (
            f"The positions look wrong: the satellites fit them with a coherence of only "
            f"{found.coherence:.2f}. Check their order, axes and unit"
        )
        if found.coherence < _USELESS:
            raise InputError(message)
        warnings.warn(message, InputWarning, stacklevel=3)
    if abs(found.yaw_deg) > _TURNED_DEG:
        warnings.warn(
            f"The positions are rotated: their x axis points {found.yaw_deg:.1f}° from true north. "
            "Bearings with --orbits allow for that, and those with --phases are from that axis",
            InputWarning,
            stacklevel=3,
        )
