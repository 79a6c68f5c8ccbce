"""The plane wave that best fits a response at a calibrated array."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.errors import InputError
from bitrush_model.scenario.direction_grid import Aperture
from bitrush_model.scenario.scenario import Scenario

# The faintest plane wave that raises an alarm has a coherence of about 0.9 with its own direction.
_PLANE = 0.8
# Another lobe with this share of the best one's coherence could as well be the source.
_TWIN = 0.975
# The grid over the sky, in units of a scan's, and the widest array for which it fits in memory.
_FINENESS, _WIDEST = 1.5, 20.0


class Bearing(NamedTuple):
    """An angle that the array cannot tell is None. `detail` says why, if both are."""

    angle_deg: float | None = None
    elevation_deg: float | None = None
    detail: str | None = None


BearingOf = Callable[[NDArray], Bearing]  # takes a response


class DirectionFinder:
    """For the positions and phase offsets of `array`."""

    def __init__(self, array: Scenario) -> None:
        self.array, self.aperture = array, Aperture.of(array)
        if (extent := math.sqrt(self.aperture.extents[:2].prod())) > _WIDEST:
            raise InputError(
                f"The antennas spread over {extent:.0f} wavelengths, which is too wide to search "
                "for bearings; check the unit of their positions"
            )

    def _steering(self, points: NDArray) -> NDArray[np.complex128]:
        return self.array.steering(*np.moveaxis(self.aperture.bearings(points), -1, 0))

    @cached_property
    def _grid(self) -> tuple[NDArray, NDArray]:
        points = self.aperture.lattice(self.aperture.view(self.array), _FINENESS, rim=False)
        return points, self._steering(points).astype(np.complex64)

    def refined(self, response: NDArray, start: NDArray) -> NDArray[np.float64]:
        """The aperture's point at the top of the lobe that holds `start`."""
        widths, point = 1 / (2 * np.pi * self.aperture.extents), start
        steps = np.array(list(product((0, -1, 1, -2, 2), repeat=len(start))))
        for size in 0.5 ** np.arange(1, 14):
            points = point + size * steps * widths
            lengths = np.linalg.norm(points, axis=1, keepdims=True)
            points /= lengths if self.aperture.rank == 3 else np.maximum(lengths, 1)
            point = points[abs(self._steering(points) @ response.conj()).argmax()]
        return point

    def bearing(self, response: NDArray) -> Bearing:
        """Antennas whose response is zero are left out."""
        points, steerings = self._grid
        response = response / np.linalg.norm(response) / math.sqrt(np.count_nonzero(response))
        coherences = abs(steerings @ response.conj().astype(np.complex64))
        point = self.refined(response, points[coherences.argmax()])
        if (coherence := abs(np.vdot(self._steering(point), response))) < _PLANE:
            return Bearing(detail=f"no bearing: it fits no plane wave (coherence {coherence:.2f})")
        beyond = np.linalg.norm((points - point) * self.aperture.extents, axis=1) > 1 / np.pi
        if coherences.max(where=beyond, initial=0) > _TWIN * coherence:
            return Bearing(detail="no bearing: the array sees two directions alike")
        angle_deg, elevation_deg = self.aperture.bearings(point).round(2).tolist()
        upright = self.aperture.upright
        return Bearing(
            None if upright else angle_deg,
            elevation_deg if upright or self.aperture.rank > 1 else None,
        )
