"""Counts over stretches of snapshots, the same from a recording, a simulation or a board."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Frames:
    """Stretches in time order. They may differ in length, and gaps may lie between them."""

    ends: NDArray[np.int64]  # snapshots since the stream began, at the end of each frame
    lengths: NDArray[np.int64]  # snapshots counted in each frame
    agreements: NDArray[np.integer]  # frames × pairs, pairs as `triu_indices(comparators, 1)`
    positives: NDArray[np.integer]  # frames × comparators
