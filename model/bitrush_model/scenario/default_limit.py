"""The standing limit that leaves room for a real sky, by the array's size.

Levels are those of `standing_limit.py`.

A sky correlates each pair of antennas with a phase that is as good as random. With an RMS of σ, the
largest eigenvalue of S such antennas lies about 2σ√S above the rest (Wigner's semicircle law), as
if a source had the share 2σ/√S of each antenna's power.
"""

import math
from functools import cache

# The RMS correlation of two antennas under the strongest sky that we know: TART's in Ghana.
_SKY_CORRELATION = 0.15
# The worst antennas at the worst moment reach twice the typical share, at any size.
_WORST_CASE = 2.0
# For other sites and hours, and for the noise and the hysteresis of a background that is young.
_HEADROOM = 1.25
# However long it is, a line hears all satellites on one cone as one source with up to this share.
_LEAST_SHARE = 0.15
# What stored designs of every size were made with, unless they asked for another limit.
FIXED_DEFAULT_DB = -8.0
# Steering in steps loses 0.1 dB of a source, and the background lags behind a ramp.
_STANDING_MARGIN_DB = 0.3
# The power of eleven GPS satellites together, over the noise in 2 MHz.
_SKY = 0.12


class DefaultLimit(float):
    """A standing limit in dB that nobody asked for, so a scenario derives it from its own size."""


def level_at_limit(limit_db: float, antennas: int) -> float:
    """The least level that a source at that limit has among GPS satellites."""
    power = 10 ** ((limit_db - _STANDING_MARGIN_DB) / 10)
    # Satellites take a share of the signs' power, and lower the level where there is none of them.
    # With few antennas that allowance is cut, or the satellites themselves would pass the limit.
    excess = max((antennas - 1) * power - _SKY, 0.75 * (antennas - 1) * power)
    # A strong source's level depends on its phases, and is never below the linear law.
    return 2 / math.pi * excess / (1 + power + _SKY)


@cache
def default_limit(antennas: int) -> DefaultLimit:
    """The lowest limit, in tenths of a dB, that no clean sky is expected to reach."""
    share = _HEADROOM * _WORST_CASE * 2 * _SKY_CORRELATION / math.sqrt(antennas)
    sky_level = (antennas - 1) * 2 / math.pi * math.asin(max(share, _LEAST_SHARE))
    tenths = round(10 * FIXED_DEFAULT_DB)
    while level_at_limit(tenths / 10, antennas) < sky_level:
        tenths += 1
    return DefaultLimit(tenths / 10)
