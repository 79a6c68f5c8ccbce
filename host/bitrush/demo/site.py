"""An endless live stream from a simulated roof, on which two jammers come and go."""

import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from bitrush.recordings.packing import join
from bitrush.recordings.snapshots import live_recording
from bitrush.run.loop import Run
from bitrush.run.setup import recording_run
from bitrush.site.config import SiteConfig
from bitrush.station.outputs import Outputs
from bitrush_model.bits import Signs
from bitrush_model.design.modes import make_design
from bitrush_model.physics.geometry import SPEED_OF_LIGHT
from bitrush_model.physics.gps import L1_HZ
from bitrush_model.scenario import Scenario
from bitrush_model.simulation.full_sky import FullSky
from bitrush_model.simulation.signals import Source, simulate

# Each is on for that part of every round, in seconds.
_JAMMERS = {
    Source(-8, 60, 20, waveform="tone", offset_hz=150e3): (2, 12),
    Source(-4, -115, 35, waveform="chirp", period_s=50e-6): (6, 16),
}
_ROUND_S = 20
# Simulating is slower than real time, so a piece of each kind is made once and repeated.
_PIECE_S = 0.1


def simulated_site(serve: str, seed: int) -> Run:
    design = make_design(Scenario(mode="blind", follow=True, sensors=12, geometry="circle"))
    scenario, sky = design.scenario, FullSky(np.random.default_rng(seed))
    rate_hz, pieces = scenario.sample_rate_hz, dict[tuple[bool, ...], Signs]()
    for on in np.ndindex((2,) * len(_JAMMERS)):
        # One that is off stays in the list, so that every piece gets the same noise.
        sources = [j if up else replace(j, snr_db=-99) for j, up in zip(_JAMMERS, on, strict=True)]
        signs = simulate(scenario, sources, round(_PIECE_S * rate_hz), seed, sky)
        pieces[tuple(map(bool, on))] = join(list(signs))

    def read(*_: object) -> Iterator[Signs]:
        began_s = time.monotonic()
        for now_s in (n * _PIECE_S for n in count()):
            time.sleep(max(began_s + now_s - time.monotonic(), 0))
            yield pieces[tuple(a <= now_s % _ROUND_S < b for a, b in _JAMMERS.values())]

    recording = live_recording("a simulated site", "simulation", scenario, L1_HZ, read)
    site = SiteConfig(scenario.positions * SPEED_OF_LIGHT / L1_HZ, [0.0] * scenario.sensors)
    return recording_run(recording, design, site=site, outputs=Outputs(serve=serve))[0]
