"""The gateware of the first release, taken from git, under today's host."""

import os
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

import bitrush as api
from bitrush.device.session import Session
from bitrush.device.simulated_port import SimulatedPort
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bits import Sampling
from bitrush_model.detection.pipeline import events_of
from bitrush_model.events import Timebase
from bitrush_model.simulation.signals import simulate
from bitrush_verification.board import SimulatedBoard, quick_instrument

SIZES = "antennas block lanes directions groups multipliers weight_bits limit_bits count_bits"
PROGRAM = """
from amaranth.back import verilog
from bitrush_hdl.link.instrument import *
from bitrush_hdl.parameters import CoreParameters
p = InstrumentParameters(CoreParameters({0}), Sampling(), 2.046e6, {1}, baud={1}, stall_s=1e4)
print(verilog.convert(Instrument(p), name="instrument", emit_src=False))
"""


def test_a_released_bitstream_gives_the_models_alarms(tmp_path, monkeypatch):
    archive = subprocess.run(
        ["git", "archive", "07da42f", "hdl", "model"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
    )
    if archive.returncode:
        pytest.skip("the release is not in this checkout's history")
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=tmp_path, check=True)
    design = api.design(api.Scenario(mode="scan", sensors=4, snr0_db=-14, snr1_db=-8))
    now = quick_instrument(CoreParameters.for_bank(design.bank), Sampling(), 2.046e6)
    now = replace(now, clock_hz=16.368e6, baud=16.368e6)
    sizes = ", ".join(f"{name}={getattr(now.core, name)}" for name in SIZES.split())
    released = subprocess.check_output(
        [sys.executable, "-c", PROGRAM.format(sizes, now.clock_hz)],
        env=os.environ | {"PYTHONPATH": f"{tmp_path}/hdl{os.pathsep}{tmp_path}/model"},
        text=True,
    )
    monkeypatch.setattr("bitrush_verification.board.to_verilog", lambda *_: released)

    source = api.Source(-5, 20, start_s=0.005, stop_s=0.015)
    signs = list(simulate(design.scenario, [source], 60_000))
    with closing(SimulatedBoard(replace(now, stall_s=1e4))) as board:
        session = Session(SimulatedPort("sim", board, signs), design)
        events = list(session.events())
    assert session.device.ring.size is None
    assert [event.name for event in events] == ["alarm", "source", "source_end", "clear"]
    assert events[::3] == list(events_of(signs, design, Timebase(2.046e6), standalone=True))
