"""Keep faulty channels away from a bank of tests, which has no way to leave one out."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.frame_counts import WORDS
from bitrush_model.signs import Signs


def screened(signs: Signs, out: NDArray[np.bool_], first_frame: int) -> Signs:
    """The snapshots, with fixed pseudo-random bits wherever frames × antennas `out` is true."""
    if not out.any():
        return signs
    antennas, words = out.shape[1], signs.words.copy()
    for antenna in np.flatnonzero(out.any(axis=0)).tolist():
        where = out[:, antenna].repeat(WORDS)[: words.shape[1]]
        for comparator in (antenna, antennas + antenna):
            # The bits depend on their place alone, and so not on how the stream was split.
            bits = np.random.PCG64(comparator)
            bits.advance(first_frame * WORDS)
            words[comparator, where] = bits.random_raw(len(where))[where]
    return Signs.from_octets(words.view(np.uint8), signs.length)
