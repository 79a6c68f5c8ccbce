"""`bitrush demo`."""

import argparse
import sys

from bitrush.support import require

SUMMARY = "catch a jammer under a GPS sky, and run the paper's test, in the simulated gateware"
EXAMPLE = "bitrush demo -o bitrush-demo"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="bitrush-demo", help="default: bitrush-demo"
    )
    parser.add_argument("--simulator", choices=("verilator", "icarus"), default="verilator")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def run(args: argparse.Namespace) -> int:
    from bitrush.api.demo import demo
    from bitrush.cli.reports.demo import demo_report

    require("sim", "The demo")
    print("Designing, generating and simulating. A first run also compiles.", file=sys.stderr)
    outdoors, paper = demo(args.output, args.simulator, args.seed)
    print(demo_report(outdoors, paper))
    return 0 if outdoors.agrees and paper.agrees else 1
