"""What a recording teaches about its site: the background, and the antennas' phase offsets."""

import warnings
from dataclasses import replace

from bitrush.design_file import as_design
from bitrush.output import PathLike
from bitrush.recordings import Recording
from bitrush.snapshots import SnapshotReader, as_recording, blind_scenario
from bitrush_model.adaptive_design import require_below_limit
from bitrush_model.blind_design import design_blind
from bitrush_model.design import Design
from bitrush_model.errors import InputWarning
from bitrush_model.phases import Phases, phase_offsets
from bitrush_model.survey import most_frames


def learn(
    recording: Recording | PathLike,
    *,
    snr0_db: float | None = None,
    snr1_db: float | None = None,
    false_alarm_interval_s: float | None = None,
    hold_s: float | None = None,
    snapshot_rate_hz: float | None = None,
    standing_limit_db: float | None = None,
) -> Design:
    """A blind design whose background starts as the recording. The settings are `Scenario`'s.

    Of a long recording only the start is read: `design.background.stretch_s` says how much.
    """
    recording = as_recording(recording)
    scenario = blind_scenario(
        recording,
        snr0_db=snr0_db,
        snr1_db=snr1_db,
        false_alarm_interval_s=false_alarm_interval_s,
        hold_s=hold_s,
        standing_limit_db=standing_limit_db,
        sample_rate_hz=snapshot_rate_hz,
    )
    survey = SnapshotReader(recording, scenario).survey(most_frames(recording.antennas))
    require_below_limit(scenario, survey.estimate())
    background = survey.background()
    if background.left_out:
        numbers = ", ".join(str(recording.antenna_numbers[a]) for a in background.left_out)
        warnings.warn(
            f"The design leaves out antennas that were faulty for most of the stretch: {numbers}",
            InputWarning,
            stacklevel=2,
        )
    return design_blind(scenario, background)


def phases(
    recording: Recording | PathLike,
    design: Design | PathLike,
    angle_deg: float,
    elevation_deg: float = 0.0,
) -> Phases:
    """The phase offsets of the design's array, from a recording of one source at that bearing.

    The source must be on from the recording's start. Offsets already in the design are ignored.
    """
    recording, design = as_recording(recording), as_design(design)
    scenario = replace(design.scenario, angle_deg=angle_deg, elevation_deg=elevation_deg)
    survey = SnapshotReader(recording, scenario).survey(most_frames(recording.antennas))
    return phase_offsets(survey, scenario, design.background)
