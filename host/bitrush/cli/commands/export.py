"""`bitrush export`."""

import argparse

from bitrush.cli.commands.front_end_arguments import add_front_end_arguments, front_end_of
from bitrush.support import units

SUMMARY = "write a design as a Verilog core with AXI ports"
EXAMPLE = (
    "bitrush export design.json -o core\n"
    "bitrush export scan.json -o core --name watch --clock 50MHz --check"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", metavar="DESIGN", help="a design file")
    parser.add_argument("-o", "--output", metavar="DIR", required=True, help="the folder to write")
    parser.add_argument(
        "--name", default="bitrush_core", help="of the module and its files (default: %(default)s)"
    )
    parser.add_argument(
        "--clock",
        metavar="RATE",
        type=units.hertz,
        help="the core's clock, for which blocks are lengthened if need be "
        "(default: size the core for 100MHz and never change the design)",
    )
    parser.add_argument(
        "--check", action="store_true", help="then lint the files and run their bench in Verilator"
    )
    add_front_end_arguments(parser, gateware=True)


def run(args: argparse.Namespace) -> None:
    from bitrush.api.export import export

    options = {"name": args.name, "clock_hz": args.clock, "check": args.check}
    result = export(args.design, args.output, **options, **front_end_of(args))
    print(
        f"Wrote {result.verilog} and {len(result.files) - 1} other files; "
        f"start with {result.datasheet}.\n"
        f"With blocks of {result.block} and {result.lanes} lane{'s' * (result.lanes > 1)}, "
        f"aclk must be at least {result.min_clock_mhz:g} MHz."
    )
    if args.check:
        print("The Verilog passes Verilator's lint and its bench.")
