"""Build the bitstreams that the boards are promised to hold, and tabulate use and timing.

python benchmarks/boards.py              all of them, which takes about half an hour
python benchmarks/boards.py hx8k         those of one board
python benchmarks/boards.py --following  those that follow their background
"""

import argparse
import sys
import tempfile

from bitrush.api.build import build
from bitrush_boards.catalog import NAMES
from bitrush_model.design.modes import make_design
from bitrush_model.errors import InputError
from bitrush_model.scenario import Scenario

TART = {"real_if": True, "sample_clock_hz": 16.368e6}
OVERSAMPLED = {"sample_rate_hz": 8.184e6, "bandwidth_hz": 2.046e6}
WIRED = {"differential": True, "falling_edge": True, "inverted": ["Q0"]}
BUILDS = [
    ("icebreaker", Scenario(sensors=8), {}),
    ("hx8k", Scenario(), {}),
    ("ulx3s", Scenario(), {}),
    ("ulx3s", Scenario(sensors=24), TART),
    ("ulx3s", Scenario(sensors=24, sample_rate_hz=4.092e6, block=64), TART),
    ("ulx3s", Scenario(mode="scan"), {}),
    ("hx8k", Scenario(mode="scan"), {}),
    ("icebreaker", Scenario(sensors=8, mode="blind", follow=True), {}),
    ("hx8k", Scenario(mode="blind", follow=True), {}),
    ("ulx3s", Scenario(sensors=24, mode="blind", follow=True), TART),
    ("ulx3s", Scenario(mode="scan", follow=True), {}),
    ("ulx3s", Scenario(**OVERSAMPLED), {}),
    ("ulx3s", Scenario(mode="scan", **OVERSAMPLED), {}),
    ("ulx3s", Scenario(mode="blind", follow=True, **OVERSAMPLED), {}),
    ("ulx3s", Scenario(sensors=6), WIRED),
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("board", nargs="?", choices=NAMES)
    parser.add_argument("--following", action="store_true")
    given = parser.parse_args()

    print(
        "| Board | Mode | Antennas | Input | M snapshots/s | Block | Lanes | Logic cells "
        "| Block RAMs | Core clock, needed and reached (MHz) "
        "| Sample clock, needed and reached (MHz) | Capture (ms) |\n" + "| --- " * 12 + "|"
    )
    failures = 0
    for board, scenario, options in BUILDS:
        if given.board not in (None, board) or (given.following and not scenario.follow):
            continue
        wired = "real IF" if options is TART else "I/Q" + ", LVDS" * (options is WIRED)
        row = (
            f"| `{board}` | {scenario.mode}{', following' * scenario.follow} | {scenario.sensors} "
            f"| {wired} | {scenario.sample_rate_hz / 1e6:g} "
        )
        try:
            with tempfile.TemporaryDirectory() as folder:
                made = build(make_design(scenario), board, folder, **options)
            row += (
                f"| {made.block} | {made.lanes} "
                f"| {made.logic_cells} of {made.logic_cells_available} "
                f"| {made.block_rams} of {made.block_rams_available} "
                f"| {made.clock_mhz:g}, {made.fmax_mhz:.1f} "
                f"| {made.sample_clock_mhz:g}, {made.sample_fmax_mhz:.1f} "
                f"| {1e3 * made.capture_s:.2g} |"
            )
        except InputError as error:
            failures += 1
            row += f"| {error} |"
        print(row, flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
