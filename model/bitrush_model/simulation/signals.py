"""Simulated comparator outputs: narrow-band sources and satellites in noise."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits import Signs
from bitrush_model.errors import InputError
from bitrush_model.physics.band import flat_spectrum
from bitrush_model.physics.geometry import steering_matrix
from bitrush_model.scenario import Scenario, amplitude
from bitrush_model.simulation.sky import AnySky

WAVEFORMS = ("noise", "tone", "chirp", "pulses")
# Numbers in a chunk, which keeps its arrays in the cache.
_CHUNK = 1 << 17
# Defaults in snapshots, so that they suit any rate: about 0.1 ms and 0.5 ms at the paper's.
_PERIODS = {"chirp": 199, "pulses": 1021}
_TONE_CYCLES = 0.0618
_STRONGEST_DB = 100
# A wide sweep passes a Butterworth filter of this order, as GNSS front ends have.
_FILTER_ORDER = 5
_LONGEST_SWEEP = 1 << 23

Seed = int | Sequence[int] | np.random.SeedSequence


@dataclass(frozen=True)
class Source:
    """A plane wave, for `generate`.

    Args:
        snr_db: Its mean power in the band while it is on, in dB over the noise at one antenna.
        angle_deg: Its azimuth in degrees. By default the scenario's.
        elevation_deg: Its elevation in degrees. By default the scenario's.
        start_s: When it comes on, in seconds.
        stop_s: When it goes off, in seconds. By default never.
        waveform: `noise` is Gaussian and white. A `tone` is steady. A `chirp` sweeps the band.
            `pulses` are bursts of noise.
        offset_hz: A tone's distance from the carrier, in hertz.
        period_s: Of a chirp or of pulses, in seconds.
        duty: The share of each period that a pulse fills.
        ramp_db_per_s: How the level changes from `start_s` on, in dB a second.
        sweep_hz: The span of a chirp in hertz, if it is not the band. It then passes the front
            end's filter, so a wide one arrives as pulses.
        pair_s: Pulses come in pairs this many seconds apart, and share their `duty`.
    """

    snr_db: float
    angle_deg: float | None = None
    elevation_deg: float | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    waveform: str = "noise"
    _: KW_ONLY
    offset_hz: float | None = None
    period_s: float | None = None
    duty: float = 0.2
    ramp_db_per_s: float = 0.0
    sweep_hz: float | None = None
    pair_s: float | None = None

    def __post_init__(self) -> None:
        if self.waveform not in WAVEFORMS:
            raise InputError(f"A waveform is one of {', '.join(WAVEFORMS)}, not {self.waveform!r}")
        if not self.snr_db <= _STRONGEST_DB:
            raise InputError(f"A source's level can be up to {_STRONGEST_DB} dB, not {self.snr_db}")
        if not math.isfinite(self.ramp_db_per_s):
            raise InputError(f"A source's ramp must be finite, not {self.ramp_db_per_s}")
        if not (abs(self.angle_deg or 0) <= 360 and abs(self.elevation_deg or 0) <= 90):
            raise InputError("A source's angle lies within ±360° and its elevation within ±90°")
        if not 0 <= self.start_s < (math.inf if self.stop_s is None else self.stop_s):
            raise InputError("A source must start at or after time 0, and before it stops")
        if not 0 < self.duty <= 1 or (self.period_s is not None and not self.period_s > 0):
            raise InputError("A source's period must be above 0, and its duty above 0 and up to 1")
        if self.sweep_hz is not None and not (
            self.waveform == "chirp" and 0 < self.sweep_hz < 1e12
        ):
            raise InputError("A sweep's span must be above 0, and needs the waveform chirp")
        if self.pair_s is not None and not (self.waveform == "pulses" and self.pair_s > 0):
            raise InputError("A pair's spacing must be above 0, and needs the waveform pulses")

    def span(self, rate_hz: float, snapshots: int) -> tuple[int, int]:
        """The snapshots from which and up to which the source is on."""
        stop = snapshots if self.stop_s is None else round(min(self.stop_s * rate_hz, snapshots))
        return min(round(self.start_s * rate_hz), stop), stop


def _noise(scenario: Scenario, rows: int, length: int, rng: np.random.Generator) -> NDArray:
    """Independent rows of Gaussian noise in the scenario's band, each with a power of 1."""
    if not scenario.correlated:
        return rng.standard_normal((rows, length), np.float32)
    from scipy.fft import ifft

    points = max(_stride(scenario), length)
    sizes = np.sqrt(points * flat_spectrum(scenario.band_share, points)).astype(np.float32)
    used, spectra = np.flatnonzero(sizes > 1e-2), np.zeros((rows // 2, points), np.complex64)
    draws = rng.standard_normal((rows // 2, 2 * len(used)), np.float32).view(np.complex64)
    spectra[:, used] = draws * sizes[used]
    waves = ifft(spectra, overwrite_x=True)[:, :length]
    return np.concatenate([waves.real, waves.imag])


def _stride(scenario: Scenario) -> int:
    """The snapshots in a chunk. Each has noise of its own, so a narrow band needs long ones."""
    if scenario.correlated:
        return 2048 << max(math.ceil(-math.log2(scenario.band_share)), 0)
    return _CHUNK // (2 * scenario.sensors) // 64 * 64


def _gate(source: Source, ticks: NDArray, period: float, rate_hz: float) -> NDArray[np.bool_]:
    if source.pair_s is None:
        return ticks % period < source.duty * period
    width, apart = source.duty * period / 2, source.pair_s * rate_hz
    if not width <= apart <= period - width:
        raise InputError("The pulses of a pair overlap; change their spacing, period or duty")
    return (ticks % period < width) | ((ticks - apart) % period < width)


@lru_cache(maxsize=4)
def _filtered_sweep(span: float, period: float, band: float) -> NDArray[np.complex128]:
    """One period and its end, with a mean power of 2. Frequencies are over the snapshot rate."""
    from scipy.signal import butter, freqs

    points = 1 << math.ceil(math.log2(max(max(2 * span, 16 * band) * period, 64)))
    if points > _LONGEST_SWEEP:
        raise InputError("The sweep is too wide and slow to simulate; shorten its span or period")
    times = np.arange(points) / points
    spectrum = np.fft.fft(np.exp(1j * np.pi * span * period * times * (times - 1)))
    cutoff = band / 2 * np.sinc(1 / (2 * _FILTER_ORDER))  # for a noise bandwidth of `band`
    frequencies = np.fft.fftfreq(points, period / points) / cutoff
    shape = np.fft.ifft(spectrum * freqs(*butter(_FILTER_ORDER, 1, analog=True), frequencies)[1])
    return np.append(shape, shape[0]) / np.sqrt(np.mean(abs(shape) ** 2) / 2)


def _samples(
    source: Source, scenario: Scenario, ticks: NDArray, phase: float, rng: np.random.Generator
) -> NDArray[np.floating]:
    """(I, Q) × time, each with a mean power of 1. `ticks` counts snapshots since the onset."""
    rate_hz, band = scenario.sample_rate_hz, min(scenario.band_share, 1)
    period = (
        source.period_s * rate_hz if source.period_s else _PERIODS.get(source.waveform, 1) / band
    )
    if source.waveform in ("noise", "pulses"):
        samples = _noise(scenario, 2, len(ticks), rng)
        if source.waveform == "pulses":
            samples *= _gate(source, ticks, period, rate_hz) / math.sqrt(source.duty)
        return samples
    if source.sweep_hz:
        shape = _filtered_sweep(source.sweep_hz / rate_hz, period, scenario.band_share)
        places = ticks % period * (len(shape) - 1) / period
        waves = np.interp(places, np.arange(len(shape)), shape) * np.exp(2j * np.pi * phase)
        return np.array([waves.real, waves.imag], np.float32)
    if source.waveform == "tone":
        cycles = ticks * (
            _TONE_CYCLES * band if source.offset_hz is None else source.offset_hz / rate_hz
        )
    else:
        within = ticks % period
        cycles = band * within * (within / period - 1) / 2
    angle = 2 * np.pi * (cycles + phase)
    return math.sqrt(2) * np.array([np.cos(angle), np.sin(angle)], np.float32)


def with_random_phases(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The same array with the channel phases of a new power-up."""
    return replace(scenario, phase_offsets_deg=tuple(rng.uniform(-180, 180, scenario.sensors)))


def comparator_inputs(
    scenario: Scenario,
    sources: Sequence[Source],
    snapshots: int,
    seed: Seed,
    sky: AnySky | None = None,
) -> Iterator[NDArray[np.float32]]:
    """Chunks of comparators × snapshots, before the sign is taken."""
    rng = np.random.Generator(np.random.SFC64(seed))
    rate_hz, comparators = scenario.sample_rate_hz, 2 * scenario.sensors
    waves = []
    for source in sources:
        if abs(source.offset_hz or 0) > rate_hz / 2:
            raise InputError(f"A tone must lie within ±{rate_hz / 2:g} Hz of the carrier")
        matrix = steering_matrix(scenario.steering(source.angle_deg, source.elevation_deg))
        gains = (amplitude(source.snr_db) * matrix).astype(np.float32)
        waves.append((source, gains, source.span(rate_hz, snapshots), rng.random()))

    stride = _stride(scenario)
    for begin in range(0, snapshots, stride):
        end = min(begin + stride, snapshots)
        inputs = _noise(scenario, comparators, end - begin, rng)
        if sky:
            inputs = sky.received(scenario, begin, inputs)
        for source, gains, (start, stop), phase in waves:
            first, last = max(begin, start), min(end, stop)
            if first < last:
                ticks = np.arange(first, last) - start
                samples = _samples(source, scenario, ticks, phase, rng)
                if source.ramp_db_per_s:
                    rise_db = source.ramp_db_per_s * ticks / rate_hz
                    samples *= 10 ** (np.minimum(rise_db, _STRONGEST_DB - source.snr_db) / 20)
                inputs[:, first - begin : last - begin] += gains @ samples
        yield inputs


def simulate(
    scenario: Scenario,
    sources: Sequence[Source],
    snapshots: int,
    seed: Seed = 0,
    sky: AnySky | None = None,
) -> Iterator[Signs]:
    """The snapshots that the scenario's array gives for those sources."""
    for inputs in comparator_inputs(scenario, sources, snapshots, seed, sky):
        yield Signs.pack(inputs >= 0)
