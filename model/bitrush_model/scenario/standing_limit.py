"""The strongest source that may become background.

A *level* here is a direction's power over that of white noise: a weak source with the share ρ of
each antenna's power has the level (S - 1)·2ρ/π.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bitrush_model.errors import InputError
from bitrush_model.scenario.background import Background
from bitrush_model.scenario.scenario import Scenario, power_share

# Steering in steps loses 0.1 dB of a source, and the background lags behind a ramp.
_STANDING_MARGIN_DB = 0.3
# The power of eleven GPS satellites together, over the noise in 2 MHz.
_SKY = 0.12


def level_of(snr_db: float, antennas: int) -> float:
    return (antennas - 1) * 2 / math.pi * math.asin(power_share(snr_db))


def standing_level(scenario: Scenario) -> float:
    """The level from which on a source must not become background. A harmless one always may."""
    power = 10 ** ((scenario.standing_limit_db - _STANDING_MARGIN_DB) / 10)
    # Satellites take a share of the signs' power, and lower the level where there is none of them.
    # With few antennas that allowance is cut, or the satellites themselves would pass the limit.
    excess = max((scenario.sensors - 1) * power - _SKY, 0.75 * (scenario.sensors - 1) * power)
    # A strong source's level depends on its phases, and is never below the linear law.
    level = 2 / math.pi * excess / (1 + power + _SKY)
    return max(level, level_of(scenario.snr0_db + 3, scenario.sensors))


def strongest_level(coherence: NDArray[np.complex128]) -> float:
    """Of the strongest source that reaches all antennas alike."""
    phases = np.exp(1j * np.angle(np.linalg.eigh(coherence)[1][:, -1]))
    return float((np.vdot(phases, coherence @ phases) - coherence.trace()).real) / len(phases)


def is_above_limit(scenario: Scenario, background: Background, headroom_db: float = 0) -> bool:
    """Whether a background holds a source above the standing limit, by more than its noise adds."""
    level, variance = strongest_level(background.raw_coherence), background.inflation
    added = scenario.sensors * variance / background.snapshots / max(level, 1e-9)
    return (level - added) * 10 ** (headroom_db / 10) > standing_level(scenario)


def require_below_limit(scenario: Scenario, background: Background) -> None:
    if is_above_limit(scenario, background):
        raise InputError(
            "The background holds a source at or above the standing limit of "
            f"{scenario.standing_limit_db:g} dB, which must raise an alarm. Learn from a stretch "
            "without it, or raise --standing-limit"
        )
