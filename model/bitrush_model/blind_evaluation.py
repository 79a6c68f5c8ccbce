"""Measure a blind design: delay against level, and the interval between false alarms."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bitrush_model.background import Background
from bitrush_model.blind import BlindMonitor
from bitrush_model.blind_limits import BlindLimits
from bitrush_model.design import Design
from bitrush_model.events import Alarm, Clear, Event, Timebase
from bitrush_model.frames import FRAME, frames_of
from bitrush_model.scenario import amplitude
from bitrush_model.signals import Seed
from bitrush_model.signs import Signs, regroup
from bitrush_model.site_signals import relearned, simulate_site
from bitrush_model.trials import Progress, Trials, count_interval, shares

# Comparator samples that each part of an evaluation may simulate: a few seconds' worth.
_EFFORT = 3e8
# Frames between the false alarms that are counted.
_SHORT_INTERVAL = 80


def _site(design: Design) -> Background:
    return design.background or Background.white(design.scenario.sensors)


def _span(design: Design) -> int:
    """Snapshots that are ample to find a source at snr1."""
    limits = BlindLimits(design.scenario, _site(design))
    return math.ceil(min(3 * limits.delay_s * design.scenario.sample_rate_hz, 2 * limits.longest))


def _events(design: Design, levels: Iterable[tuple[float, int]], seed: Seed) -> Iterator[Event]:
    """For a source with random phases that keeps each level in dB for that many snapshots.

    The design's background is the truth, and the monitor gets a fresh estimate of it. An event's
    `sample` counts snapshots.
    """
    rng, scenario = np.random.Generator(np.random.SFC64(seed)), design.scenario
    steering = np.exp(2j * np.pi * rng.random(scenario.sensors))

    def snapshots() -> Iterator[Signs]:
        for snr_db, left in levels:
            chunks = simulate_site(_site(design), steering, amplitude(snr_db), rng)
            while left > 0:
                yield (chunk := next(chunks).cut(0, left))
                left -= chunk.length

    learned = design.background and relearned(design.background, rng)
    monitor = BlindMonitor(scenario, learned, Timebase(scenario.sample_rate_hz))
    for frames in frames_of(regroup(snapshots(), 16 * FRAME)):
        yield from monitor.feed(frames)


def _incident(design: Design, snr_db: float, span: int, seed: Seed) -> tuple[float, ...]:
    """The delay, the level told and the time to clear, each NaN where it did not come right."""
    scenario, rate_hz = design.scenario, design.scenario.sample_rate_hz
    onset = span // 2 + int(np.random.default_rng(seed).integers(max(span // 2, 8 * FRAME)))
    after = 2 * span + round(scenario.hold_s * rate_hz) + 32 * FRAME
    levels = [(-math.inf, onset), (snr_db, span), (-math.inf, after)]
    events = [e for e in _events(design, levels, seed) if isinstance(e, Alarm | Clear)]
    if not events or not isinstance(alarm := events[0], Alarm) or alarm.sample <= onset:
        return math.nan, math.nan, math.nan
    whole = len(events) == 2 and events[1].sample >= onset + span
    clear_s = (events[1].sample - onset - span) / rate_hz if whole else math.nan
    return (alarm.sample - onset) / rate_hz, alarm.snr_db, clear_s


def measure_level(design: Design, trials: Trials, snr_db: float, runs: int) -> dict[str, Any]:
    """What becomes of sources at that level, which start at random times and later stop."""
    results = np.array(trials.run([partial(_incident, design, snr_db, _span(design))] * runs))
    delays, levels, clears = (column[~np.isnan(column)] for column in results.T)
    error = delays.std(ddof=1) / math.sqrt(len(delays)) if len(delays) > 1 else None
    return {
        "snr_db": snr_db,
        "trials": runs,
        "caught": len(delays),
        "delay_s": float(delays.mean()) if len(delays) else None,
        "delay_error_s": error and float(error),
        "longest_delay_s": max(delays.tolist(), default=None),
        "reported_snr_db": float(np.mean(levels)) if len(levels) else None,
        "one_alarm_one_clear": len(clears),
        "longest_clear_s": max(clears.tolist(), default=None),
    }


def _quiet_time(design: Design, snapshots: int, seed: Seed) -> tuple[int, int]:
    """False alarms, and the snapshots in which the monitor was free to raise one."""
    events = _events(design, [(design.scenario.snr0_db, snapshots)], seed)
    ends = [event.sample for event in events if isinstance(event, Alarm | Clear)]
    return (len(ends) + 1) // 2, int(np.diff([0, *ends, snapshots])[::2].sum())


def count_false_alarms(design: Design, trials: Trials, time_s: float) -> dict[str, Any]:
    """The time between false alarms, with a steady source at snr0 on for that long."""
    scenario = design.scenario
    span = max(8 * _span(design), 1 << 18)
    parts = shares(math.ceil(time_s * scenario.sample_rate_hz / span), 2 * scenario.sensors * span)
    jobs = [partial(_quiet_time, design, part * span) for part in parts]
    alarms, snapshots = np.sum(trials.run(jobs), axis=0).tolist()
    quiet_s = snapshots / scenario.sample_rate_hz
    low, high = count_interval(alarms)
    return {
        "asked_s": scenario.false_alarm_interval_s,
        "quiet_s": quiet_s,
        "alarms": alarms,
        "mean_s": quiet_s / alarms if alarms else None,
        "interval_s": [quiet_s / high, quiet_s / low if low else None],
    }


def evaluate_blind(
    design: Design,
    seed: int = 0,
    progress: Progress | None = None,
    tests: int | None = None,
    sweep: bool = True,
) -> dict[str, Any]:
    """Delays by level, and false alarms.

    Those are counted for the design as it is, and for one whose interval is short enough to count.
    """
    scenario, trials = design.scenario, Trials(seed, progress)
    snapshots = _EFFORT / (2 * scenario.sensors)
    runs = tests or int(np.clip(snapshots / (4 * _span(design)), 4, 200))
    steps = (3, 6, 12, 24, 48) if sweep else ()
    levels = [measure_level(design, trials, scenario.snr1_db, runs)]
    levels += [
        measure_level(design, trials, scenario.snr1_db + s, max(runs // 5, 1)) for s in steps
    ]

    short_s = min(
        _SHORT_INTERVAL * FRAME / scenario.sample_rate_hz, scenario.false_alarm_interval_s
    )
    short = replace(scenario, false_alarm_interval_s=short_s)
    cases = {"designed": scenario, "counted": short}
    time_s = snapshots / scenario.sample_rate_hz
    counts = {
        name: count_false_alarms(replace(design, scenario=case), trials, time_s)
        for name, case in cases.items()
    }
    return {"false_alarm_interval": counts, "levels": levels}
