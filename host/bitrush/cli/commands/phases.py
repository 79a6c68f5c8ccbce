"""`bitrush phases`."""

import argparse

from bitrush.cli.commands.recording_arguments import add_recording_arguments, recording_from
from bitrush.cli.commands.site_arguments import add_site_arguments, site_of
from bitrush.support import refuse_overwrite, units

SUMMARY = "find the antennas' phase offsets from the satellites, or from a beacon"
EXAMPLE = """bitrush phases site.hdf --positions antennas.csv --orbits gps.tle -o phases.csv
bitrush phases beacon.sigmf-meta --design array.json --angle 20 -o phases.csv
bitrush design --mode scan --phases phases.csv -o scan.json"""


def configure(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    angle = units.degrees
    parser.add_argument(
        "--design",
        metavar="FILE",
        help="any design with the array's geometry; its background, if any, is taken off",
    )
    parser.add_argument("--angle", metavar="DEG", type=angle, help="of a beacon")
    parser.add_argument("--elevation", metavar="DEG", type=angle, default=0.0, help="(0)")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the CSV to write")
    add_site_arguments(parser, phases=False)


def run(args: argparse.Namespace) -> None:
    from bitrush.api.phases import phases
    from bitrush.cli.reports.text import table
    from bitrush.files.tables import write_phases

    recording = recording_from(args)
    refuse_overwrite(args.output, args.design, args.positions, args.orbits, *recording.paths)
    found = phases(recording, args.design, args.angle, args.elevation, **site_of(args))
    write_phases(args.output, found.offsets_deg)
    offsets = (f"{offset:.1f}°" for offset in found.offsets_deg)
    print(table([("Antenna", "Offset"), *zip(recording.antenna_numbers, offsets, strict=True)]))
    if args.orbits:
        from bitrush.cli.reports.sky import calibration_report

        print(calibration_report(found))
    else:
        print(f"From a source of {found.snr_db:.1f} dB; noise adds ±{found.error_deg:.1f}° to each")
    print(f"Wrote {args.output}")
