"""A run of a detector: its statistic over time, and its events."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bitrush.plots.canvas import COLOURS
from bitrush.plots.sources import LANES, Spectrograms, draw_spectrograms, draw_timeline
from bitrush.recordings import Recording
from bitrush.recordings.stored import warn
from bitrush.support.spool import Spool
from bitrush_model.bank.trace import Trace
from bitrush_model.design import Design
from bitrush_model.events import (
    Alarm,
    Clear,
    Decision,
    Event,
    Health,
    SourceStart,
    Summary,
    Undecided,
)
from bitrush_model.scenario.direction_grid import Aperture

# More labels than this would cover each other.
_LABELS = 8
_EVENTS = 20_000


class _Run(NamedTuple):
    recording: Recording
    design: Design
    trace: Trace
    times_ms: np.ndarray  # of the trace's rows
    events: Sequence[Event]
    lanes: int  # of the sources' timeline


def draw_detection(
    figure: Figure,
    recording: Recording,
    design: Design | None,
    trace: Trace,
    events: Sequence[Event],
    stored_sample: Callable[[np.ndarray], np.ndarray] = np.asarray,
    spectrograms: Spectrograms | None = None,
) -> None:
    """`events` ends with the run's summary. `stored_sample` adds the samples that were left out."""
    summary = events[-1]
    assert isinstance(summary, Summary)
    start_ms = 1e3 * recording.first_sample / recording.sample_rate_hz
    end_ms = start_ms + 1e3 * summary.samples / recording.sample_rate_hz
    whole, lanes = figure, len({e.id for e in events if isinstance(e, SourceStart)})
    if spectrograms:
        figure.set_figheight(figure.get_figheight() + 3.4)
        parts: Any = figure.subfigures(2, height_ratios=[2.2, 1])
        figure = parts[0]
        draw_spectrograms(parts[1], spectrograms)
    if design is None or not len(trace.ends):
        _draw_antennas(_rows(figure, [1], lanes)[0], recording, events, end_ms)
    else:
        each = design.bank.block * recording.sample_rate_hz / design.scenario.sample_rate_hz
        times_ms = (
            1e3
            * stored_sample(recording.first_sample + trace.ends * each)
            / recording.sample_rate_hz
        )
        draw = {"test": _draw_test, "scan": _draw_scan, "blind": _draw_blind}[design.bank.mode]
        draw(figure, _Run(recording, design, trace, times_ms, events, lanes))
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    _mark_incidents(axes[0], events, end_ms)
    if lanes:
        draw_timeline(axes[-1], events, end_ms)
    axes[-1].set(xlabel="Time (ms)", xlim=(start_ms, end_ms))
    if any(ax.get_legend_handles_labels()[0] for ax in axes):
        whole.legend(loc="outside upper center", ncols=5, frameon=False)


def thinned(events: Spool[Event]) -> list[Event]:
    """All that a picture can show of a long run: evenly chosen decisions, and the first others."""
    stride, kept, others = len(events) // _EVENTS + 1, [], 0
    for n, event in enumerate(events):
        decision = isinstance(event, Decision | Undecided)
        others += not decision
        if isinstance(event, Summary) or (n % stride == 0 if decision else others <= _EVENTS):
            kept.append(event)
    if others > _EVENTS + 1:
        warn(f"The plot marks only the first {_EVENTS:,} of {others - 1:,} events")
    return kept


def _rows(figure: Figure, heights: list[float], lanes: int) -> list[Axes]:
    """Axes over one another, and below them those of the timeline if it has lanes."""
    heights = [3 * height / sum(heights) for height in heights]
    heights += [0.3 + 0.2 * min(lanes, LANES)] * (lanes > 0)
    return list(
        figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    )


def _draw_test(figure: Figure, run: _Run) -> None:
    ax, (_, design, trace, times_ms, events, _) = figure.subplots(), run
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
        top, bottom, *_ = _rows(figure, [1, 1.5], run.lanes)
        _draw_antennas(bottom, run.recording, run.events, run.times_ms[-1])
    else:
        top = _rows(figure, [1], run.lanes)[0]
    _draw_largest(top, run)


def _draw_largest(ax: Axes, run: _Run) -> np.ndarray:
    """The largest statistic. Returns those of all directions, in nats."""
    _, design, trace, times_ms, *_ = run
    ceiling = design.bank.ceiling / design.scale
    statistics = np.clip(trace.greatest / design.scale, 0, ceiling)
    ax.plot(times_ms, statistics.max(axis=1), color="0.2", lw=0.8)
    label = "first threshold" if design.scenario.follow else "threshold"
    ax.axhline(design.bank.upper / design.scale, color=COLOURS[1], ls="--", lw=1, label=label)
    ax.set(ylabel="Largest statistic", ylim=(0, 1.35 * ceiling))
    return statistics


def _draw_scan(figure: Figure, run: _Run) -> None:
    _, design, _, times_ms, events, lanes = run
    assert design.bearings is not None
    top, bottom, *_ = _rows(figure, [1, 2], lanes)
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
    ax.set_yticks(numbers[:: 1 + len(numbers) // 13])


def _mark_incidents(ax: Axes, events: Sequence[Event], end_ms: float) -> None:
    alarms = [event for event in events if isinstance(event, Alarm)]
    ends = [1e3 * event.time_s for event in events if isinstance(event, Clear)] + [end_ms]
    sourced = any(isinstance(event, SourceStart) for event in events)
    for alarm, stop_ms in zip(alarms, ends, strict=False):
        label = "alarm" if alarm is alarms[0] else None
        ax.axvspan(1e3 * alarm.time_s, stop_ms, color=COLOURS[1], alpha=0.15, lw=0, label=label)
        if len(alarms) <= _LABELS:
            # An alarm's level is only the apparent one, and its source has the true one.
            level = "" if sourced else f" {alarm.snr_db:.0f} dB"
            text = level + ("" if alarm.angle_deg is None else f" at {alarm.angle_deg:.1f}°")
            place = ax.get_xaxis_transform()
            style: dict = {"va": "top", "size": "small", "clip_on": True}
            ax.text(1e3 * alarm.time_s, 0.97, text, transform=place, **style)
