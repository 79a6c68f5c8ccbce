"""The sky that TART measured in Ghana, replayed as Gaussian samples with its correlations.

The series is the folder of `vis_*.hdf` files in github.com/tart-telescope/radio-imaging, under
`tart-paper/rawdata`: 14 minutes of the correlations of 24 one-bit receivers, and no samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from bitrush_model.bits import Signs
from bitrush_model.physics.gps import L1_HZ
from bitrush_model.scenario import Scenario
from bitrush_model.simulation.signals import Seed, Source, comparator_inputs, with_random_phases
from bitrush_model.simulation.sky import real_mixing

ROW_S = 1.025


class Series(NamedTuple):
    correlations: NDArray[np.complex128]  # rows × antennas × antennas, of the comparators' inputs
    positions_m: NDArray[np.float64]  # antennas × (north, west, up)

    @property
    def duration_s(self) -> float:
        return (len(self.correlations) - 1) * ROW_S

    def pick(self, antennas: Sequence[int]) -> "Series":
        chosen = np.array(antennas)
        return Series(self.correlations[:, chosen[:, None], chosen], self.positions_m[chosen])

    def array(self, scenario: Scenario) -> Scenario:
        """That scenario with these antennas."""
        return replace(
            scenario,
            sensors=len(self.positions_m),
            positions_m=self.positions_m,
            carrier_hz=L1_HZ,
            phase_offsets_deg=None,
        )


def read_series(folder: str | Path) -> Series:
    parts = []
    for path in sorted(Path(folder).glob("vis_*.hdf")):
        with h5py.File(path) as file:
            parts.append(file["vis"][:])
            first, second = file["baselines"][:].T
            east, north, up = file["antenna_positions"][:].T
    if not parts:
        raise FileNotFoundError(f"{folder} holds no vis_*.hdf file")
    pairs = np.concatenate(parts)
    correlations = np.tile(np.eye(len(up), dtype=complex), (len(pairs), 1, 1))
    correlations[:, first, second], correlations[:, second, first] = pairs, pairs.conj()
    return Series(correlations, np.column_stack([north, -east, up]))


@dataclass(frozen=True)
class ReplayedSky:
    """The series from `start_s` on, interpolated between its rows."""

    series: Series
    start_s: float

    def received(self, scenario: Scenario, begin: int, noise: NDArray) -> NDArray[np.float32]:
        time_s = self.start_s + begin / scenario.sample_rate_hz
        if not 0 <= time_s < self.series.duration_s:
            raise ValueError(f"The series has nothing at {time_s:g} s")
        row, share = divmod(time_s / ROW_S, 1)
        before, after = self.series.correlations[int(row) : int(row) + 2]
        return real_mixing(np.linalg.cholesky(before + share * (after - before))) @ noise


def replayed_inputs(
    series: Series,
    start_s: float,
    duration_s: float,
    sources: Sequence[Source] = (),
    seed: Seed = 0,
    scenario: Scenario | None = None,
) -> Iterator[NDArray[np.float32]]:
    """Chunks of comparators × snapshots for the antennas of `series`, such as a `pick` of them.

    The sources' times count from `start_s`, and their levels are over the noise and the sky
    together. The series is not calibrated, so they get random channel phases. `scenario` gives the
    sample rate and the bandwidth.
    """
    array = with_random_phases(series.array(scenario or Scenario()), np.random.default_rng(seed))
    snapshots = round(duration_s * array.sample_rate_hz)
    return comparator_inputs(array, sources, snapshots, seed, ReplayedSky(series, start_s))


def replayed(
    series: Series,
    start_s: float,
    duration_s: float,
    sources: Sequence[Source] = (),
    seed: Seed = 0,
    scenario: Scenario | None = None,
) -> Iterator[Signs]:
    """The signs of `replayed_inputs`."""
    for inputs in replayed_inputs(series, start_s, duration_s, sources, seed, scenario):
        yield Signs.pack(inputs >= 0)
