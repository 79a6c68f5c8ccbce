"""Make a board's bitstream, and hold it to its clocks."""

import math
from dataclasses import dataclass
from pathlib import Path

from bitrush_boards.board import Board
from bitrush_boards.synthesis import synthesis_options
from bitrush_boards.toolchain import REPORT_OPTIONS, Report, Timing, ToolError, run_plan
from bitrush_boards.top import Top, sample_limit_hz
from bitrush_hdl.link.instrument import InstrumentParameters
from bitrush_model.bank import Bank

NAME = "bitrush"


class TooSlow(ToolError):
    """The routed design does not reach one of its clocks."""


@dataclass(frozen=True)
class Bitstream:
    path: Path
    report: Report
    core: Timing
    sample: Timing


def make_bitstream(
    board: Board, parameters: InstrumentParameters, bank: Bank | None, folder: Path
) -> Bitstream:
    """Build in `folder`. Raises `TooLarge` or `TooSlow` unless the result can be trusted."""
    platform = board.platform()
    plan = platform.prepare(
        Top(board, parameters, bank),
        NAME,
        nextpnr_opts=(*REPORT_OPTIONS, *board.placement),
        emit_src=False,
        **synthesis_options(board),
    )
    report = run_plan(plan, folder)
    path = folder / f"{NAME}.{'bit' if platform.family == 'ecp5' else 'bin'}"
    core = checked_timing(report, "core", parameters.clock_hz)
    return Bitstream(
        path, report, core, checked_timing(report, "sample", sample_limit_hz(parameters))
    )


def checked_timing(report: Report, name: str, clock_hz: float) -> Timing:
    """Find a clock by its constraint, since nextpnr names a net after any of its aliases."""
    found = [
        timing
        for timing in report.clocks.values()
        if math.isclose(timing.clock_mhz, clock_hz / 1e6, rel_tol=1e-3)
    ]
    if not found:
        raise ToolError(f"nextpnr did not hold the {name} clock to {clock_hz / 1e6:g} MHz")
    timing = min(found, key=lambda timing: timing.fmax_mhz)
    if not timing.met:
        raise TooSlow(
            f"The {name} clock reaches {timing.fmax_mhz:.1f} MHz, and needs {clock_hz / 1e6:g} MHz"
        )
    return timing
