"""Measure a scan: delay against direction and level, and the interval between false alarms."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bitrush_model.bank import Bank, Outcome
from bitrush_model.design import Design
from bitrush_model.detector import Detector
from bitrush_model.errors import InputWarning
from bitrush_model.events import Alarm, Event, Timebase, Timed
from bitrush_model.geometry import unit_vectors
from bitrush_model.grid import Aperture, gains, probe_bearings
from bitrush_model.scan import design_scan
from bitrush_model.signals import Seed, Source, simulate
from bitrush_model.trials import (
    JOB,
    Experiment,
    Tests,
    Trials,
    count_interval,
    level_that_errs,
    shares,
    weighted_rate,
)

# Blocks of noise before an onset, in which the statistics settle.
_LEAD = 8
# Directions nearest H0's source that are each measured, and others that stand for the rest.
_NEAR, _FAR = 4, 4


class Incident(NamedTuple):
    source: Source
    events: list[Event]


def incident(design: Design, source: Source, on_s: float, whole: bool, seed: Seed) -> Incident:
    """Switch a source on at a random time. Unless `whole`, stop at its first alarm."""
    scenario, bank = design.scenario, design.bank
    assert bank is not None
    rng, rate_hz = np.random.default_rng(seed), scenario.sample_rate_hz
    start_s = int(bank.block * (_LEAD + rng.random())) / rate_hz
    source = replace(source, start_s=start_s, stop_s=start_s + on_s)
    snapshots = round((start_s + on_s + 4 * design.expected["clear_s"]) * rate_hz) + 4 * bank.block
    detector, timebase, events = Detector(bank), Timebase(rate_hz), list[Event]()
    for chunk in simulate(scenario, [source], snapshots, rng.integers(1 << 62, size=2).tolist()):
        events += [design.event(verdict, timebase) for verdict in detector.feed(chunk)]
        if not whole and any(_follows(event, source) for event in events):
            break
    return Incident(source, events)


def _follows(event: Event, source: Source) -> bool:
    return isinstance(event, Alarm) and event.time_s > source.start_s


def _bearing_error(design: Design, alarm: Alarm, source: Source) -> float:
    """In degrees, from the direction that the array cannot tell from the true one."""
    aperture = Aperture.of(design.scenario)
    true = aperture.bearings(aperture.points(np.array([source.angle_deg, source.elevation_deg])))
    angle = true[0] if alarm.angle_deg is None else alarm.angle_deg
    elevation = true[1] if alarm.elevation_deg is None else alarm.elevation_deg
    cosine = float(unit_vectors(angle, elevation) @ unit_vectors(*true))
    return math.degrees(math.acos(min(cosine, 1)))


def _mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None


def measure_source(
    design: Design, trials: Trials, source: Source, count: int, whole: bool
) -> dict[str, Any]:
    """Delay and accuracy over `count` incidents and, if `whole`, how they end."""
    on_s = 8 * design.expected["delay_worst_s"]
    runs = trials.run([partial(incident, design, source, on_s, whole)] * count)
    firsts = [
        (next(alarms, None), run.source)
        for run in runs
        for alarms in [(event for event in run.events if _follows(event, run.source))]
    ]
    caught = [(alarm, source) for alarm, source in firsts if isinstance(alarm, Alarm)]
    delays = [alarm.time_s - source.start_s for alarm, source in caught]
    square = _mean([_bearing_error(design, *pair) ** 2 for pair in caught])
    row = {
        "snr_db": source.snr_db,
        "angle_deg": source.angle_deg,
        "elevation_deg": source.elevation_deg,
        "trials": count,
        "caught": len(caught),
        "delay_s": _mean(delays),
        "delay_error_s": float(np.std(delays) / math.sqrt(len(delays))) if delays else None,
        "bearing_rms_deg": None if square is None else math.sqrt(square),
        "reported_snr_db": _mean([alarm.snr_db for alarm, _ in caught]),
    }
    if whole:
        tidy = [run for run in runs if [event.name for event in run.events] == ["alarm", "clear"]]
        ends = [(run.events[1], run.source.stop_s or 0) for run in tidy]
        clears = [clear.time_s - stop_s for clear, stop_s in ends if isinstance(clear, Timed)]
        row["one_alarm_one_clear"] = sum(clear > 0 for clear in clears)
        row["longest_clear_s"] = max(clears, default=None)
    return row


def _quiet_time(design: Design, source: Source, snapshots: int, seed: Seed) -> tuple[int, int]:
    """False alarms, and the blocks in which the bank was free to raise one."""
    assert design.bank is not None
    detector = Detector(design.bank)
    chunks = simulate(design.scenario, [source], snapshots, seed)
    ends = [verdict.blocks for chunk in chunks for verdict in detector.feed(chunk)]
    return (len(ends) + 1) // 2, int(np.diff([0, *ends, detector.blocks])[::2].sum())


def counted_interval(design: Design, trials: Trials, source: Source, intervals: int) -> dict:
    """The time between false alarms, by counting them over that many promised intervals."""
    scenario, bank = design.scenario, design.bank
    assert bank is not None
    snapshots = scenario.false_alarm_interval_s * scenario.sample_rate_hz
    parts = shares(intervals, 2 * scenario.sensors * snapshots)
    jobs = [partial(_quiet_time, design, source, round(part * snapshots)) for part in parts]
    alarms, blocks = np.sum(trials.run(jobs), axis=0).tolist()
    quiet_s = blocks * bank.block / scenario.sample_rate_hz
    low, high = count_interval(alarms)
    return {
        "asked_s": scenario.false_alarm_interval_s,
        "alarms": alarms,
        "mean_s": quiet_s / alarms if alarms else None,
        "interval_s": [quiet_s / high, quiet_s / low if low else None],
    }


def _direction_rate(
    design: Design, trials: Trials, direction: int, source: Source, samples: float
) -> NDArray[np.float64]:
    """One direction's false alarms a second, and their standard error.

    A CUSUM is a row of tests between 0 and its threshold. The rate is the chance that one ends
    high, by importance sampling, over their mean length, by plain simulation.
    """
    scenario, bank, bearings = design.scenario, design.bank, design.bearings
    assert bank is not None and bearings is not None
    one = slice(direction, direction + 1)
    test = Bank(bank.antennas, bank.weights[one], bank.offsets[one], 0, bank.upper, bank.block)
    target = Source(scenario.snr1_db, *bearings[direction].tolist())
    erring = Experiment(scenario, test, level_that_errs(scenario, test, target, Outcome.H1), source)
    each = 2 * scenario.sensors * design.expected["delay_best_s"] * scenario.sample_rate_hz / 2
    each *= erring.effort
    parts = shares(int(np.clip(samples / each, 100, 20_000)), each)
    weighted = Tests.joined(trials.run([partial(erring.run, part) for part in parts]))
    (plain,) = trials.run([partial(Experiment(scenario, test, source).run, 1000)])
    chance, error, _ = weighted_rate(weighted, Outcome.H1)
    length, spread = plain.snapshots.mean(), plain.snapshots.std() / math.sqrt(1000)
    error = math.hypot(error, chance * spread / length)
    return np.array([chance, error]) * scenario.sample_rate_hz / length


def sampled_interval(design: Design, trials: Trials, source: Source, effort: float = 1) -> dict:
    """A lower bound on the time between false alarms, by importance sampling.

    It sums the directions' own rates, though neighbours that cross together raise one alarm.
    """
    assert design.bearings is not None
    towards = np.array([[source.angle_deg, source.elevation_deg]])
    order = np.argsort(-gains(design.scenario, towards, design.bearings)[0], kind="stable")
    groups = [order[near : near + 1] for near in range(min(_NEAR, len(order)))]
    groups += [group for group in np.array_split(order[_NEAR:], _FAR) if len(group)]
    rates = [
        len(group) * _direction_rate(design, trials, int(group[0]), source, effort * 4 * JOB)
        for group in groups
    ]
    rate, error = sum(rate for rate, _ in rates), 1.96 * math.hypot(*(error for _, error in rates))
    return {
        "asked_s": design.scenario.false_alarm_interval_s,
        "at_least_s": 1 / rate if rate else None,
        "interval_s": [1 / bound if bound > 0 else None for bound in (rate + error, rate - error)],
    }


def shortened(design: Design) -> Design:
    """The same scan with false alarms frequent enough to count."""
    interval_s = min(10 * design.expected["delay_best_s"], design.scenario.false_alarm_interval_s)
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return design_scan(replace(design.scenario, false_alarm_interval_s=interval_s, hold_s=0))


def evaluate_scan(
    design: Design, trials: Trials, tests: int | None = None, sweep: bool = True
) -> dict[str, Any]:
    scenario, count = design.scenario, tests or 100
    worst = design.expected["worst_bearing_deg"]
    probes = probe_bearings(scenario)
    spread = probes[np.linspace(0, len(probes) - 1, 13).astype(int)[1:-1]].round(1).tolist()
    levels = [scenario.snr1_db + step for step in (0, 3, 6, 12, 24, 48)]
    steady = Source(scenario.snr0_db, *worst)
    return {
        "false_alarm_interval": {
            "angle_deg": worst[0],
            "elevation_deg": worst[1],
            "sampled": sampled_interval(design, trials, steady),
            "counted": counted_interval(shortened(design), trials, steady, 3 * count),
        },
        "directions": [
            measure_source(design, trials, Source(scenario.snr1_db, *bearing), count, whole=False)
            for bearing in [worst, *(spread if sweep else [])]
        ],
        "levels": [
            measure_source(design, trials, Source(level, *worst), max(count // 4, 1), whole=True)
            for level in (levels if sweep else [])
        ],
    }
