"""Whether an array hears a sky. Antennas without power give noise, and no correlation at all."""

import numpy as np
from numpy.typing import NDArray

from bitrush_model.changes import fits
from bitrush_model.changes.judgement import Mean

# An RMS correlation that one satellite of 41 dB-Hz gives. An open sky gives ten times as much.
_SILENT = 0.004
# A lost sky must reach this many times that energy, so that one on the limit is reported once.
_HYSTERESIS = 2.0
# A sky has many sources, so the strongest leaves more than this share of its energy.
_BESIDE_STRONGEST = 0.05


def hears_sky(background: Mean, antennas: NDArray[np.intp], was_silent: bool) -> bool:
    heard = fits.off_diagonal(background.coherence[np.ix_(antennas, antennas)])
    least = (_SILENT**2 + 3 / background.snapshots) * (_HYSTERESIS if was_silent else 1)
    return bool(fits.energy(heard) > least * len(antennas) * (len(antennas) - 1))


def is_sky(coherence: NDArray[np.complex128]) -> bool:
    """As against one standing source, whose end leaves an array that is well."""
    heard = fits.off_diagonal(coherence)
    rest = heard - fits.with_sources(np.zeros_like(heard), heard, 1)
    return fits.energy(rest) > _BESIDE_STRONGEST * fits.energy(heard)
