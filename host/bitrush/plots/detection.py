"""A run of a detector: its statistic over time, and its events."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bitrush.plots.canvas import COLOURS
from bitrush.recordings import Recording
from bitrush_model.bank.trace import Trace
from bitrush_model.design import Design
from bitrush_model.events import Alarm, Clear, Decision, Event, Health, Summary, Undecided
from bitrush_model.scenario.direction_grid import Aperture

# More labels than this would cover each other.
_LABELS = 8


class _Run(NamedTuple):
    recording: Recording
    design: Design
    trace: Trace
    times_ms: np.ndarray  # of the trace's rows
    events: Sequence[Event]


def draw_detection(
    figure: Figure,
    recording: Recording,
    design: Design | None,
    trace: Trace,
    events: Sequence[Event],
    stored_sample: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> None:
    """`events` ends with the run's summary. `stored_sample` adds the samples that were left out."""
    summary = events[-1]
    assert isinstance(summary, Summary)
    start_ms = 1e3 * recording.first_sample / recording.sample_rate_hz
    end_ms = start_ms + 1e3 * summary.samples / recording.sample_rate_hz
    if design is None or not len(trace.ends):
        _draw_antennas(figure.subplots(), recording, events, end_ms)
    else:
        each = design.bank.block * recording.sample_rate_hz / design.scenario.sample_rate_hz
        times_ms = (
            1e3
            * stored_sample(recording.first_sample + trace.ends * each)
            / recording.sample_rate_hz
        )
        draw = {"test": _draw_test, "scan": _draw_scan, "blind": _draw_blind}[design.bank.mode]
        draw(figure, _Run(recording, design, trace, times_ms, events))
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    _mark_incidents(axes[0], events, end_ms)
    axes[-1].set(xlabel="Time (ms)", xlim=(start_ms, end_ms))
    if any(ax.get_legend_handles_labels()[0] for ax in axes):
        figure.legend(loc="outside upper center", ncols=5, frameon=False)


def _draw_test(figure: Figure, run: _Run) -> None:
    ax, (_, design, trace, times_ms, events) = figure.subplots(), run
    least, greatest = trace.least[:, 0] / design.scale, trace.greatest[:, 0] / design.scale
    ax.plot(times_ms.repeat(2), np.column_stack([least, greatest]).ravel(), color="0.2", lw=0.8)
    levels = design.bank.lower / design.scale, design.bank.upper / design.scale
    for hypothesis, meaning in enumerate(("clean", "interference")):
        level, colour = levels[hypothesis], COLOURS[hypothesis]
        ax.axhline(level, color=colour, ls="--", lw=1)
        decisions = (e for e in events if isinstance(e, Decision) and e.hypothesis == hypothesis)
        times = [1e3 * decision.time_s for decision in decisions]
        label = f"H{hypothesis}: {meaning}"
        ax.plot(times, [level] * len(times), "v^"[hypothesis], color=colour, label=label)
    if times := [1e3 * event.time_s for event in events if isinstance(event, Undecided)]:
        ax.plot(times, [0] * len(times), "s", color="0.5", label="undecided")
    ax.set(ylabel="Log-likelihood ratio", ylim=1.25 * np.array(levels))


def _draw_blind(figure: Figure, run: _Run) -> None:
    if any(getattr(e, "antennas", None) or isinstance(e, Health) for e in run.events):
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
        _draw_antennas(bottom, run.recording, run.events, run.times_ms[-1])
    else:
        top = figure.subplots()
    _draw_largest(top, run)


def _draw_largest(ax: Axes, run: _Run) -> np.ndarray:
    """The largest statistic. Returns those of all directions, in nats."""
    _, design, trace, times_ms, _ = run
    ceiling = design.bank.ceiling / design.scale
    statistics = np.clip(trace.greatest / design.scale, 0, ceiling)
    ax.plot(times_ms, statistics.max(axis=1), color="0.2", lw=0.8)
    label = "first threshold" if design.scenario.follow else "threshold"
    ax.axhline(design.bank.upper / design.scale, color=COLOURS[1], ls="--", lw=1, label=label)
    ax.set(ylabel="Largest statistic", ylim=(0, 1.35 * ceiling))
    return statistics


def _draw_scan(figure: Figure, run: _Run) -> None:
    _, design, _, times_ms, events = run
    assert design.bearings is not None
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    statistics = _draw_largest(top, run)
    aperture = Aperture.of(design.scenario)
    angles = design.bearings[:, int(aperture.upright)]
    if aperture.rank > 1:
        # Each azimuth shows the largest statistic over all elevations.
        width = 360 / np.clip(len(angles) // 6, 4, 120)
        angles = (np.floor(angles / width) + 0.5) * width
    rows = np.unique(angles)
    image = np.array([statistics[:, angles == angle].max(axis=1) for angle in rows])
    mesh = bottom.pcolormesh(times_ms, rows, image, cmap="Greys", vmin=0, rasterized=True)
    bottom.figure.colorbar(mesh, ax=bottom, label="Statistic", pad=0.01)
    alarms = [event for event in events if isinstance(event, Alarm)]
    found = [alarm.elevation_deg if aperture.upright else alarm.angle_deg for alarm in alarms]
    times = [1e3 * alarm.time_s for alarm in alarms]
    bottom.plot(
        times, np.array(found), "o", mfc="none", mew=1.5, ms=9, color=COLOURS[1], label="bearing"
    )
    bottom.set_ylabel("Elevation (°)" if aperture.upright else "Azimuth (°)")


def _draw_antennas(ax: Axes, recording: Recording, events: Sequence[Event], end_ms: float) -> None:
    """Which antennas took part in each alarm, and when each was at fault."""
    parts = [
        (1e3 * event.time_s, antenna)
        for event in events
        if isinstance(event, Alarm)
        for antenna in event.antennas or ()
    ]
    if parts:
        ax.plot(*np.transpose(parts), "o", ms=4, color=COLOURS[1], label="takes part")
    since: dict[int, float] = {}
    faults, glitches = [], []
    for event in events:
        if isinstance(event, Health) and event.antenna is not None:
            if event.kind == "glitch":
                glitches.append((1e3 * event.time_s, event.antenna))
            elif event.kind != "recovered":
                since.setdefault(event.antenna, 1e3 * event.time_s)
            elif event.antenna in since:
                faults.append((event.antenna, since.pop(event.antenna), 1e3 * event.time_s))
    faults += [(antenna, start_ms, end_ms) for antenna, start_ms in since.items()]
    if faults:
        ax.hlines(*np.transpose(faults), color=COLOURS[0], lw=5, label="faulty")
    if glitches:
        ax.plot(*np.transpose(glitches), "x", color=COLOURS[0], label="glitch")
    numbers = recording.antenna_numbers
    ax.set(ylabel="Antenna", ylim=(min(numbers) - 1, max(numbers) * 1.12 + 1))
    ax.set_yticks(numbers[:: 1 + len(numbers) // 25])


def _mark_incidents(ax: Axes, events: Sequence[Event], end_ms: float) -> None:
    alarms = [event for event in events if isinstance(event, Alarm)]
    ends = [1e3 * event.time_s for event in events if isinstance(event, Clear)] + [end_ms]
    for alarm, stop_ms in zip(alarms, ends, strict=False):
        label = "alarm" if alarm is alarms[0] else None
        ax.axvspan(1e3 * alarm.time_s, stop_ms, color=COLOURS[1], alpha=0.15, lw=0, label=label)
        if len(alarms) <= _LABELS:
            bearing = "" if alarm.angle_deg is None else f" at {alarm.angle_deg:.1f}°"
            text = f" {alarm.snr_db:.0f} dB{bearing}"
            place = ax.get_xaxis_transform()
            style: dict = {"va": "top", "size": "small", "clip_on": True}
            ax.text(1e3 * alarm.time_s, 0.97, text, transform=place, **style)
