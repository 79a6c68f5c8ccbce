"""`bitrush size`."""

import argparse
import json

from bitrush.cli.commands.scenario_arguments import add_scenario_arguments, scenario_of
from bitrush.support import refuse_overwrite, units

SUMMARY = "find the fewest antennas for a wanted latency"
EXAMPLE = "bitrush size --latency 5ms --snr1 -20 -o design.json"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--latency",
        metavar="T",
        type=units.seconds,
        required=True,
        help="mean latency under either hypothesis, or of a scan in its worst direction",
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="also write that array's design")
    parser.add_argument("--json", action="store_true", help="print the scenario and the figures")
    add_scenario_arguments(parser, without=("sensors", "positions", "phases", "max_length"))


def run(args: argparse.Namespace) -> None:
    from bitrush.api.size import size
    from bitrush.cli.reports.design import design_report
    from bitrush.files.design_file import design_summary, save_design

    refuse_overwrite(args.output, args.scenario)
    design = size(scenario_of(args), args.latency)
    if args.output is not None:
        save_design(design, args.output)
    if args.json:
        print(json.dumps(design_summary(design)))
    else:
        wanted = units.show_time(args.latency)
        print(f"The fewest antennas for {wanted}: {design.scenario.sensors}\n")
        print(design_report(design))
