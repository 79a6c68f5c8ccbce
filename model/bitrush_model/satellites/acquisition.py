"""Find C/A signals, and each one's response at the antennas.

The search is the usual one by FFT over all delays (van Nee and Coenen, 1991), with the powers of
antennas and periods summed, so it needs no calibration.
"""

import math
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.fft import fft, fftfreq, ifft
from scipy.special import gammainccinv

from bitrush_model.physics import gps
from bitrush_model.satellites.baseband import KILOHERTZ, PERIOD_S, POINTS, Baseband

# A satellite's Doppler reaches 5 kHz, and an oscillator that is 1 ppm out adds 1.6 kHz.
_STEP_HZ = 500
DOPPLERS_HZ = np.arange(-14, 15) * _STEP_HZ
# Periods times antennas that the search sums. That reaches down to about 31 dB-Hz.
_SUMMED = 96
# The chance that noise gives any signal.
_CHANCE = 1e-4
# Gold codes correlate with each other by up to -19 dB, and several strong signals add up.
_RANGE = 10**-1.65
# A second signal of one code must stand above the first's side lobes, of which those in Doppler
# and the next two chips are skipped.
_SECOND, _LOBE = 10**-1.3, 4
# The share of a signal's energy that the others leak into its response, in each dimension.
_LEAK = 3e-4


class Signal(NamedTuple):
    prn: int
    cn0_db_hz: float  # at a typical antenna, in the signs
    doppler_hz: float
    response: NDArray[np.complex128]  # at the antennas, of unit length
    whitened: NDArray[np.complex128]  # the same where noise is alike in all dimensions
    precision: float  # one over the variance of `whitened`, in each dimension


class _Peak(NamedTuple):
    excess: float  # its power over the noise's
    prn: int
    doppler_hz: float
    delay: float  # in points


@cache
def _code_spectrum(prn: int) -> NDArray[np.complex64]:
    """With a mean power of 1."""
    lines = fft(1.0 - 2 * gps.ca_code(prn))[KILOHERTZ % gps.CHIPS] * np.sinc(KILOHERTZ / gps.CHIPS)
    return (lines / np.sqrt(np.mean(abs(lines) ** 2))).astype(np.complex64)


def _mixed(samples: NDArray, doppler_hz: float) -> NDArray[np.complex64]:
    """The spectra of the periods, with that Doppler taken off."""
    turns = doppler_hz * PERIOD_S / POINTS * np.arange(samples.shape[1])
    mixed = samples * np.exp(-2j * np.pi * turns).astype(np.complex64)
    return fft(mixed.reshape(len(samples), -1, POINTS), norm="ortho")


def _top(three: NDArray) -> float:
    """Where a parabola through three values peaks, in steps from the middle one."""
    before, middle, after = np.sqrt(np.maximum(three, 0)).tolist()
    return float(
        np.clip((after - before) / max(4 * middle - 2 * (before + after), 1e-9), -0.5, 0.5)
    )


def _limits(power: NDArray, summed: int) -> NDArray[np.float64]:
    """For each Doppler, what noise hardly passes.

    A periodic jammer repeats from one period to the next, so its sums spread as those of fewer
    terms do. Their number is taken from the spread that is seen.
    """
    middle, high = np.quantile(power, [0.5, 0.95], axis=1)
    spread = (high - middle) * summed / np.diff(gammainccinv(summed, [0.5, 0.05]))
    terms = np.maximum(summed / np.maximum(spread, max(np.median(spread), 1)) ** 2, 0.5)
    return gammainccinv(terms, _CHANCE / (len(gps.CODES) * power.size)) / terms


def _search(halves: list[NDArray], prn: int) -> list[_Peak]:
    """The strongest signal of a code, and a second one at another delay."""
    code, power = _code_spectrum(prn).conj(), np.empty((len(DOPPLERS_HZ), POINTS), np.float32)
    for row, doppler_hz in enumerate(DOPPLERS_HZ.tolist()):
        # Moving the code by whole kilohertz instead of the samples changes only a phase.
        kilohertz, half = divmod(doppler_hz // _STEP_HZ, 2)
        parts = ifft(halves[half] * np.roll(code, kilohertz), overwrite_x=True).view(np.float32)
        power[row] = np.einsum("ij,ij->j", parts, parts).reshape(-1, 2).sum(axis=1)
    power /= power.mean(axis=1, keepdims=True)
    excess, peaks = (power - 1) * (power > _limits(power, len(halves[0]))[:, None]), list[_Peak]()
    while len(peaks) < 2 and excess.max() > (_SECOND * peaks[0].excess if peaks else 0):
        row, column = map(int, np.unravel_index(excess.argmax(), excess.shape))
        near = (column + np.arange(-_LOBE, _LOBE + 1)) % POINTS
        step = _top(power[row - 1 : row + 2, column] - 1) if 0 < row < len(power) - 1 else 0
        delay = column + _top(power[row, near[_LOBE - 1 : _LOBE + 2]] - 1)
        peaks.append(_Peak(excess[row, column], prn, DOPPLERS_HZ[row] + step * _STEP_HZ, delay))
        excess[:, near] = 0
    return peaks


def _despread(band: Baseband, peak: _Peak, doppler_hz: float, searched: int) -> NDArray:
    """Antennas × whole periods of the code, so that no data bit ends within one."""
    start, periods = int(peak.delay % POINTS), band.periods - 1
    spectra = _mixed(band.samples[:, start : start + periods * POINTS], doppler_hz)
    drift = -doppler_hz / gps.L1_HZ * POINTS * (np.arange(periods) + 0.5 - searched / 2)
    delays = peak.delay % POINTS - start + drift
    codes = _code_spectrum(peak.prn) * np.exp(-2j * np.pi * np.outer(delays, KILOHERTZ) / POINTS)
    noise = np.vdot(abs(codes[0]) ** 2, band.spectrum)
    return np.einsum("apk,pk->ap", spectra, codes.conj().astype(np.complex64)) / np.sqrt(noise)


def _measure(band: Baseband, searched: int, peak: _Peak) -> Signal:
    axes, _, times = np.linalg.svd(_despread(band, peak, peak.doppler_hz, searched), False)
    # Squaring takes the data off, and leaves a tone at twice the Doppler's error.
    tone = abs(fft(times[0] ** 2, 4096)).argmax()
    doppler_hz = peak.doppler_hz + fftfreq(4096, PERIOD_S)[tone] / 2
    values = _despread(band, peak, doppler_hz, searched)
    axes, sizes, _ = np.linalg.svd(values.astype(complex), False)
    antennas, periods = values.shape
    energy = max(sizes[0] ** 2 - (antennas + periods - 1), 1)
    response = band.colouring @ axes[:, 0]
    size = float(np.linalg.norm(response))
    # The noise of the antennas themselves is spread over all points, and a period lasts 1 ms.
    cn0_db_hz = 10 * math.log10(size**2 * energy / (antennas * periods * PERIOD_S))
    variance = (1 + periods / energy) / energy + _LEAK / antennas
    return Signal(peak.prn, cn0_db_hz, float(doppler_hz), response / size, axes[:, 0], 1 / variance)


def acquire(band: Baseband, prns: Iterable[int] = gps.CODES) -> list[Signal]:
    """The signals, strongest first. A code that arrives at two delays comes twice."""
    searched = min(max(_SUMMED // len(band.samples), 2), band.periods)
    head = band.samples[:, : searched * POINTS]
    halves = [_mixed(head, doppler_hz).reshape(-1, POINTS) for doppler_hz in (0, _STEP_HZ)]
    with ThreadPoolExecutor(2) as pool:
        peaks = sorted(chain(*pool.map(partial(_search, halves), prns)), reverse=True)
    found = [_measure(band, searched, p) for p in peaks if p.excess > _RANGE * peaks[0].excess]
    return sorted(found, key=lambda signal: -signal.cn0_db_hz)
