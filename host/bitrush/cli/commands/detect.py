"""`bitrush detect`."""

import argparse
import sys
from contextlib import ExitStack, closing

from bitrush.cli.commands.recording_arguments import add_recording_arguments, recording_from
from bitrush.cli.commands.siting_arguments import add_siting_arguments, siting_of
from bitrush.cli.commands.station_arguments import add_station_arguments, consumers_of
from bitrush.support import refuse_overwrite, require_writable, units

SUMMARY = "run a detector on a recording"
EXAMPLE = """bitrush detect site.sigmf-meta
bitrush detect site.sigmf-meta --design scan.json --plot site.png --csv alarms.csv"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--design", metavar="FILE", help="default: blind, learning from the recording itself"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")
    parser.add_argument(
        "--standalone", action="store_true", help="only what a board with no host decides"
    )
    parser.add_argument(
        "--standing-limit",
        metavar="DB",
        type=units.decibels,
        help="strongest source that may become background (the design's, or -8)",
    )
    files = parser.add_argument_group("files to write")
    files.add_argument("--plot", metavar="FILE", help="the statistic, the events and the sources")
    files.add_argument("--csv", metavar="FILE", help="the events as a table")
    files.add_argument("--annotations", metavar="FILE", help="the events as new SigMF metadata")
    engine = parser.add_argument_group("engine")
    engine.add_argument(
        "--engine", choices=("model", "rtl"), default="model", help="rtl simulates the gateware"
    )
    engine.add_argument(
        "--simulator", choices=("verilator", "icarus"), default="verilator", help="for rtl"
    )
    engine.add_argument("--waveform", metavar="FILE", help="keep a VCD of the rtl run")
    add_station_arguments(parser)
    add_siting_arguments(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bitrush.api.detect import Options, Run
    from bitrush.api.siting import Siting
    from bitrush.cli.terminal import Terminal
    from bitrush.files import alarm_files
    from bitrush.files.design_file import load_design
    from bitrush.support.spool import Spool
    from bitrush_model.bank.trace import Trace
    from bitrush_model.events import Event

    design = None if args.design is None else load_design(args.design)
    recording = recording_from(args)
    annotations = args.annotations and alarm_files.annotation_path(args.annotations, recording)
    outputs = [path for path in (args.plot, args.csv, annotations) if path]
    for path in (*outputs, args.waveform, args.log):
        refuse_overwrite(
            path, args.design, args.positions, args.phases, args.orbits, *recording.paths
        )
        require_writable(path)

    engine = args.engine, args.simulator, args.waveform
    shared = Siting(**siting_of(args)), consumers_of(args)
    detection = Run(
        recording, design, Options(*engine, args.standalone, args.standing_limit, *shared)
    )
    live, trace, interrupt = recording.samples is None, Trace(), None
    terminal = Terminal(args.json, live)
    with terminal.showing(detection.watch), closing(Spool[Event]()) as kept:
        with ExitStack() as stack:
            if args.plot:
                from bitrush.plots.canvas import figure_file
                from bitrush.plots.detection import draw_detection, thinned
                from bitrush.plots.sources import Portraits

                figure, portraits = stack.enter_context(figure_file(args.plot)), Portraits()
                detection.watch.context.listeners.append(portraits.add)
            try:
                events = detection.events(trace if args.plot else None)
                terminal.show(events, kept.append if outputs else None)
            except KeyboardInterrupt as error:
                if not live:
                    raise
                interrupt = error  # which is how a live run ends, so its files are written
            sys.stdout.flush()
            if args.plot:
                shown, stored_sample = thinned(kept), detection.stream.stored_sample
                draw_detection(
                    figure, recording, detection.design, trace, shown, stored_sample, portraits
                )
        if args.csv:
            alarm_files.write_csv(args.csv, kept)
        if annotations:
            alarm_files.write_annotations(annotations, recording, kept)
        if interrupt:
            raise interrupt
