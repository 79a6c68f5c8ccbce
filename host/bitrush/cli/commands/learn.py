"""`bitrush learn`."""

import argparse

from bitrush.cli.commands.recording_arguments import add_recording_arguments, recording_from
from bitrush.files.settings import SETTINGS
from bitrush.support import refuse_overwrite, units

SUMMARY = "make a blind design from a quiet stretch of a recording"
EXAMPLE = """bitrush learn site.sigmf-meta --start 10ms --duration 9ms -o site.json
bitrush detect site.sigmf-meta --design site.json"""

_SETTINGS = ("snr0", "snr1", "false_alarm_interval", "hold", "standing_limit")


def configure(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the design to write")
    group = parser.add_argument_group("detector")
    for name in _SETTINGS:
        (field,), parse, metavar, text = SETTINGS[name]
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, dest=field, type=parse, metavar=metavar, help=text)
    group.add_argument(
        "--snapshot-rate",
        metavar="RATE",
        type=units.hertz,
        help="snapshots a second (the sample rate, or a quarter of it for real samples)",
    )


def run(args: argparse.Namespace) -> None:
    from bitrush.api.learn import learn
    from bitrush.cli.reports.design import show_level
    from bitrush.cli.reports.text import table
    from bitrush.files.design_file import save_design

    recording = recording_from(args)
    refuse_overwrite(args.output, *recording.paths)
    fields = [SETTINGS[name].fields[0] for name in _SETTINGS]
    settings = {field: getattr(args, field) for field in fields}
    design = learn(recording, snapshot_rate_hz=args.snapshot_rate, **settings)
    save_design(design, args.output)

    scenario, site, expected = design.scenario, design.background, design.expected
    assert site is not None
    delay_s = expected["delay_s"]
    rows = [
        ("Stretch", " to ".join(map(units.show_time, site.stretch_s))),
        ("Antennas in use", f"{site.used.sum()} of {site.antennas}"),
        ("Snapshots a second", f"{scenario.sample_rate_hz:.10g}"),
        ("Largest comparator bias", f"{abs(site.bias).max():.3f}"),
        ("Strongest standing source", show_level(expected.get("standing_db"))),
        ("Standing limit", show_level(scenario.standing_limit_db)),
        ("Variance inflation", f"{site.inflation:.2f}"),
        ("Between false alarms, at least", units.show_time(scenario.false_alarm_interval_s)),
        (f"Delay at {scenario.snr1_db:g} dB", units.show_time(delay_s) if delay_s else "never"),
        ("Weakest source revealed", f"{expected['faintest_db']:.1f} dB"),
    ]
    print(f"{table(rows)}\nWrote {args.output}")
