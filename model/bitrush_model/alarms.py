"""The bearing, level and onset that a scan's verdict implies."""

import math

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import Bank, Verdict
from bitrush_model.events import Alarm, Timebase
from bitrush_model.geometry import signature
from bitrush_model.grid import Aperture
from bitrush_model.moments import arcsine_law
from bitrush_model.scenario import Scenario

# Signs hardly change with the level beyond the top of this range.
_LEVELS_DB = np.arange(-60.0, 30.1, 1.5)


def _peak(points: NDArray, verdict: Verdict) -> NDArray[np.float64]:
    """The top of a parabola through three statistics, where their directions lie in one row."""
    here = verdict.direction
    if not 0 < here < len(points) - 1:
        return points[here]
    back, ahead = points[here] - points[here - 1], points[here + 1] - points[here]
    bend = 2 * verdict.statistic - verdict.before - verdict.after
    if bend <= 0 or np.linalg.norm(ahead - back) > np.linalg.norm(ahead) / 2:
        return points[here]
    return points[here] + (back + ahead) / 2 * (verdict.after - verdict.before) / (2 * bend)


def read_alarm(
    scenario: Scenario,
    bank: Bank,
    bearings: NDArray,
    standing: NDArray | None,
    verdict: Verdict,
    timebase: Timebase,
) -> Alarm:
    """`standing` holds the pair means without the source, where the site has any."""
    aperture = Aperture.of(scenario)
    angle, elevation = aperture.bearings(_peak(aperture.points(bearings), verdict)).tolist()

    weights = bank.weights[verdict.direction].astype(np.float64)
    step = verdict.statistic / max(verdict.length, 1)
    # A strong source fills only the last block or two of the run, and the mean would dilute it.
    if verdict.step > max(bank.upper / 2, step):
        step = verdict.step
    seen = (step + bank.offsets[verdict.direction]) / bank.block
    if standing is not None:
        seen -= weights @ standing
    shares = 1 / (1 + 10 ** (-_LEVELS_DB / 10))
    means = arcsine_law(np.outer(shares, signature(scenario.steering(angle, elevation)))) @ weights
    snr_db = float(np.interp(seen, np.maximum.accumulate(means), _LEVELS_DB))

    running = min(verdict.statistic / step, verdict.length) if step > 0 else verdict.length
    onset = math.floor((verdict.blocks - running) * bank.block)
    return Alarm(
        *timebase.at(verdict.blocks * bank.block),
        snr_db=round(snr_db, 1),
        onset_s=timebase.at(max(onset, 0))[1],
        angle_deg=None if aperture.upright else round(angle, 2),
        elevation_deg=round(elevation, 2) if aperture.upright or aperture.rank > 1 else None,
    )
