import re
import signal
import subprocess

import pytest

from bitrush_boards import toolchain
from bitrush_boards.bitstream import TooSlow, checked_timing, make_bitstream
from bitrush_boards.catalog import NAMES, find_board
from bitrush_boards.planning import plans
from bitrush_boards.toolchain import Report, Timing, TooLarge, ToolError, _failure
from bitrush_boards.top import Top, wiring_table
from bitrush_hdl.link.instrument import InstrumentParameters
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bits import Sampling


@pytest.mark.parametrize("name", NAMES)
def test_every_pin_reaches_its_own_ball_as_the_wiring_table_says(name):
    board = find_board(name)
    antennas = len(board.comparators) // 2
    for clock_hz in board.clocks_hz:  # each must give the baud rate
        parameters = InstrumentParameters(CoreParameters(antennas), Sampling(), 1e5, clock_hz)
    platform = board.platform()
    # Amaranth refuses a pin that is not on the connector, or that is used twice.
    files = platform.prepare(Top(board, parameters, None), "top", emit_src=False).files
    constraints = files.get("top.pcf") or files["top.lpf"]
    balls = dict(re.findall(r'(?:set_io|LOCATE COMP) "?(\w+)__io"? (?:SITE ")?(\w+)', constraints))

    def ball(pin):
        return platform.connectors[pin.connector].mapping[pin.name]

    table = wiring_table(board, parameters)
    for antenna in range(antennas):
        assert balls[f"comparator_{2 * antenna}"] == ball(table[f"antenna {antenna} I"])
        assert balls[f"comparator_{2 * antenna + 1}"] == ball(table[f"antenna {antenna} Q"])
    everything = [*board.comparators, board.sample_clock, board.alarm, board.fault]
    assert len(set(map(ball, everything))) == len(everything)
    assert re.search(r"(set_frequency|FREQUENCY PORT) \W?sample_clock", constraints)


@pytest.mark.parametrize(
    ("name", "antennas", "sampling"),
    [
        ("icebreaker", 8, Sampling()),
        ("hx8k", 16, Sampling()),
        ("ulx3s", 16, Sampling()),
        ("ulx3s", 24, Sampling(real_if=True, decimation=8)),
    ],
)
def test_the_promised_arrays_keep_the_default_block(name, antennas, sampling):
    rate_hz = 2.046e6 * sampling.decimation
    found = plans(find_board(name), sampling, rate_hz, 32, lambda n: CoreParameters(antennas, n))
    plan = next(found)
    assert plan.core.block == 32
    assert plan.core.cycles_per_block < 32 * plan.clock_hz / 2.046e6


def test_a_clock_that_is_missed_or_was_never_constrained_fails():
    report = Report({}, {"a": Timing(47.9, 48.001), "b": Timing(100, 12)})
    with pytest.raises(TooSlow, match=r"reaches 47\.9 MHz, and needs 48 MHz"):
        checked_timing(report, "core", 48e6)
    with pytest.raises(ToolError, match=r"did not hold the sample clock to 2\.046 MHz"):
        checked_timing(report, "sample", 2.046e6)


def test_nextpnrs_table_of_use_explains_its_failure():
    log = (
        "Info: \t         ICESTORM_LC:    3411/   7680    44%\n"
        "Info: \t        ICESTORM_RAM:      37/     32   115%\n"
        "ERROR: Unable to place cell 'ram', no BELs remaining\n"
    )
    error = _failure("nextpnr-ice40", log)
    assert isinstance(error, TooLarge)
    assert str(error) == "The design needs 37 block RAMs, and the device has 32"


def test_a_design_that_is_too_large_never_reaches_the_static_placer(monkeypatch, tmp_path):
    def run(name, arguments, folder):
        assert name == "yosys" or "--pack-only" in arguments
        return "Info: \t         ICESTORM_LC:    5495/   5280   104%\n"

    monkeypatch.setattr(toolchain, "run_tool", run)
    parameters = InstrumentParameters(CoreParameters(2), Sampling(), 1e5, 24e6)
    with pytest.raises(TooLarge, match="needs 5495 logic cells, and the device has 5280"):
        make_bitstream(find_board("icebreaker"), parameters, None, tmp_path)


def test_a_tool_is_run_once_more_after_a_memory_fault(monkeypatch, tmp_path):
    statuses = iter([-signal.SIGBUS, 0, -signal.SIGBUS, -signal.SIGBUS])

    def run(command, **_):
        return subprocess.CompletedProcess(command, next(statuses), "done")

    monkeypatch.setattr(subprocess, "run", run)
    assert toolchain.run_tool("yosys", [], tmp_path) == "done"
    with pytest.raises(ToolError, match="yosys was ended by a signal: Bus error"):
        toolchain.run_tool("yosys", [], tmp_path)
