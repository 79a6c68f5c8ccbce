"""What the demo prints."""

import math
from statistics import fmean, stdev

from bitrush.demonstration import DURATION_S, Demo
from bitrush.presenting import table
from bitrush.reports.design import headline
from bitrush.units import show_time
from bitrush_model.events import Decision


def _latency_row(demo: Demo, hypothesis: int) -> list[object]:
    """Of the tests that ran wholly under that hypothesis."""
    rate_hz, expected = demo.design.scenario.sample_rate_hz, demo.design.expected
    switch = round(DURATION_S / 2 * rate_hz)
    decisions = [event for event in demo.gateware if isinstance(event, Decision)]
    tests = [
        d
        for d in decisions
        if (d.sample - d.snapshots >= switch if hypothesis else d.sample <= switch)
    ]
    times_ms = [1e3 * test.snapshots / rate_hz for test in tests]
    measured = "-"
    if len(tests) > 1:
        measured = f"{fmean(times_ms):.2f} ± {stdev(times_ms) / math.sqrt(len(tests)):.2f} ms"
    return [
        f"H{hypothesis}",
        *(sum(test.hypothesis == choice for test in tests) for choice in (0, 1)),
        measured,
        *(f"{1e3 * expected[key][hypothesis]:.2f} ms" for key in ("latency_s", "limit_s")),
    ]


def demo_report(demo: Demo) -> str:
    header = [
        "Signal",
        "Decided H0",
        "Decided H1",
        "Measured latency",
        "Predicted",
        "One-bit limit",
    ]
    decisions = sum(isinstance(event, Decision) for event in demo.gateware)
    verdict = "are identical to" if demo.gateware == demo.model else "DIFFER from"
    return (
        f"{headline(demo.design)}\n"
        f"The simulated gateware saw {show_time(DURATION_S / 2)} of H0 and then as much of H1:\n\n"
        f"{table([header, _latency_row(demo, 0), _latency_row(demo, 1)])}\n\n"
        f"Its {decisions} decisions, with the one that spans the change, {verdict} the model's.\n"
        f"The LLR between its thresholds: {demo.plot}"
    )
