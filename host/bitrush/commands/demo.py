"""`bitrush demo`."""

import argparse
import sys

from bitrush.extras import require

SUMMARY = "run the paper's 16-antenna test in the model and in the simulated gateware"
EXAMPLE = "bitrush demo -o bitrush-demo"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o", "--output", metavar="DIR", default="bitrush-demo", help="default: bitrush-demo"
    )
    parser.add_argument("--simulator", choices=("verilator", "icarus"), default="verilator")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")


def run(args: argparse.Namespace) -> int:
    from bitrush.demonstration import demo
    from bitrush.reports.demo import demo_report

    require("sim", "The demo")
    print("Designing, generating and simulating. A first run also compiles.", file=sys.stderr)
    result = demo(args.output, args.simulator, args.seed)
    print(demo_report(result))
    return 0 if result.gateware == result.model else 1
