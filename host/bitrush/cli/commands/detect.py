"""`bitrush detect`."""

import argparse
import sys
from contextlib import ExitStack

from bitrush.cli.commands.recording_arguments import add_recording_arguments, recording_from
from bitrush.cli.commands.siting_arguments import add_siting_arguments, siting_of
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
    files.add_argument("--plot", metavar="FILE", help="the statistic and the events over time")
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
    add_siting_arguments(parser)
    add_recording_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from bitrush.api.detect import Options, Run
    from bitrush.api.siting import Siting
    from bitrush.cli.reports.text import event_line
    from bitrush.files import alarm_files
    from bitrush.files.design_file import load_design
    from bitrush.support.progress import print_result
    from bitrush_model.bank.trace import Trace

    design = None if args.design is None else load_design(args.design)
    recording = recording_from(args)
    annotations = args.annotations and alarm_files.annotation_path(args.annotations, recording)
    outputs = [path for path in (args.plot, args.csv, annotations) if path]
    for path in (*outputs, args.waveform):
        refuse_overwrite(
            path, args.design, args.positions, args.phases, args.orbits, *recording.paths
        )
        require_writable(path)

    # Flushing each line would take a third of the time, so it is for pipes and terminals only.
    show = print_result if recording.samples is None or sys.stderr.isatty() else print
    trace, kept = Trace(), []
    siting = Siting(**siting_of(args))
    options = Options(
        args.engine, args.simulator, args.waveform, args.standalone, args.standing_limit, siting
    )
    detection = Run(recording, design, options)
    with ExitStack() as stack:
        if args.plot:
            from bitrush.plots.canvas import figure_file
            from bitrush.plots.detection import draw_detection

            figure = stack.enter_context(figure_file(args.plot))
        for event in detection.events(trace if args.plot else None):
            show(event_line(event, args.json))
            if outputs:
                kept.append(event)
        sys.stdout.flush()
        if args.plot:
            draw_detection(
                figure, recording, detection.design, trace, kept, detection.stream.stored_sample
            )
    if args.csv:
        alarm_files.write_csv(args.csv, kept)
    if annotations:
        alarm_files.write_annotations(annotations, recording, kept)
