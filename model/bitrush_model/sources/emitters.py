"""The emitters that have been heard, each known by its response."""

from collections import OrderedDict

from numpy.typing import NDArray

from bitrush_model.physics.responses import is_same_source, overlap

# The one that has been silent for longest is forgotten first.
KNOWN = 64


class Emitters:
    def __init__(self) -> None:
        self._known: OrderedDict[int, tuple[NDArray, float]] = OrderedDict()
        self._last = 0

    def identify(self, response: NDArray, error: float) -> int:
        """The id for a response, of which that share is noise. It is new unless one fits."""
        fits = {
            number: overlap(response, other)
            for number, (other, other_error) in self._known.items()
            if is_same_source(response, other, error, other_error)
        }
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
