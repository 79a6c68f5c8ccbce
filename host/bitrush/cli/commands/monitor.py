"""`bitrush monitor`."""

import argparse
from contextlib import closing

from bitrush.cli.commands.front_end_arguments import add_front_end_arguments, front_end_of
from bitrush.cli.reports.text import event_line
from bitrush.support import units

SUMMARY = "load a design into a board and print its events as they come"
EXAMPLE = (
    "bitrush monitor design.json --port /dev/ttyUSB1 --log events.jsonl\n"
    "bitrush monitor design.json --port sim:recording.sigmf-meta"
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("design", metavar="DESIGN", help="a design file")
    parser.add_argument(
        "--port", required=True, help="a serial device, or sim:RECORDING for a simulated board"
    )
    parser.add_argument(
        "--duration",
        metavar="TIME",
        type=units.seconds,
        help="default: until Ctrl-C or the end of the recording",
    )
    parser.add_argument("--log", metavar="FILE", help="append each event as a line of JSON")
    parser.add_argument(
        "--test-source", action="store_true", help="use the board's built-in signal, not antennas"
    )
    add_front_end_arguments(parser).description = "Of the recording on a simulated board."
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def run(args: argparse.Namespace) -> None:
    from bitrush.api.monitor import monitor
    from bitrush.support.progress import print_result

    events = monitor(
        args.design,
        args.port,
        duration_s=args.duration,
        log=args.log,
        test_source=args.test_source,
        **front_end_of(args),
    )
    with closing(events):
        for event in events:
            print_result(event_line(event, args.json))
