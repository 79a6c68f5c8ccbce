"""The blind monitor on a recording."""

import warnings
from collections.abc import Iterator

from bitrush.framing import FrameReader, blind_scenario
from bitrush.recordings import Recording
from bitrush.units import show_time
from bitrush_model.background import Background
from bitrush_model.blind import BlindMonitor
from bitrush_model.blind_design import design_blind
from bitrush_model.blind_limits import BlindLimits
from bitrush_model.design import Design
from bitrush_model.errors import InputWarning
from bitrush_model.events import Event
from bitrush_model.quiet_stretch import quiet_stretch
from bitrush_model.scenario import Scenario
from bitrush_model.survey import most_frames

# Frames at the start of a recording among which a quiet stretch is sought: 128 ms at the paper's
# rate. A small array looks further, up to a limit that keeps a live pipe from waiting long.
_HEAD, _LONGEST_HEAD = 512, 4096


def blind_events(recording: Recording, design: Design | None) -> Iterator[Event]:
    """Alarms, clears and health events, and last the summary.

    Without a design, the background is learned from the quietest stretch near the start.
    """
    scenario = design.scenario if design else blind_scenario(recording)
    reader = FrameReader(recording, scenario)
    background = design.background if design else _own_background(reader, scenario)
    monitor = BlindMonitor(scenario, background, reader.timebase)
    for frames in reader:
        yield from monitor.feed(frames)
    yield reader.summary


def _own_background(reader: FrameReader, scenario: Scenario) -> Background:
    longest = int(BlindLimits(scenario, Background.white(scenario.sensors)).windows[-1, 0])
    head = min(max(_HEAD, 4 * longest), _LONGEST_HEAD, most_frames(scenario.sensors))
    background = quiet_stretch(reader.survey(head)).background()
    standing_db = design_blind(scenario, background).expected.get("standing_db")
    start, stop = map(show_time, background.stretch_s)
    message = f"No design given: the background was learned from {start} to {stop}"
    if standing_db is not None and standing_db > scenario.snr0_db:
        message += f". It includes a standing source of {standing_db:g} dB, which raises no alarm"
    warnings.warn(message, InputWarning, stacklevel=3)
    return background
