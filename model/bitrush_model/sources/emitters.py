"""The emitters that have been heard, each known by its response."""

from collections import OrderedDict

import numpy as np
from numpy.typing import NDArray

# The one that has been silent for longest is forgotten first.
KNOWN = 64
# Two responses are of one emitter if they have this share of the overlap that their noise allows.
_SAME = 0.65
_LEAST_OVERLAP = 0.35


class Emitters:
    def __init__(self) -> None:
        self._known: OrderedDict[int, tuple[NDArray, float]] = OrderedDict()
        self._last = 0

    def identify(self, response: NDArray, error: float) -> int:
        """The id for a response, of which that share is noise. It is new unless one fits."""
        fits = {}
        for number, (other, other_error) in self._known.items():
            both = (response != 0) & (other != 0)
            sizes = np.linalg.norm(response[both]) * np.linalg.norm(other[both])
            overlap = abs(np.vdot(other, response)) ** 2 / max(sizes**2, 1e-9)
            if overlap > max(_SAME * (1 - error) * (1 - other_error), _LEAST_OVERLAP):
                fits[number] = overlap
        if not fits:
            self._last += 1
        number = max(fits, key=fits.__getitem__, default=self._last)
        self.remember(number, response, error)
        return number

    def remember(self, number: int, response: NDArray, error: float) -> None:
        """Keep the latest response of an emitter, which may have moved."""
        self._known[number] = response, error
        self._known.move_to_end(number)
        if len(self._known) > KNOWN:
            self._known.popitem(last=False)
