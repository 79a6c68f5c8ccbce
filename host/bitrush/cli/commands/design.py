"""`bitrush design`."""

import argparse
import json
import warnings

from bitrush.cli.commands.scenario_arguments import add_scenario_arguments, scenario_of
from bitrush.support import refuse_overwrite
from bitrush_model.errors import InputWarning

SUMMARY = "compute a detector's coefficients and thresholds, and what to expect of it"
EXAMPLE = """bitrush design --sensors 8 --angle 30 --alpha 1e-6 -o design.json
bitrush design --mode blind --follow -o outdoors.json
bitrush design --mode scan --follow --false-alarm-interval 7d -o scan.json"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-o", "--output", metavar="FILE", help="the design file to write")
    parser.add_argument(
        "--background", metavar="FILE", help="take H0 from a site that `learn` saved"
    )
    parser.add_argument("--json", action="store_true", help="print the scenario and the figures")
    add_scenario_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bitrush.api.design import design
    from bitrush.cli.reports.design import design_report
    from bitrush.files.design_file import design_summary, load_design, save_design

    refuse_overwrite(args.output, args.scenario, args.background, args.positions, args.phases)
    site, base = None, {}
    if args.background is not None:
        site = load_design(args.background)
        base = {"sensors": site.scenario.sensors, "sample_rate_hz": site.scenario.sample_rate_hz}
    result = design(scenario_of(args, base), background=site)
    if (
        args.standing_limit is not None
        and result.scenario.mode != "test"
        and not result.scenario.follow
    ):
        warnings.warn("standing_limit has no effect without --follow", InputWarning, stacklevel=1)
    if args.output is not None:
        save_design(result, args.output)
    print(json.dumps(design_summary(result)) if args.json else design_report(result))
