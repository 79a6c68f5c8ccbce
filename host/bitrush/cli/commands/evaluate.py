"""`bitrush evaluate`."""

import argparse
import json

from bitrush.support import units

SUMMARY = "measure a design's error rates and latency on simulated signals"
EXAMPLE = """bitrush evaluate design.json
bitrush evaluate design.json --tests 20000 --no-sweep --json"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", metavar="DESIGN")
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument(
        "--tests",
        metavar="N",
        type=units.whole_number,
        help="trials behind each main figure (default: what takes about half a minute)",
    )
    parser.add_argument(
        "--no-sweep", dest="sweep", action="store_false", help="leave out other levels and angles"
    )
    parser.add_argument(
        "--standalone", action="store_true", help="only what a board with no host decides"
    )
    parser.add_argument(
        "--full-sky",
        action="store_true",
        help="under a sky as strong as a real one, and not GPS alone (needs --follow)",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> None:
    from bitrush.api.evaluate import evaluate
    from bitrush.cli.reports.evaluation import evaluation_report

    results = evaluate(
        args.design,
        seed=args.seed,
        tests=args.tests,
        sweep=args.sweep,
        standalone=args.standalone,
        full_sky=args.full_sky,
    )
    print(json.dumps(results) if args.json else evaluation_report(results))
