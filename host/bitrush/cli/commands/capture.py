"""`bitrush capture`."""

import argparse

from bitrush.cli.commands.front_end_arguments import add_board_arguments, front_end_of

SUMMARY = "write a few milliseconds of a board's signs as SigMF"
EXAMPLE = "bitrush capture design.json --port /dev/ttyUSB1 -o now.sigmf-meta"


def configure(parser: argparse.ArgumentParser) -> None:
    add_board_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the SigMF name")
    parser.add_argument(
        "--alarm", action="store_true", help="around the alarm that the board holds, or the next"
    )


def run(args: argparse.Namespace) -> None:
    from bitrush.api.capture import capture

    print(capture(args.design, args.port, args.output, alarm=args.alarm, **front_end_of(args)))
