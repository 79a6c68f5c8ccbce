"""`phases`: the antennas' phase offsets, from a beacon."""

from dataclasses import replace

from bitrush.files.design_file import as_design
from bitrush.recordings import Recording
from bitrush.recordings.snapshots import SnapshotReader, as_recording
from bitrush.support import PathLike
from bitrush_model.design import Design
from bitrush_model.learning.background_estimate import most_frames
from bitrush_model.learning.phases import Phases, phase_offsets


def phases(
    recording: Recording | PathLike,
    design: Design | PathLike,
    angle_deg: float,
    elevation_deg: float = 0.0,
) -> Phases:
    """The phase offsets of the design's array, from a recording of one source at a known bearing.

    Args:
        recording: A `Recording` or a path, with the source on from its start.
        design: A `Design`, or the path of a design file. Offsets that it holds are ignored.
        angle_deg: The source's azimuth in degrees, clockwise from the boresight.
        elevation_deg: The source's elevation in degrees.
    """
    recording, design = as_recording(recording), as_design(design)
    scenario = replace(design.scenario, angle_deg=angle_deg, elevation_deg=elevation_deg)
    survey = SnapshotReader(recording, scenario).survey(most_frames(recording.antennas))
    return phase_offsets(survey, scenario, design.background)
