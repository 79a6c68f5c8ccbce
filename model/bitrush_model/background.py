"""What a site looks like while nothing is wrong."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import MAX_ANTENNAS, MIN_ANTENNAS
from bitrush_model.errors import InputError

# Independent snapshots for each antenna, below which a correlation matrix is mostly noise.
LEAST_SNAPSHOTS = 8


@dataclass(frozen=True, eq=False)
class Background:
    """Comparator bias and standing correlations, estimated from `snapshots` snapshots.

    Snapshots that are correlated in time make a sum of pair products vary `inflation` times as
    much as independent ones would. Antennas that were faulty then are `left_out`, and hold zeros.
    """

    bias: NDArray[np.float64]  # the mean of each comparator
    mean: NDArray[np.float64]  # the mean of phi, pairs as `triu_indices(comparators, 1)`
    snapshots: float
    inflation: float = 1.0
    left_out: tuple[int, ...] = ()
    stretch_s: tuple[float, float] = (0.0, 0.0)  # from when and until when in the recording

    @classmethod
    def white(cls, antennas: int) -> "Background":
        """The paper's independent, unbiased channels, which are known exactly."""
        return cls(np.zeros(2 * antennas), np.zeros(antennas * (2 * antennas - 1)), math.inf)

    @property
    def antennas(self) -> int:
        return len(self.bias) // 2

    @property
    def used(self) -> NDArray[np.bool_]:
        """For each antenna, whether its background is known."""
        return ~np.isin(np.arange(self.antennas), self.left_out)

    @property
    def used_pairs(self) -> NDArray[np.bool_]:
        """For each pair of comparators, whether both are of such antennas."""
        used = np.tile(self.used, 2)
        return np.outer(used, used)[np.triu_indices(len(used), 1)]

    @cached_property
    def covariance(self) -> NDArray[np.float64]:
        """Of the comparators' signs."""
        products = np.zeros((len(self.bias),) * 2)
        products[np.triu_indices(len(self.bias), 1)] = self.mean
        return products + products.T + np.eye(len(self.bias)) - np.outer(self.bias, self.bias)

    @cached_property
    def coherence(self) -> NDArray[np.complex128]:
        """What `Frames.coherence` adds up for each snapshot, on average."""
        (ii, iq), (qi, qq) = (np.hsplit(half, 2) for half in np.vsplit(self.covariance, 2))
        return np.asarray((ii + qq + 1j * (qi - iq)) / 2, np.complex128)

    @property
    def raw_coherence(self) -> NDArray[np.complex128]:
        """The same with the bias left in, as the gateware sees it."""
        bias = self.bias[: self.antennas] + 1j * self.bias[self.antennas :]
        return self.coherence + np.outer(bias, bias.conj()) / 2

    def to_dict(self) -> dict[str, Any]:
        return {
            "stretch_s": list(self.stretch_s),
            "snapshots": self.snapshots,
            "inflation": self.inflation,
            "left_out": list(self.left_out),
            "bias": self.bias.tolist(),
            "mean": self.mean.tolist(),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Background":
        """The background that `to_dict` describes."""
        bias = _numbers(stored, "bias", -1, 1)
        antennas, odd = divmod(len(bias), 2)
        if odd or not MIN_ANTENNAS <= antennas <= MAX_ANTENNAS:
            raise InputError(
                f"The background needs a bias for I and Q of {MIN_ANTENNAS} to {MAX_ANTENNAS} "
                "antennas"
            )
        mean = _numbers(stored, "mean", -1, 1, (antennas * (2 * antennas - 1),))
        inflation = float(_numbers(stored, "inflation", 1, 1e6, ()))
        snapshots = _numbers(stored, "snapshots", LEAST_SNAPSHOTS * antennas * inflation, 1e15, ())
        left_out = np.unique(_numbers(stored, "left_out", 0, antennas - 1))
        if (left_out % 1).any() or antennas - len(left_out) < MIN_ANTENNAS:
            raise InputError("The background's left_out must list antennas, and leave two in use")
        start_s, stop_s = _numbers(stored, "stretch_s", 0, 1e12, (2,)).tolist()
        background = cls(
            bias, mean, int(snapshots), inflation, tuple(map(int, left_out)), (start_s, stop_s)
        )
        if np.linalg.eigvalsh(background.covariance)[0] <= 0:
            raise InputError("The background holds correlations that no array can have")
        return background


def _numbers(
    stored: Mapping[str, Any], key: str, low: float, high: float, shape: tuple | None = None
) -> NDArray[np.float64]:
    """The entry as an array of that shape, or as a list of any length."""
    try:
        values = np.array(stored[key])
    except (KeyError, TypeError, ValueError):
        raise InputError(f"The background has no readable {key}") from None
    if values.dtype.kind not in "if" or values.shape != (
        (values.size,) if shape is None else shape
    ):
        form = "a number" if shape == () else f"a list of {f'{shape[0]} ' if shape else ''}numbers"
        raise InputError(f"The background's {key} must be {form}")
    if not ((low <= values) & (values <= high)).all():
        raise InputError(f"The background's {key} must lie between {low:g} and {high:g}")
    return values.astype(np.float64)
