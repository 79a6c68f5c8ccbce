"""The arguments that make a run a station."""

import argparse

from bitrush.station.outputs import Outputs


def add_station_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a station")
    group.add_argument("--serve", metavar="[HOST:]PORT", help="a page, and metrics at /metrics")
    group.add_argument(
        "--mqtt", metavar="URL", help="publish to mqtt[s]://[USER@]HOST[:PORT][/TOPIC]"
    )
    group.add_argument("--log", metavar="FILE", help="append each event as a line of JSON")
    group.add_argument("--captures", metavar="DIR", help="keep each incident's signs, up to 200 MB")


def outputs_of(args: argparse.Namespace) -> Outputs:
    return Outputs(*(getattr(args, name) for name in Outputs._fields))
