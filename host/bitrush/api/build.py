"""From a design to a bitstream."""

import shutil
import tempfile
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bitrush.files.design_file import as_design, save_design
from bitrush.support import PathLike, require, whole_folder
from bitrush.support.progress import elapsed
from bitrush_boards.bitstream import NAME, Bitstream, TooSlow, make_bitstream
from bitrush_boards.catalog import find_board
from bitrush_boards.planning import check_pins, lean, plans
from bitrush_boards.programming import find_programmer
from bitrush_boards.programming import program as write_flash
from bitrush_boards.toolchain import REPORT, TooLarge
from bitrush_boards.top import wiring_table
from bitrush_hdl.link.instrument import InstrumentParameters
from bitrush_hdl.parameters import CoreParameters
from bitrush_model.bits import Sampling
from bitrush_model.design import Design
from bitrush_model.design.modes import reblock
from bitrush_model.errors import InputError, InputWarning

if TYPE_CHECKING:
    from bitrush_boards.board import Board

_ATTEMPTS = 3
_FASTEST_SAMPLE_CLOCK_HZ = 500e6


@dataclass(frozen=True)
class Build:
    """A bitstream that met timing. Use and clock figures are those of nextpnr's report."""

    bitstream: Path
    design: Path  # the design that is preloaded
    board: str
    logic_cells: int
    logic_cells_available: int
    block_rams: int
    block_rams_available: int
    fmax_mhz: float
    clock_mhz: float
    sample_fmax_mhz: float
    sample_clock_mhz: float
    block: int
    lanes: int
    wiring: dict[str, str]  # the connector pin of each signal

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"bitstream": str(self.bitstream), "design": str(self.design)}


def build(
    design: Design | PathLike,
    board: str,
    output: PathLike,
    *,
    sample_clock_hz: float | None = None,
    real_if: bool = False,
    program: bool = False,
) -> Build:
    """Build a board's bitstream with the design preloaded.

    Args:
        design: A `Design`, or the path of a design file.
        board: `icebreaker`, `hx8k` or `ulx3s`.
        output: The folder to write into.
        sample_clock_hz: The front end's clock in hertz: by default the design's snapshot rate. A
            multiple of that is decimated.
        real_if: Take one comparator for each antenna, with the carrier at a quarter of that clock.
        program: Then write the bitstream to the flash of the connected board.
    """
    require("fpga", "Building a bitstream")
    target, wanted = find_board(board), as_design(design)
    if real_if and sample_clock_hz is None:
        raise InputError("Real-IF input needs its sample clock, such as --sample-clock 16.368MHz")
    rate_hz = wanted.scenario.sample_rate_hz
    sample_clock_hz = rate_hz if sample_clock_hz is None else sample_clock_hz
    if not 0 < sample_clock_hz <= _FASTEST_SAMPLE_CLOCK_HZ:
        raise InputError(f"No board takes a sample clock of {sample_clock_hz:g} Hz")
    sampling = Sampling.between(sample_clock_hz, rate_hz, real_if)
    check_pins(target, wanted.scenario.sensors, sampling)
    if program:
        find_programmer()

    folder = Path(output)
    with whole_folder(folder) as staged, tempfile.TemporaryDirectory(prefix="bitrush-") as scratch:
        used, parameters, made = _fit(target, wanted, sampling, sample_clock_hz, Path(scratch))
        for source, name in [
            (made.path.name, made.path.name),
            (REPORT, f"{NAME}-report.json"),
            (f"{NAME}.tim", f"{NAME}-nextpnr.log"),
        ]:
            shutil.copyfile(Path(scratch) / source, staged / name)
        save_design(used, staged / f"{NAME}-design.json")

    cells, rams = made.report.use["logic cells"], made.report.use["block RAMs"]
    result = Build(
        folder / made.path.name,
        folder / f"{NAME}-design.json",
        board,
        logic_cells=cells.used,
        logic_cells_available=cells.available,
        block_rams=rams.used,
        block_rams_available=rams.available,
        fmax_mhz=round(made.core.fmax_mhz, 2),
        clock_mhz=round(made.core.clock_mhz, 2),
        sample_fmax_mhz=round(made.sample.fmax_mhz, 2),
        sample_clock_mhz=sample_clock_hz / 1e6,
        block=parameters.core.block,
        lanes=parameters.core.lanes,
        wiring={name: pin.label for name, pin in wiring_table(target, parameters).items()},
    )
    if used is not wanted:
        warnings.warn(
            f"The {target.title} needs blocks of {result.block} snapshots, not "
            f"{wanted.bank.block}, so the design was recalibrated: see {result.design}",
            InputWarning,
            stacklevel=2,
        )
    if program:
        write_flash(target, result.bitstream)
    return result


def _fit(
    board: "Board", design: Design, sampling: Sampling, sample_rate_hz: float, folder: Path
) -> tuple[Design, InstrumentParameters, Bitstream]:
    """The first plan that fits and meets timing, and the design for its block length."""
    block = design.bank.block

    @cache
    def design_for(length: int) -> Design:
        return reblock(design, length) if length != block else design

    def smallest(length: int) -> CoreParameters:
        return CoreParameters.for_bank(design_for(length).bank)

    failures: list[str] = []
    short_of_room = False
    with elapsed(f"building for the {board.title}"):
        for plan in plans(board, sampling, sample_rate_hz, block, smallest):
            used = design_for(plan.core.block)
            try:
                if not short_of_room:
                    with suppress(TooLarge):
                        return used, plan, make_bitstream(board, plan, used.bank, folder)
                short_of_room, plan = True, lean(plan)
                return used, plan, make_bitstream(board, plan, used.bank, folder)
            except (TooLarge, TooSlow) as error:
                failures.append(
                    f"With blocks of {plan.core.block} at {plan.clock_hz / 1e6:g} MHz, "
                    f"t{str(error)[1:]}"
                )
            if len(failures) == _ATTEMPTS:
                break
    raise InputError(f"The design does not fit the {board.title}. {'. '.join(failures)}")
